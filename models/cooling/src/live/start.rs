//! When to start the next layer, given the forecast.

use layerloop_stats as stats;
use statrs::distribution::{ContinuousCDF, Normal};

use super::Process;
use super::forecast::{Forecast, Position};
use crate::planner::{self, Landing, Outcome};

/// A position whose own standard deviation is more than this share of the window does not constrain the
/// time: it would make every plan infeasible without saying which way to move.
const VAGUE_POSITION: f64 = 0.1;
/// A plan is borne out once the typical curve is known to this share of the window, and has been seen for
/// this share of the age or has no more than this share of its drop to go.
const SURE_LAYER: f64 = 0.15;
const NEAR_AGE: f64 = 0.4;
const NEAR_DROP: f64 = 0.3;
/// Margins worked out for one age serve for ages within this share of it.
const MARGIN_REACH: f64 = 0.05;
/// A plan that is not borne out may outlast what earlier layers expect by this factor, or reach this multiple
/// of the oldest age seen.
const UNSURE_STRETCH: f64 = 1.25;
const UNSURE_REACH: f64 = 2.0;
/// The bulk of a layer leaves out this share of the positions on each side.
const TAIL: f64 = 0.05;

#[derive(Clone, Debug, PartialEq)]
pub struct Start {
    pub start_s: f64,
    /// False while the forecast reaches far beyond its readings, with no earlier layer to go by.
    pub sure: bool,
    pub outcome: Outcome,
}

impl Forecast {
    /// The best start from `earliest_s` on, for a layer that began at `began_s`. The next bead lands on
    /// each position `lands_after_s` after that start, or not at all. None if it lands on none.
    pub fn plan(&self, began_s: f64, earliest_s: f64, lands_after_s: &[Option<f64>]) -> Option<Start> {
        let target = &self.process.target;
        let sds = self.margin_sds();
        let cooled_s = (self.too_hot_until_s(lands_after_s) - began_s).min(target.max_layer_time_s);
        let earliest_s = cooled_s.max(earliest_s - began_s);
        let search = |margins_at_s: f64| {
            let covered = self.covered(began_s, lands_after_s, sds, margins_at_s)?;
            let extra_age_s = covered.iter().map(|covered| covered.age_s).sum::<f64>() / covered.len() as f64;
            let heeded = self.without_hopeless(&covered, margins_at_s - extra_age_s)?;
            let best_s = planner::best_time_s(|time_s| self.landings(&heeded, time_s), earliest_s, target);
            Some((covered, best_s, extra_age_s))
        };
        let (mut covered, mut best_s, mut extra_age_s) = search(self.time_scale_s())?;
        if ((best_s + extra_age_s) / self.time_scale_s() - 1.0).abs() > MARGIN_REACH {
            (covered, best_s, extra_age_s) = search(best_s + extra_age_s)?;
        }
        // A forecast that levels out above the window gains nothing by waiting, but a real bead can only gain.
        let Outcome { mean_c, misses, .. } = planner::outcome(self.landings(&covered, best_s), target);
        if mean_c > target.window_c[1] && misses.iter().all(|miss| miss.too_hot) {
            best_s = best_s.max(target.max_layer_time_s);
        }
        if self.borne_out(best_s + extra_age_s) {
            let outcome = planner::outcome(self.landings(&covered, best_s), target);
            return Some(Start { start_s: began_s + best_s, sure: true, outcome });
        }
        // A few early readings can be wild. They may put the start off a little, but not bring it forward.
        if let Some(expected_s) = self.expected_s {
            let seen_s = if self.typical.observed { self.typical.seen_s[1] } else { 0.0 };
            let oldest_s = (UNSURE_STRETCH * expected_s).max(UNSURE_REACH * seen_s);
            best_s = best_s.min(oldest_s - extra_age_s).max(expected_s - extra_age_s).max(earliest_s);
        }
        let start_s = began_s + best_s;
        // The intervals are wide only for now, so their reach is no miss.
        Some(Start {
            start_s,
            sure: self.expected_s.is_some(),
            outcome: self.outcome(start_s, lands_after_s)?,
        })
    }

    /// The surface that a layer started at `start_s` finds. Its misses are outside the window themselves,
    /// not merely too near its edge.
    pub fn outcome(&self, start_s: f64, lands_after_s: &[Option<f64>]) -> Option<Outcome> {
        let covered = self.covered(start_s, lands_after_s, 0.0, self.time_scale_s())?;
        Some(planner::outcome(self.landings(&covered, 0.0), &self.process.target))
    }

