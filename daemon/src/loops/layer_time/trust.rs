//! Whether the camera can be believed.

use std::sync::Arc;

use layerloop_api::{Priority, Reading};
use layerloop_cooling::Forecast;
use layerloop_drivers::{CameraState, Frame};

use super::Settings;
use super::watched::Watched;
use crate::loops::{Condition, Decision};

const CAMERA_UNTRUSTED: &str = "camera_untrusted";
/// So many frames in a row make a repeat a freeze, and so many new ones end a fault.
const FRAMES_TO_BELIEVE: u32 = 3;
/// A position may go unseen for this share of the time scale, and for this many frames.
const PATIENCE: f64 = 0.3;
const PATIENCE_FRAMES: f64 = 8.0;
/// Sight is lost below the first share of positions seen and regained at the second, so that it cannot flap.
const SEEN_SHARES: [f64; 2] = [0.15, 0.3];
/// A layer may run out of the image if this share of it, or this many positions, stay inside.
const IN_VIEW_SHARE: f64 = 0.1;
const IN_VIEW_POSITIONS: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Stale,
    Frozen,
    Blind,
}

impl Fault {
    pub fn summary(self) -> &'static str {
        match self {
            Self::Stale => "sends no frames",
            Self::Frozen => "repeats one frame while the layer should be cooling",
            Self::Blind => "shows too little of a cooling bead where the toolpath is",
        }
    }

    fn check(self) -> &'static str {
        match self {
            Self::Stale => "Check the camera's power and cable, and the program that feeds its stream",
            Self::Frozen => "Check whether the camera, or the program that feeds its stream, has hung",
            Self::Blind => {
                "Check the lens, its view, the landmarks, kelvin_per_count, and whether material flows"
            }
        }
    }
}

/// A fault, with what was known when it was found.
struct Finding {
    fault: Fault,
    detail: String,
    since_s: Option<f64>,
    reading: Option<Reading>,
}

impl Finding {
    /// Of a stream whose last good frame came at `since_s`.
    fn outage(fault: Fault, detail: String, since_s: Option<f64>, now_s: f64) -> Self {
        let reading = since_s.map(|since_s| Reading { name: "frame_age_s".into(), value: now_s - since_s });
        Self { fault, detail, since_s, reading }
    }

    fn blind(count: usize, of: usize, are: &str, since_s: f64) -> Self {
        let value = 100.0 * share(count, of);
        Self {
            fault: Fault::Blind,
            detail: format!("{count} of {of} positions are {are}"),
            since_s: Some(since_s),
            reading: Some(Reading { name: "positions_seen_percent".into(), value }),
        }
    }
}

fn share(count: usize, of: usize) -> f64 {
    count as f64 / of.max(1) as f64
}

#[derive(Default)]
pub struct Trust {
    /// A stale or frozen stream.
    outage: Option<Finding>,
    blind: Option<Finding>,
    /// The fault that the alarm now standing was raised for.
    told: Option<Fault>,
    last_new: Option<Arc<Frame>>,
    /// Of the last frame, new or not.
    frame_s: Option<f64>,
    repeats: u32,
    /// New frames since the last outage, and the time of the first.
    run: Option<(u32, f64)>,
    frame_period_s: f64,
}

impl Trust {
    pub fn fault(&self) -> Option<Fault> {
        self.finding().map(|finding| finding.fault)
    }

    fn finding(&self) -> Option<&Finding> {
        self.outage.as_ref().or(self.blind.as_ref())
    }

    /// Only a stale stream is a fault with no layer to look at.
    pub fn forget_part(&mut self) {
        self.blind = None;
        self.outage.take_if(|outage| outage.fault == Fault::Frozen);
    }

    pub fn camera_state(&mut self, state: &CameraState, now_s: f64) {
        if let CameraState::Stale(cause) = state {
            self.outage = Some(Finding::outage(Fault::Stale, cause.clone(), self.frame_s, now_s));
            (self.run, self.repeats) = (None, 0);
        }
    }

    /// A repeated frame holds no reading, though a slow sensor behind a fast stream sends many.
    pub fn frame_is_new(
        &mut self,
        frame: &Arc<Frame>,
        top: Option<&Watched>,
        forecast: Option<&Forecast>,
        settings: &Settings,
    ) -> bool {
        self.frame_s = Some(frame.at_s);
        if let Some(last) = self.last_new.as_ref().filter(|last| last.counts == frame.counts) {
            self.repeats = self.repeats.saturating_add(1);
            if self.repeats >= FRAMES_TO_BELIEVE
                && self.outage.as_ref().is_none_or(|outage| outage.fault != Fault::Frozen)
            {
                let still_s = [last.at_s, frame.at_s];
                let frozen = top.is_some_and(|top| should_have_changed(still_s, top, forecast, settings));
                // Frames do come, so a still scene ends a stale spell.
                let detail = format!("for {:.1} s", frame.at_s - last.at_s);
                self.outage =
                    frozen.then(|| Finding::outage(Fault::Frozen, detail, Some(last.at_s), frame.at_s));
                self.run.take_if(|_| frozen);
            }
            return false;
        }
        if let (Some(last), Some(_)) = (&self.last_new, self.run) {
            self.frame_period_s += 0.2 * (frame.at_s - last.at_s - self.frame_period_s);
        }
        let (frames, _) = self.run.get_or_insert((0, frame.at_s));
        *frames = frames.saturating_add(1);
        if *frames >= FRAMES_TO_BELIEVE {
            self.outage = None;
        }
        (self.last_new, self.repeats) = (Some(frame.clone()), 0);
        true
    }

