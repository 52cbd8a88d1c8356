//! Bounds on when a layer starts and how fast it is laid, whatever a loop asks for or fails to.

use layerloop_api::{Basis, Mode};
use layerloop_drivers::{Section, SettingError};
use layerloop_toolpath::Layer;

use super::Hold;
use crate::loops::LayerPlan;
use crate::machine::Motion;

/// The part of a loop's settings that the gate enforces.
#[derive(Clone, Debug)]
pub struct Pacing {
    pub fallback_layer_time_s: f64,
    pub max_layer_time_s: f64,
    pub hold: Hold,
    /// Leave out the job's own `G4` waits between layers.
    pub skip_job_waits: bool,
}

impl Pacing {
    pub fn validate(&self, section: &Section, motion: &Motion) -> Result<(), SettingError> {
        section.positive("fallback_layer_time_s", self.fallback_layer_time_s)?;
        section.positive("max_layer_time_s", self.max_layer_time_s)?;
        let ordered = self.fallback_layer_time_s <= self.max_layer_time_s;
        section.require(ordered, "fallback_layer_time_s", "must not be above max_layer_time_s")?;
        self.hold.validate(section, motion)
    }
}

/// What the gate allows for the coming layer.
#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub at_s: f64,
    pub layer_time_s: f64,
    pub speed_factor: f64,
    /// Against the fallback time.
    pub saved_s: f64,
    pub basis: Basis,
    pub reason: String,
}

pub struct LayerGate {
    pub mode: Mode,
    pub pacing: Pacing,
    slowest_mm_s: Option<f64>,
    plan: Option<LayerPlan>,
}

impl LayerGate {
    pub fn new(mode: Mode, pacing: Pacing, motion: &Motion) -> Self {
        Self { mode, pacing, slowest_mm_s: motion.speed_mm_s.map(|[slowest, _]| slowest), plan: None }
    }

    pub fn controls(&self) -> bool {
        self.mode == Mode::Control
    }

    /// A plan that holds anything but real times counts as none.
    pub fn set_plan(&mut self, plan: Option<LayerPlan>) {
        self.plan = plan.filter(|plan| {
            plan.start_s.is_none_or(f64::is_finite)
                && plan.best_age_s.is_none_or(|age| age > 0.0 && age.is_finite())
        });
    }

    /// For a layer that can be waited for. Starting it at `zero_s` would make a layer time of zero,
    /// and the machine is not free before `earliest_s`.
    pub fn after_hold(&self, layer: u32, zero_s: f64, earliest_s: f64) -> Start {
        let plan = self.plan.as_ref().filter(|plan| plan.layer == layer);
        let (layer_time_s, basis, reason) =
            self.bounded(plan, plan.and_then(|plan| plan.start_s).map(|s| s - zero_s));
        let layer_time_s = layer_time_s.max(earliest_s - zero_s);
        let saved_s = self.pacing.fallback_layer_time_s.max(earliest_s - zero_s) - layer_time_s;
        Start { at_s: zero_s + layer_time_s, layer_time_s, speed_factor: 1.0, saved_s, basis, reason }
    }

    /// For a turn of a spiral, which follows at `at_s` and takes `takes_s` at the job's speed. The
    /// job is streamed ahead of the machine, so the latest plan serves whichever layer it was made for.
    pub fn in_spiral(&self, layer: &Layer, takes_s: f64, at_s: f64) -> Start {
        let plan = self.plan.as_ref();
        let (wanted_s, mut basis, mut reason) = self.bounded(plan, plan.and_then(|plan| plan.best_age_s));
        let least = self.slowest_mm_s.map_or(1.0, |slowest| (slowest / layer.bead_speed_mm_s[0]).min(1.0));
        // The override is sent in whole per cent, rounded so as to stay inside the limit.
        let factor_for = |time_s: f64| {
            let percent = (100.0 * takes_s / time_s).round().max((100.0 * least - 1e-9).ceil());
            if percent.is_nan() { 1.0 } else { percent.clamp(1.0, 100.0) / 100.0 }
        };
        let speed_factor = factor_for(wanted_s);
        let layer_time_s = takes_s / speed_factor;
        if takes_s / wanted_s < least - 0.01 {
            reason = format!("{reason}; needs {wanted_s:.1} s, but motion.speed_mm_s allows no slower");
            if basis == Basis::Planned {
                basis = Basis::LeastBad;
            }
        }
        let saved_s = takes_s / factor_for(self.pacing.fallback_layer_time_s) - layer_time_s;
        Start { at_s, layer_time_s, speed_factor, saved_s, basis, reason }
    }

    fn bounded(&self, plan: Option<&LayerPlan>, wanted_s: Option<f64>) -> (f64, Basis, String) {
        let Pacing { fallback_layer_time_s, max_layer_time_s, .. } = self.pacing;
        match (plan, wanted_s) {
            // A plan made at the limit drifts a little past it as the layer's timing is revised.
            (Some(plan), Some(wanted_s)) if wanted_s > max_layer_time_s * 1.01 => {
                (max_layer_time_s, Basis::LeastBad, format!("cut to max_layer_time_s; {}", plan.reason))
            }
            (Some(plan), Some(wanted_s)) => (wanted_s.min(max_layer_time_s), plan.basis, plan.reason.clone()),
            (Some(plan), None) => (fallback_layer_time_s, Basis::Fallback, plan.reason.clone()),
            (None, _) => (fallback_layer_time_s, Basis::Fallback, "no forecast yet".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gate_with(layer: u32, start_s: f64) -> LayerGate {
        let pacing = Pacing {
            fallback_layer_time_s: 260.0,
            max_layer_time_s: 900.0,
            hold: Hold::default(),
            skip_job_waits: false,
        };
        let mut gate = LayerGate::new(Mode::Control, pacing, &Motion::default());
        let start_s = Some(start_s);
        gate.set_plan(Some(LayerPlan {
            layer,
            start_s,
            best_age_s: None,
            basis: Basis::Planned,
            reason: "".into(),
        }));
        gate
    }

    #[test]
    fn a_plan_is_followed_between_the_earliest_start_and_the_longest_layer_time() {
        let start = |wanted_s| gate_with(2, wanted_s).after_hold(2, 1000.0, 1015.0);
        assert_eq!((start(1200.0).at_s, start(1200.0).saved_s), (1200.0, 60.0));
        assert_eq!(start(0.0).at_s, 1015.0);
        assert_eq!((start(5000.0).at_s, start(5000.0).basis), (1900.0, Basis::LeastBad));
    }

    #[test]
    fn a_plan_for_another_layer_or_with_no_real_time_gives_the_fallback() {
        for gate in [gate_with(1, 1100.0), gate_with(2, f64::NAN), gate_with(2, f64::INFINITY)] {
            let start = gate.after_hold(2, 1000.0, 1015.0);
            assert_eq!((start.at_s, start.basis), (1260.0, Basis::Fallback));
        }
    }
}
