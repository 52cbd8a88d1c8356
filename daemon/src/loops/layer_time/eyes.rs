//! The loop's cameras: what is known of each from layer to layer, and whether together they see enough.

use std::sync::Arc;

use layerloop_api::Priority;
use layerloop_drivers::Frame;
use layerloop_thermal::ZERO_CELSIUS_K;
use layerloop_vision::{Follower, Image, Levels, NoiseLift, Spot, Verdict};

use super::Settings;
use super::settings::Optics;
use super::trust::{Fault, Trust};
use crate::loops::{Condition, Decision};

const CAMERA_UNTRUSTED: &str = "camera_untrusted";
/// Noise never parts two pixels by more than this share of the range from deposition to ambient.
const MAX_NOISE_SHARE: f64 = 0.08;
/// The toolpath is looked for this many times as far away as it may be.
const SEARCH_FACTOR: f64 = 3.0;

pub struct Eye {
    pub trust: Trust,
    pub lift: NoiseLift,
    follower: Follower,
    /// The last frame whose view was settled.
    settled: Option<Arc<Frame>>,
    /// What the alarm now standing says: the fault, and whether no camera was left.
    told: Option<(Fault, bool)>,
}

fn image(frame: &Frame) -> Image<'_> {
    Image { width: frame.width, counts: &frame.counts }
}

impl Eye {
    pub fn new(slot: usize, settings: &Settings) -> Self {
        let (material, optics) = (settings.material, &settings.cameras[slot]);
        let count = |celsius: f64| ((celsius + ZERO_CELSIUS_K) / optics.kelvin_per_count) as u16;
        let levels = Levels {
            ambient: count(material.ambient_c),
            warm: count(settings.warm_c()),
            hot: count(settings.target.window_c[0]),
            deposition: count(material.deposition_c),
        };
        Self {
            trust: Trust::new(slot),
            lift: NoiseLift::new(MAX_NOISE_SHARE * settings.span_k() / optics.kelvin_per_count),
            follower: Follower::new(levels, SEARCH_FACTOR * optics.max_nudge_px),
            settled: None,
            told: None,
        }
    }

    pub fn shift_px(&self) -> [f64; 2] {
        self.follower.shift_px()
    }

    /// How far the view is from the calibrated one.
    pub fn moved_px(&self) -> f64 {
        self.shift_px()[0].hypot(self.shift_px()[1])
    }

    /// `surface` is the plastic that lies open.
    pub fn follow(&mut self, frame: &Arc<Frame>, surface: &[Spot], optics: &Optics) -> Verdict {
        let verdict = self.follower.follow(surface, image(frame), self.settled.as_deref().map(image));
        if verdict != Verdict::Unsure {
            self.settled = Some(frame.clone());
        }
        if verdict == Verdict::Moved {
            self.trust.view_moved(self.moved_px(), optics.max_nudge_px, frame.at_s);
        }
        verdict
    }
}

/// The camera to blame, if none can be believed.
pub fn lost(eyes: &[Eye]) -> Option<(usize, Fault)> {
    let first = eyes.iter().position(|eye| !eye.trust.looks_elsewhere()).unwrap_or(0);
    let fault = eyes.get(first)?.trust.fault()?;
    eyes.iter().all(|eye| eye.trust.fault().is_some()).then_some((first, fault))
}

/// The alarms that have changed since the last call.
pub fn news(eyes: &mut [Eye], settings: &Settings, decisions: &mut Vec<Decision>) {
    let blamed = lost(eyes).map(|(slot, _)| slot);
    for (slot, (eye, Optics { name, .. })) in eyes.iter_mut().zip(&settings.cameras).enumerate() {
        // A camera may be there for another part of the bed.
        let finding = eye.trust.finding().filter(|_| blamed == Some(slot) || !eye.trust.looks_elsewhere());
        let state = finding.map(|finding| (finding.fault, blamed.is_some()));
        if std::mem::replace(&mut eye.told, state) == state {
            continue;
        }
        let fallback_s = settings.pacing.fallback_layer_time_s;
        decisions.push(match finding {
            None => Decision::ClearFor(CAMERA_UNTRUSTED, name.clone()),
            Some(finding) => Decision::Raise(Condition {
                code: CAMERA_UNTRUSTED,
                device: Some(name.clone()),
                priority: Priority::High,
                message: format!("Camera {name} {} ({})", finding.fault.summary(), finding.detail),
                action: match blamed {
                    Some(_) => format!(
                        "Layers get the fallback time of {fallback_s} s until it can be trusted again"
                    ),
                    None => "Layers are timed by the other cameras until it can be trusted again".into(),
                },
                check: finding.fault.check().into(),
                reading: finding.reading.clone(),
                since_s: finding.since_s,
            }),
        });
    }
}
