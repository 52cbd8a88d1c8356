//! Whether a camera can be believed.

use std::sync::Arc;

use layerloop_api::Reading;
use layerloop_cooling::Forecast;
use layerloop_drivers::{CameraState, Frame};
use layerloop_stats::median;

use super::Settings;
use super::clipped;
use super::watched::Watched;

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
    Moved,
    Clips,
}

impl Fault {
    pub fn summary(self) -> &'static str {
        match self {
            Self::Stale => "sends no frames",
            Self::Frozen => "repeats one frame while the layer should be cooling",
            Self::Blind => "shows too little of a cooling bead where the toolpath is",
            Self::Moved => "has moved too far from its calibrated view",
            Self::Clips => "cannot read as high as the window goes",
        }
    }

    pub fn check(self) -> &'static str {
        match self {
            Self::Stale => "Check the camera's power and cable, and the program that feeds its stream",
            Self::Frozen => "Check whether the camera, or the program that feeds its stream, has hung",
            Self::Blind => {
                "Check the lens, its view, the landmarks, kelvin_per_count, and whether material flows"
            }
            Self::Moved => {
                "Turn it back and tighten its mount, or run `layerloop calibrate view` after the build"
            }
            Self::Clips => "Put the camera in a hotter range, such as its low gain",
        }
    }
}

/// A fault, with what was known when it was found.
pub struct Finding {
    pub fault: Fault,
    pub detail: String,
    pub since_s: Option<f64>,
    pub reading: Option<Reading>,
}

impl Finding {
    /// Of a stream whose last good frame came at `since_s`.
    fn outage(fault: Fault, detail: String, since_s: Option<f64>, now_s: f64) -> Self {
        let reading = since_s.map(|since_s| Reading { name: "frame_age_s".into(), value: now_s - since_s });
        Self { fault, detail, since_s, reading }
    }

    fn measured(fault: Fault, detail: String, (name, value): (&str, f64), since_s: f64) -> Self {
        Self { fault, detail, since_s: Some(since_s), reading: Some(Reading { name: name.into(), value }) }
    }

    fn blind(count: usize, of: usize, are: &str, since_s: f64) -> Self {
        let reading = ("positions_seen_percent", 100.0 * share(count, of));
        Self::measured(Fault::Blind, format!("{count} of {of} positions are {are}"), reading, since_s)
    }
}

fn share(count: usize, of: usize) -> f64 {
    count as f64 / of.max(1) as f64
}

#[derive(Default)]
pub struct Trust {
    /// Its place among the loop's cameras.
    slot: usize,
    /// A stale or frozen stream.
    outage: Option<Finding>,
    blind: Option<Finding>,
    /// The layer lies outside its picture.
    outside: Option<Finding>,
    moved: Option<Finding>,
    clips: Option<Finding>,
    last_new: Option<Arc<Frame>>,
    /// Of the last frame, new or not.
    frame_s: Option<f64>,
    repeats: u32,
    /// New frames since the last outage, and the time of the first.
    run: Option<(u32, f64)>,
    pub frame_period_s: f64,
}

impl Trust {
    pub fn new(slot: usize) -> Self {
        Self { slot, ..Self::default() }
    }

    pub fn fault(&self) -> Option<Fault> {
        self.finding().map(|finding| finding.fault)
    }

    pub fn finding(&self) -> Option<&Finding> {
        self.defect().or(self.outside.as_ref()).or(self.blind.as_ref())
    }

    fn defect(&self) -> Option<&Finding> {
        self.outage.as_ref().or(self.moved.as_ref()).or(self.clips.as_ref())
    }

    /// It works, but the layer is not in its picture.
    pub fn looks_elsewhere(&self) -> bool {
        self.outside.is_some() && self.defect().is_none()
    }

    pub fn view_moved(&mut self, moved_px: f64, most_px: f64, at_s: f64) {
        let detail = format!("by {moved_px:.0} px, and max_nudge_px is {most_px:.0}");
        let finding = Finding::measured(Fault::Moved, detail, ("view_shift_px", moved_px), at_s);
        // Nothing is read while it is away, so the time to be seen cooling begins again.
        if std::mem::replace(&mut self.moved, (moved_px > most_px).then_some(finding)).is_some() {
            self.run = None;
        }
    }

    pub fn has_moved(&self) -> bool {
        self.moved.is_some()
    }

