//! What an event leads to: its entry in the record, and the alarm, pause or abort that the settings ask for.

use std::sync::Arc;

use layerloop_api::EventKind;

use super::settings::{Action, Settings};
use crate::loops::{Condition, Decision, Halt};
use crate::throttle::Throttle;

const POOL_ANOMALY: &str = "pool_anomaly";
/// So many events may come at once, and then one in each interval. The rest are counted.
const BURST: f64 = 100.0;
const EVENT_INTERVAL_S: f64 = 0.05;
/// A fault that outlasts its pause must pause the machine again.
const REPEAT_S: f64 = 1.0;

/// The frame that completed k of n.
pub struct Finding {
    pub frame: u64,
    pub layer: Option<u32>,
    pub at_mm: Option<[f64; 2]>,
    /// `t2`, `s2` or `dark`.
    pub cause: &'static str,
    pub t2: f64,
    pub s2: f64,
}

pub struct Responder {
    settings: Arc<Settings>,
    events: Throttle,
    acted_s: f64,
    is_raised: bool,
}

impl Responder {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            events: Throttle::new(BURST, EVENT_INTERVAL_S),
            acted_s: f64::NEG_INFINITY,
            is_raised: false,
        }
    }

    /// False if the event was only counted, as one of a flood.
    pub fn begin(&mut self, finding: &Finding, since_s: f64, now_s: f64, out: &mut Vec<Decision>) -> bool {
        let Some(left_out) = self.events.admit(now_s) else {
            self.last(finding, now_s, out);
            return false;
        };
        let finite = |value: f64| value.is_finite().then_some(value);
        out.push(Decision::Event(EventKind::PoolAnomaly {
            source: self.settings.name.clone(),
            frame: finding.frame,
            layer: finding.layer,
            at_mm: finding.at_mm,
            cause: finding.cause.into(),
            t2: finite(finding.t2),
            s2: finite(finding.s2),
            left_out,
        }));
        self.act(finding, Some(since_s), now_s, out);
        true
    }

    pub fn last(&mut self, finding: &Finding, now_s: f64, out: &mut Vec<Decision>) {
        if now_s >= self.acted_s + REPEAT_S {
            self.act(finding, None, now_s, out);
        }
    }

    pub fn end(&mut self) -> Option<Decision> {
        std::mem::take(&mut self.is_raised).then_some(Decision::Clear(POOL_ANOMALY))
    }

    fn act(&mut self, finding: &Finding, since_s: Option<f64>, now_s: f64, out: &mut Vec<Decision>) {
        let (what, check) = match finding.cause {
            "dark" => (
                "is dark while the laser should be on",
                "Check the laser, its shutter and the camera's optics",
            ),
            _ => ("is unlike its baseline", "Look at the frames in the build's report, and at the lens"),
        };
        let layer = finding.layer.map(|layer| format!(", in layer {layer}")).unwrap_or_default();
        let condition = Condition {
            code: POOL_ANOMALY,
            device: Some(self.settings.camera.clone()),
            message: format!("The melt pool {what} at frame {}{layer}", finding.frame),
            action: "Noted it in the record. The build goes on".into(),
            check: check.into(),
            since_s,
            ..Condition::default()
        };
        out.push(match self.settings.action {
            Action::Record => return,
            Action::Alarm => Decision::Raise(condition),
            Action::Pause => Decision::Halt(Halt::Pause, condition),
            Action::Abort => Decision::Halt(Halt::Abort, condition),
        });
        (self.acted_s, self.is_raised) = (now_s, true);
    }
}
