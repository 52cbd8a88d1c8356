//! From frames to measurements and alarms.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use layerloop_api::View;
use layerloop_drivers::{CameraState, Frame};
use layerloop_vision::{Image, Segmenter, Track, WidthFilter};

use super::Alarm;
use super::board::Page;
use crate::loops::{Condition, Decision, Kept, Loop, Observation};

const BROKEN: &str = "track_broken";
const BLIND: &str = "track_unmeasured";
const METRICS_EVERY_S: f64 = 0.1;

#[derive(Clone, Copy)]
pub enum Angle {
    Fixed(f64),
    Signal { stale_after_s: f64 },
}

#[derive(Clone)]
pub struct Settings {
    pub segmenter: Segmenter,
    pub angle: Angle,
    pub clockwise: bool,
    pub camera: String,
    pub(super) alarm: Alarm,
}

pub struct Watch {
    settings: Settings,
    /// The signal's last value, and its time.
    heard: Option<(f64, f64)>,
    first_frame_s: Option<f64>,
    filter: WidthFilter,
    /// Whether each of the latest tracks was broken.
    recent: VecDeque<bool>,
    frames: u64,
    broken_frames: u64,
    alarmed: bool,
    blind: bool,
    building: bool,
    /// Why the camera sends no frames.
    stale: Option<String>,
    reported_s: f64,
    page: Page,
}

impl Loop for Watch {
    fn observe(&mut self, observation: &Observation, now_s: f64) -> Vec<Decision> {
        match observation {
            Observation::BuildStarted => {
                let raised = [(self.alarmed, BROKEN), (self.blind, BLIND)];
                let (heard, stale) = (self.heard, self.stale.take());
                *self = Self { heard, stale, building: true, ..Self::new(self.settings.clone()) };
                let cleared =
                    raised.into_iter().filter_map(|(raised, code)| raised.then_some(Decision::Clear(code)));
                cleared.chain(self.mind_camera()).collect()
            }
            Observation::BuildEnded => {
                self.building = false;
                let cleared = std::mem::take(&mut self.blind).then_some(Decision::Clear(BLIND));
                cleared
                    .into_iter()
                    .chain([Decision::Keep(Arc::new(Kept::Board(self.page.board())))])
                    .collect()
            }
            Observation::Camera(_, state) => {
                self.stale = if let CameraState::Stale(cause) = state { Some(cause.clone()) } else { None };
                self.mind_camera()
            }
            Observation::Signal { value, at_s, .. } if value.is_finite() => {
                self.heard = Some((*value, *at_s));
                Vec::new()
            }
            Observation::Frame(_, frame) => self.look(frame, now_s),
            _ => Vec::new(),
        }
    }
}

impl Watch {
    pub fn new(settings: Settings) -> Self {
        Self {
            page: Page::new(&settings.camera),
            settings,
            heard: None,
            first_frame_s: None,
            filter: WidthFilter::default(),
            recent: VecDeque::new(),
            frames: 0,
            broken_frames: 0,
            alarmed: false,
            blind: false,
            building: false,
            stale: None,
            reported_s: f64::NEG_INFINITY,
        }
    }

