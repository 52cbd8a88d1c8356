//! A baseline from unlabelled frames.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use crate::charts::{Charts, Medians, Sample};
use crate::detector::sample;
use crate::kde::upper_limit;
use crate::model::AreaChart;
use crate::screen::{MOST_CLUSTERED, screen};
use crate::{Frames, Limits, Linkage, Model, Net, NetFile, Preparer, View};

/// Frames are kept in runs of this many, since windows need their neighbours.
const RUN: usize = 100;
const FOLDS: usize = 5;
const KEPT_BYTES: usize = 250 << 20;
const FEWEST: usize = 20;
/// A limit is known within a factor of two in its rate once this many frames are expected beyond it.
const BEYOND: f64 = 5.0;
/// Fewer dark frames than this share are faults, and not the laser's habit.
const USUAL_DARK: f64 = 0.002;
const MOST_DARK_SHOWN: usize = 16;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// From both charts together.
    pub false_alarm_rate: f64,
    pub linkage: Linkage,
}

impl Default for Options {
    fn default() -> Self {
        Self { false_alarm_rate: 0.01, linkage: Linkage::Ward }
    }
}

pub struct SetAside {
    pub frame: usize,
    pub laser_off: bool,
    /// As it was prepared, from 0 to 255.
    pub picture: Vec<u8>,
}

pub struct Fitted {
    pub model: Model,
    pub frames: usize,
    pub laser_off: usize,
    /// How many frames with a pool were looked at, and how many of those were clustered.
    pub examined: usize,
    pub clustered: usize,
    /// Every anomaly among the examined, and the first few dark frames.
    pub set_aside: Vec<SetAside>,
    pub warnings: Vec<String>,
}

struct Examined {
    frame: usize,
    /// Its place among the frames with a pool.
    lit: usize,
    area_px: f32,
    sample: Sample,
    picture: Vec<u8>,
}

pub fn fit(file: &NetFile, options: &Options, frames: Frames) -> Result<Fitted, String> {
    let rate = options.false_alarm_rate;
    if !(1e-6..=0.5).contains(&rate) {
        return Err("the false-alarm rate must be from 0.0001 to 50 %".into());
    }
    let mut net = Net::new(file)?;
    let (view, preparation, window) = (View::fit(frames)?, net.preparation, net.window());
    let mut preparer = Preparer::new(preparation, view);
    let most = KEPT_BYTES / (5 * preparation.side.pow(2) + 4 * net.code.len());
    let (mut examined, mut set_aside) = (Vec::<Examined>::new(), Vec::new());
    let (mut count, mut lit, mut stride, mut outcome) = (0, 0, 1, Ok(()));
    frames(&mut |picture| {
        let (frame, pool) = (count, preparer.prepare(picture));
        let picture = || preparer.frame.iter().map(|level| (255.0 * level) as u8).collect();
        count += 1;
        match pool {
            None if set_aside.len() < MOST_DARK_SHOWN => {
                set_aside.push(SetAside { frame, laser_off: true, picture: picture() })
            }
            Some(pool) if (lit / RUN).is_multiple_of(stride) => {
                let keep = |sample| {
                    examined.push(Examined { frame, lit, area_px: pool.area_px, sample, picture: picture() })
                };
                outcome = sample(&mut net, &preparer.frame, Some(pool)).map(keep);
            }
            _ => {}
        }
        lit += usize::from(pool.is_some());
        if examined.len() > most {
            stride *= 2;
            examined.retain(|one| (one.lit / RUN).is_multiple_of(stride));
        }
        outcome.is_ok()
    })?;
    outcome?;
    if lit < FEWEST.max(3 * window) {
        return Err(format!(
            "only {lit} of {count} frames show a melt pool; a baseline needs at least {}",
            FEWEST.max(3 * window)
        ));
    }

    let kept = screen(&examined.iter().map(|one| &one.sample).collect::<Vec<_>>(), options.linkage);
    let healthy: Vec<&Examined> = examined.iter().zip(&kept).filter(|it| *it.1).map(|it| it.0).collect();
    let statistics = held_out(&examined, &kept, window);
    if statistics.len() < FEWEST / 2 {
        return Err(
            "too few of the frames are alike to make a baseline; record a steady, healthy stretch".into()
        );
    }
    let each = 1.0 - (1.0 - rate).sqrt();
    let [t2, s2] = [0, 1].map(|chart| upper_limit(statistics.iter().map(|it| it[chart]), each));
    let mut warnings = Vec::new();
    let needed = (BEYOND / each * window as f64).ceil() as usize;
    if statistics.len() < needed {
        warnings.push(format!(
            "{} healthy frames are too few for {} % false alarms, so the true rate may be far off; use {needed} or more",
            statistics.len(),
            (100.0 * rate) as f32
        ));
    }
    if 4 * healthy.len() < 3 * examined.len() {
        warnings.push(
            "over a quarter of the frames were set aside; check that they are of one healthy process".into(),
        );
    }
    let model = Model {
        heading: Default::default(),
        false_alarm_rate: rate,
        limits: Limits { t2, s2 },
        window,
        dark_is_usual: (count - lit) as f64 > USUAL_DARK * count as f64,
        view,
        preparation,
        area: area_chart(&healthy),
        charts: Charts::fit(&healthy.iter().map(|one| &one.sample).collect::<Vec<_>>()),
        net_base64: BASE64_STANDARD.encode(&file.0),
    };
    let (total, anomalies) = (examined.len(), examined.into_iter().zip(kept).filter(|it| !it.1));
    set_aside.extend(anomalies.map(|(one, _)| SetAside {
        frame: one.frame,
        laser_off: false,
        picture: one.picture,
    }));
    let clustered = total.div_ceil(total.div_ceil(MOST_CLUSTERED));
    Ok(Fitted {
        model,
        frames: count,
        laser_off: count - lit,
        examined: total,
        clustered,
        set_aside,
        warnings,
    })
}

/// The statistics of each healthy frame or window, from charts that were fitted without it. A window is healthy
/// even with a lone spatter in it.
fn held_out(examined: &[Examined], kept: &[bool], window: usize) -> Vec<[f32; 2]> {
    // Long stretches, so that the limits allow for what changes from layer to layer.
    let fold = |at: usize| at * FOLDS / examined.len();
    let without = |held: usize| {
        let others = examined.iter().enumerate().filter(|(at, _)| kept[*at] && fold(*at) != held);
        let samples: Vec<&Sample> = others.map(|(_, one)| &one.sample).collect();
        (samples.len() > 1).then(|| Charts::fit(&samples))
    };
    let (charts, mut medians) = ((0..FOLDS).map(without).collect::<Vec<_>>(), Medians::new(window));
    let judged = examined.iter().enumerate().filter_map(|(at, one)| {
        let statistics = medians.push(charts[fold(at)].as_ref()?.statistics(&one.sample));
        let faults = kept[(at + 1).checked_sub(window)?..=at].iter().filter(|kept| !**kept).count();
        (faults <= window / 10).then_some(statistics)
    });
    judged.collect()
}

fn area_chart(healthy: &[&Examined]) -> AreaChart {
    let ranges = healthy.windows(2).map(|pair| f64::from((pair[1].area_px - pair[0].area_px).abs()));
    let mean = |sum: f64, count: usize| (sum / count as f64) as f32;
    AreaChart {
        mean_px: mean(healthy.iter().map(|one| f64::from(one.area_px)).sum(), healthy.len()),
        moving_range_px: mean(ranges.sum(), healthy.len() - 1),
    }
}