    /// The positions that count for a layer started at `start_s`, with the margins that a plan must keep.
    pub(super) fn heeded(&self, start_s: f64, lands_after_s: &[Option<f64>]) -> Option<Vec<Covered>> {
        let covered = self.covered(start_s, lands_after_s, self.margin_sds(), self.time_scale_s())?;
        self.without_hopeless(&covered, 0.0)
    }

    fn margin_sds(&self) -> f64 {
        Normal::standard().inverse_cdf(self.process.target.confidence.clamp(0.5, 1.0 - f64::EPSILON))
    }

    /// Before this start, the next bead would find most positions too hot by their plain readings. No fit,
    /// however wrong, can bring a plan forward of it.
    fn too_hot_until_s(&self, lands_after_s: &[Option<f64>]) -> f64 {
        let start_s = |(position, after_s): (&Position, &Option<f64>)| {
            Some(position.too_hot_until_s.unwrap_or(f64::NEG_INFINITY) - (*after_s)?)
        };
        let starts_s: Vec<_> = self.positions.iter().zip(lands_after_s).filter_map(start_s).collect();
        stats::median(starts_s.iter().copied()).unwrap_or(f64::NEG_INFINITY)
    }

    /// Lifts the constraint from the few positions that cannot share the window with the bulk of the layer.
    /// They would drag all the others out of it and still miss.
    fn without_hopeless(&self, covered: &[Covered], later_s: f64) -> Option<Vec<Covered>> {
        let mut all_c: Vec<_> = self.landings(covered, later_s).map(|landing| landing.celsius).collect();
        let (cold_c, hot_c) = (stats::quantile(&mut all_c, TAIL)?, stats::quantile(&mut all_c, 1.0 - TAIL)?);
        let width_k = self.process.target.width_k();
        let reach_c = cold_c.min(hot_c - width_k)..=hot_c.max(cold_c + width_k);
        let heed = |(covered, landing): (&Covered, Landing)| Covered {
            margin_k: covered.margin_k.filter(|_| reach_c.contains(&landing.celsius)),
            ..*covered
        };
        Some(covered.iter().zip(self.landings(covered, later_s)).map(heed).collect())
    }

    /// Whether this layer's own readings reach near enough to an age to act on the forecast for it.
    fn borne_out(&self, age_s: f64) -> bool {
        let Process { material, target } = self.process;
        let oldest_s = self.typical.seen_s[1];
        let left_k = self.typical.celsius(oldest_s) - target.best_c;
        let near =
            oldest_s >= NEAR_AGE * age_s || left_k <= NEAR_DROP * (material.deposition_c - target.best_c);
        let known = self.typical_variance_k2.at(age_s).sqrt() <= SURE_LAYER * target.width_k();
        // Once the surface has been seen past its best, it does not matter how much colder it gets.
        self.typical.observed && (left_k <= 0.0 || (near && known))
    }

    /// The positions that count, as a layer started at `start_s` would cover them.
    fn covered(
        &self,
        start_s: f64,
        lands_after_s: &[Option<f64>],
        sds: f64,
        margins_at_s: f64,
    ) -> Option<Vec<Covered>> {
        let vague_k2 = (VAGUE_POSITION * self.process.target.width_k()).powi(2);
        let cover = |(index, (position, after_s)): (usize, (&Position, &Option<f64>))| {
            // The next layer will be early and late where this one was, so the schedules give the true age.
            let age_s = start_s + (*after_s)? - position.scheduled_s;
            // One margin serves for all times, or the search would favour early ones for being better known.
            let (_, own_k2, shared_k2) = self.at_age(position, margins_at_s);
            let known = own_k2 * self.variance_factor.max(1.0) <= vague_k2;
            let margin_k = known.then(|| sds * self.reading_sd_k(own_k2 + shared_k2));
            (age_s.is_finite() && !position.rogue).then_some(Covered { index, age_s, margin_k })
        };
        let covered: Vec<_> =
            self.positions.iter().zip(lands_after_s).enumerate().filter_map(cover).collect();
        (!covered.is_empty()).then_some(covered)
    }

    fn landings(&self, covered: &[Covered], later_s: f64) -> impl Iterator<Item = Landing> {
        covered.iter().map(move |&Covered { index, age_s, margin_k }| Landing {
            position: index,
            celsius: self.celsius(&self.positions[index], age_s + later_s),
            margin_k,
        })
    }
}

pub(super) struct Covered {
    pub index: usize,
    pub age_s: f64,
    pub margin_k: Option<f64>,
}