    fn look(&mut self, frame: &Arc<Frame>, now_s: f64) -> Vec<Decision> {
        let first_s = *self.first_frame_s.get_or_insert(now_s);
        let angle_deg = match (self.settings.angle, self.heard) {
            (Angle::Fixed(degrees), _) => degrees,
            (Angle::Signal { stale_after_s }, Some((degrees, at_s))) if now_s - at_s <= stale_after_s => {
                degrees
            }
            (Angle::Signal { stale_after_s }, None) if now_s - first_s <= stale_after_s => return Vec::new(),
            _ => {
                return self.go_blind(
                    "the scan angle's signal is silent",
                    "Check the device that gives `scan_angle`",
                );
            }
        };
        let angle_deg = if self.settings.clockwise { -angle_deg } else { angle_deg };
        let track = match self
            .settings
            .segmenter
            .segment(Image { width: frame.width, counts: &frame.counts }, angle_deg)
        {
            Ok(track) => track,
            Err(error) => return self.go_blind(&error.to_string(), "Check the camera's settings"),
        };
        let mut decisions = Vec::from_iter(std::mem::take(&mut self.blind).then_some(Decision::Clear(BLIND)));
        let filtered_px = self.filter.step(track.as_ref().map(|track| track.width_px));
        // A frame with no track, as between two scans, is evidence neither way.
        if let Some(track) = &track {
            decisions.extend(self.judge(track.discontinuity, frame));
        }
        self.frames += 1;
        if now_s >= self.reported_s + METRICS_EVERY_S {
            self.reported_s = now_s;
            decisions.push(Decision::Metrics(self.metrics(track.as_ref(), filtered_px)));
        }
        if self.page.take(frame, track.as_ref(), filtered_px, now_s) {
            decisions.push(Decision::Show(Arc::new(View::Board(self.page.board()))));
        }
        decisions
    }

    fn mind_camera(&mut self) -> Vec<Decision> {
        let Some(cause) = self.stale.as_ref().filter(|_| self.building) else { return Vec::new() };
        let cause = format!("camera {} sends no frames ({cause})", self.settings.camera);
        self.go_blind(&cause, "Check the camera and its cable")
    }

    fn go_blind(&mut self, cause: &str, check: &str) -> Vec<Decision> {
        let condition = || Condition {
            code: BLIND,
            message: format!("The track cannot be measured: {cause}"),
            action: "The build goes on unwatched".into(),
            check: check.into(),
            ..Condition::default()
        };
        Vec::from_iter((!std::mem::replace(&mut self.blind, true)).then(condition).map(Decision::Raise))
    }

    /// The alarm ends only when none of the latest tracks is broken, so that it does not chatter.
    fn judge(&mut self, is_broken: bool, frame: &Arc<Frame>) -> Vec<Decision> {
        let Alarm { broken: limit, of } = self.settings.alarm;
        self.broken_frames += u64::from(is_broken);
        self.recent.push_back(is_broken);
        self.recent.drain(..self.recent.len().saturating_sub(of));
        let broken = self.recent.iter().filter(|broken| **broken).count();
        let was_alarmed = self.alarmed;
        self.alarmed = broken >= if was_alarmed { 1 } else { limit };
        match (was_alarmed, self.alarmed) {
            (false, true) => {
                let condition = Condition {
                    code: BROKEN,
                    message: format!(
                        "The track is broken in {broken} of the last {} frames that show it",
                        self.recent.len()
                    ),
                    action: "The build goes on".into(),
                    check: "Check the laser's power and speed, and the powder's supply".into(),
                    ..Condition::default()
                };
                let kept = Kept::Frames {
                    name: "track-broken".into(),
                    frames: vec![(self.frames, Arc::clone(frame))],
                };
                vec![Decision::Raise(condition), Decision::Keep(Arc::new(kept))]
            }
            (true, false) => vec![Decision::Clear(BROKEN)],
            _ => Vec::new(),
        }
    }

    fn metrics(&self, track: Option<&Track>, filtered_px: Option<f64>) -> BTreeMap<String, f64> {
        let values = [
            ("frames", Some(self.frames as f64)),
            ("broken_frames", Some(self.broken_frames as f64)),
            ("width_px", track.map(|track| track.width_px)),
            ("filtered_width_px", filtered_px),
            ("perimeter_ratio", track.map(|track| track.perimeter_ratio)),
            ("width_variance_px2", track.map(|track| track.width_variance_px2)),
        ];
        let known = |(name, value): (&str, Option<f64>)| {
            Some((name.into(), value.filter(|value| value.is_finite())?))
        };
        values.into_iter().filter_map(known).collect()
    }
}
