//! The speeds for the next layer, given the forecast.

use super::forecast::Forecast;
use crate::{Course, Curve, Spot, Target};

/// A slope is taken over this share of the time scale.
const SLOPE_SHARE: f64 = 0.02;
/// Equal ages need only the mean to be right, but speeds turn each position's error into a real one. So they are
/// planned only where this share of the positions is well known.
const KNOWN_SHARE: f64 = 0.6;

/// A plan as the machine would really carry it out, with its corners and travels.
pub struct Trial<'a> {
    pub start_s: f64,
    /// For each knot.
    pub speeds_mm_s: &'a [f64],
    /// For each position: the length of the next layer's bead as it lands there, and the time since the start.
    pub lands_mm: &'a [Option<f64>],
    pub lands_after_s: &'a [Option<f64>],
}

impl Forecast {
    /// Better speeds than the trial's, for a start between two times. None if too few of the positions are known.
    ///
    /// Each position's forecast becomes the exponential that touches it where the trial lands. That takes in the
    /// time that `course` knows nothing of, so a trial that this leaves unchanged is exact.
    pub fn improve_speeds(&self, course: &Course, trial: &Trial, start_s: [f64; 2]) -> Option<Vec<f64>> {
        let covered = self.heeded(trial.start_s, trial.lands_after_s)?;
        if (covered.iter().filter(|it| it.margin_k.is_some()).count() as f64)
            < KNOWN_SHARE * covered.len() as f64
        {
            return None;
        }
        let lands_mm = |index: usize| trial.lands_mm[index].unwrap_or(0.0);
        let after_s = course.arrivals_s(covered.iter().map(|it| lands_mm(it.index)), trial.speeds_mm_s);
        let step_s = SLOPE_SHARE * self.time_scale_s();
        let spot = |(covered, after_s): (&super::start::Covered, f64)| {
            let position = &self.positions[covered.index];
            let celsius = |later_s: f64| self.celsius(position, covered.age_s + later_s);
            // Over a long layer, a faster rate would overflow.
            let rate_per_s = position.fit.curve.rate_per_s.min(20.0 / after_s.max(step_s));
            let excess_k = ((celsius(-step_s) - celsius(step_s)) / (2.0 * step_s * rate_per_s)).max(0.0);
            let asymptote_c = celsius(0.0) - excess_k;
            let start_c = asymptote_c + excess_k * (rate_per_s * after_s).exp();
            let curve = Curve { start_c, asymptote_c, rate_per_s };
            Spot { distance_mm: lands_mm(covered.index), curve, margin_k: covered.margin_k }
        };
        let spots: Vec<_> = covered.iter().zip(after_s).map(spot).collect();
        let [earliest_s, latest_s] = start_s.map(|start_s| start_s - trial.start_s);
        let plan =
            course.plan(&spots, earliest_s, &Target { max_layer_time_s: latest_s, ..self.process.target })?;
        Some(plan.speeds.iter().map(|[_, speed_mm_s]| *speed_mm_s).collect())
    }

    /// The temperature that a layer started at `start_s` finds at each position that counts.
    pub fn landings_c(&self, start_s: f64, lands_after_s: &[Option<f64>]) -> Vec<(usize, f64)> {
        let covered = self.heeded(start_s, lands_after_s).unwrap_or_default();
        covered.iter().map(|it| (it.index, self.celsius(&self.positions[it.index], it.age_s))).collect()
    }
}
