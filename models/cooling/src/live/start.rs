//! When to start the next layer, given the forecast.

use statrs::distribution::{ContinuousCDF, Normal};

use super::Process;
use super::forecast::Forecast;
use crate::planner::{self, Landing, Outcome};

/// A position whose own standard deviation is more than this share of the window does not constrain the
/// time: it would make every plan infeasible without saying which way to move.
const VAGUE_POSITION: f64 = 0.15;
/// A plan is borne out once the typical curve is known to this share of the window, and has been seen for
/// this share of the age or has no more than this share of its drop to go.
const SURE_LAYER: f64 = 0.15;
const NEAR_AGE: f64 = 0.4;
const NEAR_DROP: f64 = 0.3;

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
        let ages = self.ages_at_start(began_s, lands_after_s)?;
        let sds = self.one_sided_sds();
        let best_s =
            planner::best_time_s(|time_s| self.landings(&ages, time_s, sds), earliest_s - began_s, target);
        let extra_age_s = ages.iter().map(|(_, age_s)| age_s).sum::<f64>() / ages.len() as f64;
        // Until the plan is borne out, its intervals are wide for now only, and their reach is no miss.
        let (time_s, sure, sds) = match self.expected_s {
            _ if self.borne_out(best_s + extra_age_s) => (best_s, true, sds),
            // A few early readings can be wild. They may put the start off, but not bring it forward.
            Some(expected_s) => (best_s.max(expected_s - extra_age_s), true, 0.0),
            None => (best_s, false, 0.0),
        };
        let outcome = planner::outcome(self.landings(&ages, time_s, sds), target);
        Some(Start { start_s: began_s + time_s, sure, outcome })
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

    /// The surface that a layer started at `start_s` finds. Its misses are outside the window themselves,
    /// not merely too near its edge.
    pub fn outcome(&self, start_s: f64, lands_after_s: &[Option<f64>]) -> Option<Outcome> {
        let ages = self.ages_at_start(start_s, lands_after_s)?;
        Some(planner::outcome(self.landings(&ages, 0.0, 0.0), &self.process.target))
    }

    fn one_sided_sds(&self) -> f64 {
        Normal::standard().inverse_cdf(self.process.target.confidence.clamp(0.5, 1.0 - f64::EPSILON))
    }

    /// The positions that count, each with the age at which a layer started at `start_s` would cover it.
    fn ages_at_start(&self, start_s: f64, lands_after_s: &[Option<f64>]) -> Option<Vec<(usize, f64)>> {
        let ages: Vec<_> = (self.positions.iter().zip(lands_after_s).enumerate())
            .filter(|(_, (position, _))| !position.rogue)
            .filter_map(|(index, (position, after_s))| {
                Some((index, start_s + (*after_s)? - position.scheduled_s))
            })
            .filter(|(_, age_s)| age_s.is_finite())
            .collect();
        (!ages.is_empty()).then_some(ages)
    }

    fn landings(&self, ages: &[(usize, f64)], later_s: f64, sds: f64) -> impl Iterator<Item = Landing> {
        let vague_k2 = (VAGUE_POSITION * self.process.target.width_k()).powi(2);
        ages.iter().map(move |&(index, age_s)| {
            let position = &self.positions[index];
            let (celsius, own_k2, shared_k2) = self.at_age(position, age_s + later_s);
            // Judged at one age for all times, or the search would favour times at which less is known.
            let margin_k =
                (position.doubt_k2 <= vague_k2).then(|| sds * self.reading_sd_k(own_k2 + shared_k2));
            Landing { position: index, celsius, margin_k }
        })
    }
}