    /// Changes its mind only on positions that have had time to be seen cooling. It judges as of the last new
    /// frame, so that a stream that has stopped is not taken for one that shows nothing.
    pub fn judge_sight(&mut self, top: &Watched, forecast: Option<&Forecast>, settings: &Settings) {
        let total = top.positions.len();
        let in_view: Vec<_> = (0..total).filter(|&index| top.sampler.in_view(index)).collect();
        if in_view.len() < IN_VIEW_POSITIONS && (in_view.len() as f64) < IN_VIEW_SHARE * total as f64 {
            self.blind = Some(Finding::blind(in_view.len(), total, "inside the image", top.began_s()));
            return;
        }
        let Some(now_s) = self.last_new.as_ref().map(|frame| frame.at_s) else { return };
        let elapsed_s = now_s - top.began_s();
        let (Some((_, since_s)), true) = (self.run, elapsed_s <= settings.target.max_layer_time_s) else {
            return;
        };

        let spiral = top.progress.next.as_ref().is_some_and(|next| next.layer.continuous);
        let scale_s = match forecast {
            _ if spiral => top.laying_s(),
            Some(forecast) => forecast.time_scale_s().min(elapsed_s + settings.pacing.fallback_layer_time_s),
            None => settings.pacing.fallback_layer_time_s,
        };
        let patience_s = (PATIENCE * scale_s.max(elapsed_s)).max(PATIENCE_FRAMES * self.frame_period_s);
        let low_c = settings.target.window_c[0];
        // The schedule is sure of a bead only once its layer is laid. Until then, warm plastic will do. So it
        // does in a spiral, which may be covered before it has measurably cooled.
        let laying = spiral || !top.is_laid(now_s - patience_s);
        if laying && !spiral && forecast.is_none() {
            return;
        }
        let warm_c = if spiral { low_c } else { 0.5 * (settings.material.ambient_c + low_c) };
        let is_cooling = |&&index: &&usize| {
            let last = forecast.and_then(|it| it.laid_s(index).zip(it.readings(index).last()));
            // A surface that has left the window is no longer recorded.
            last.is_some_and(|(laid_s, &[age_s, celsius])| {
                celsius < low_c || laid_s + age_s > now_s - patience_s
            })
        };
        let is_warm = |index: usize| top.readings_c[index].is_some_and(|celsius| f64::from(celsius) > warm_c);
        let is_seen = |index: &&usize| is_cooling(index) || (laying && is_warm(**index));
        let is_proven = |index: &&usize| is_cooling(index) || (spiral && is_warm(**index));
        let due = || in_view.iter().filter(|&&index| top.laid_s[index].max(since_s) < now_s - patience_s);
        let (judged, seen) = (due().count(), due().filter(is_seen).count());
        if share(judged, in_view.len()) >= SEEN_SHARES[1] && share(seen, judged) < SEEN_SHARES[0] {
            self.blind.get_or_insert_with(|| Finding::blind(seen, judged, "seen", now_s - patience_s));
        } else if share(in_view.iter().filter(is_proven).count(), in_view.len()) >= SEEN_SHARES[1] {
            self.blind = None;
        }
    }

    /// The alarm, if it has changed since the last call.
    pub fn news(&mut self, settings: &Settings) -> Option<Decision> {
        let fault = self.fault();
        if std::mem::replace(&mut self.told, fault) == fault {
            return None;
        }
        let Some(Finding { fault, detail, since_s, reading }) = self.finding() else {
            return Some(Decision::Clear(CAMERA_UNTRUSTED));
        };
        let fallback_s = settings.pacing.fallback_layer_time_s;
        Some(Decision::Raise(Condition {
            code: CAMERA_UNTRUSTED,
            device: Some(settings.camera.clone()),
            priority: Priority::High,
            message: format!("Camera {} {} ({detail})", settings.camera, fault.summary()),
            action: format!("Layers get the fallback time of {fallback_s} s until it can be trusted again"),
            check: fault.check().into(),
            reading: reading.clone(),
            since_s: *since_s,
        }))
    }
}

/// Whether a working camera would have shown a change between two times.
fn should_have_changed(
    [from_s, to_s]: [f64; 2],
    top: &Watched,
    forecast: Option<&Forecast>,
    settings: &Settings,
) -> bool {
    let from_s = from_s.max(top.began_s());
    let long = to_s - from_s > settings.optics.stale_after_s;
    let Some(forecast) = forecast else { return long };
    let drop_k = |index: usize| {
        let laid_s = forecast.laid_s(index)?;
        Some(
            forecast.estimate(index, from_s - laid_s)?.celsius
                - forecast.estimate(index, to_s - laid_s)?.celsius,
        )
    };
    let mut drops_k: Vec<_> = (0..top.positions.len()).filter_map(drop_k).collect();
    drops_k.sort_by(f64::total_cmp);
    let drop_k = drops_k.get(drops_k.len() / 2).copied().unwrap_or(0.0);
    let [low_c, high_c] = settings.target.window_c;
    // On a part that cools fast, the layer would be over before the stream counted as stale.
    drop_k > if long { 1.0 + 2.0 * settings.optics.kelvin_per_count } else { high_c - low_c }
}