    /// Drops the faults that only a layer can show to have ended.
    pub fn forget_part(&mut self) {
        (self.blind, self.outside) = (None, None);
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
        // A camera may change its range by itself.
        let clip_c = frame.celsius(frame.clip_count).filter(|clip_c| *clip_c <= settings.target.window_c[1]);
        self.clips = clip_c.map(|clip_c| {
            Finding::measured(
                Fault::Clips,
                format!("it clips at {clip_c:.0} °C"),
                ("clip_c", clip_c),
                frame.at_s,
            )
        });
        if let Some(last) = self.last_new.as_ref().filter(|last| last.counts == frame.counts) {
            self.repeats = self.repeats.saturating_add(1);
            if self.repeats >= FRAMES_TO_BELIEVE
                && self.outage.as_ref().is_none_or(|outage| outage.fault != Fault::Frozen)
            {
                let still_s = [last.at_s, frame.at_s];
                let frozen =
                    top.is_some_and(|top| should_have_changed(self.slot, still_s, top, forecast, settings));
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
        let (total, sight) = (top.positions.len(), &top.sights[self.slot]);
        let in_view: Vec<_> = (0..total).filter(|&index| sight.sampler.in_view(index)).collect();
        let outside =
            in_view.len() < IN_VIEW_POSITIONS && (in_view.len() as f64) < IN_VIEW_SHARE * total as f64;
        self.outside =
            outside.then(|| Finding::blind(in_view.len(), total, "inside the image", top.began_s()));
        if outside || self.has_moved() {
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
        let warm_c = if spiral { low_c } else { settings.warm_c() };
        // The readings of a position may be another camera's.
        let own_since = |index: usize, since_s: f64| top.sights.len() == 1 || sight.warm_s[index] > since_s;
        let is_cooling = |&&index: &&usize| {
            let last = forecast.and_then(|it| it.laid_s(index).zip(it.readings(index).last()));
            // A surface that has left the window is no longer recorded.
            last.is_some_and(|(laid_s, &[age_s, celsius])| {
                (celsius < low_c && own_since(index, top.laid_s[index]))
                    || (laid_s + age_s > now_s - patience_s && own_since(index, now_s - patience_s))
            })
        };
        let is_warm = |index: usize| sight.reading(index).is_some_and(|it| it.celsius > warm_c);
        // The first readings below the clip take a while to show cooling.
        let was_clipped = |index: usize| sight.clipped_s[index] > now_s - patience_s;
        let is_seen =
            |index: &&usize| is_cooling(index) || was_clipped(**index) || (laying && is_warm(**index));
        let is_proven = |index: &&usize| is_cooling(index) || (spiral && is_warm(**index));
        let due = || in_view.iter().filter(|&&index| top.laid_s[index].max(since_s) < now_s - patience_s);
        let (judged, seen) = (due().count(), due().filter(is_seen).count());
        if share(judged, in_view.len()) >= SEEN_SHARES[1] && share(seen, judged) < SEEN_SHARES[0] {
            self.blind.get_or_insert_with(|| Finding::blind(seen, judged, "seen", now_s - patience_s));
        } else if share(in_view.iter().filter(is_proven).count(), in_view.len()) >= SEEN_SHARES[1] {
            self.blind = None;
        }
    }
}

/// Whether a working camera would have shown a change between two times.
fn should_have_changed(
    slot: usize,
    [from_s, to_s]: [f64; 2],
    top: &Watched,
    forecast: Option<&Forecast>,
    settings: &Settings,
) -> bool {
    let from_s = from_s.max(top.began_s());
    let (optics, sight) = (&settings.cameras[slot], &top.sights[slot]);
    let readings = || (0..top.positions.len()).filter_map(|index| sight.reading(index));
    // A clipped bead shows no change as it cools.
    if clipped::matters(readings().filter(|it| it.clipped).count(), readings().count()) {
        return to_s - from_s > settings.pacing.fallback_layer_time_s;
    }
    let long = to_s - from_s > optics.stale_after_s;
    let Some(forecast) = forecast else { return long };
    let drop_k = |index: usize| {
        let laid_s = forecast.laid_s(index)?;
        Some(
            forecast.estimate(index, from_s - laid_s)?.celsius
                - forecast.estimate(index, to_s - laid_s)?.celsius,
        )
    };
    let drop_k = median((0..top.positions.len()).filter_map(drop_k)).unwrap_or(0.0);
    let [low_c, high_c] = settings.target.window_c;
    // On a part that cools fast, the layer would be over before the stream counted as stale.
    drop_k > if long { 1.0 + 2.0 * optics.kelvin_per_count } else { high_c - low_c }
}
