//! Keeps the next layer off a surface that is too hot for the camera to read.
//!
//! Clipped readings enter no fit, so a plan may rest on earlier layers alone, or be the fallback time. Either
//! would be wrong for a layer that stays hot for longer.

use layerloop_api::Basis;

use super::plan::Planned;
use super::watched::Watched;
use crate::loops::LayerPlan;

/// Fewer clipped positions than this share of those seen may be the nozzle, or a bad pixel.
const LEAST_SHARE: f64 = 0.1;
/// The start is kept this share of the layer's age ahead, and at least so many frames.
const AHEAD_SHARE: f64 = 0.1;
const AHEAD_FRAMES: f64 = 6.0;

pub struct Clipped {
    not_before_s: f64,
    least_age_s: f64,
    /// When the bound must be renewed.
    pub renew_s: f64,
}

/// Whether enough of a layer is clipped to mean it.
pub fn matters(clipped: usize, seen: usize) -> bool {
    clipped > 2 && clipped as f64 >= LEAST_SHARE * seen as f64
}

impl Clipped {
    pub fn find(top: &Watched, planned: Option<&Planned>, frame_period_s: f64, now_s: f64) -> Option<Self> {
        let readings = |index: usize| top.current(now_s).filter_map(move |sight| sight.reading(index));
        let seen: Vec<_> =
            (0..top.positions.len()).filter(|&index| readings(index).next().is_some()).collect();
        let clipped: Vec<_> =
            seen.iter().copied().filter(|&index| readings(index).any(|it| it.clipped)).collect();
        if !matters(clipped.len(), seen.len()) || !top.will_be_covered() {
            return None;
        }
        // A stretch that the next layer reaches late may still be clipped as that layer starts.
        let reached_s = |index: &usize| match planned {
            Some(planned) => planned.lands_after_s[*index],
            None => Some(top.laid_s[*index] - top.began_s()),
        };
        let rank = (0.5 * LEAST_SHARE * seen.len() as f64) as usize;
        let early = |mut times_s: Vec<f64>| {
            times_s.sort_by(f64::total_cmp);
            times_s.get(rank).copied()
        };
        let early_reached_s = |indices: &[usize]| early(indices.iter().filter_map(reached_s).collect());
        let later_s = early_reached_s(&clipped)? - early_reached_s(&seen)?;
        let ahead_s = (AHEAD_SHARE * (now_s - top.began_s())).max(AHEAD_FRAMES * frame_period_s);
        Some(Self {
            not_before_s: now_s + ahead_s - later_s,
            least_age_s: now_s - early(clipped.iter().map(|&index| top.laid_s[index]).collect())?,
            renew_s: now_s + 0.5 * ahead_s,
        })
    }

    /// Puts off a plan that would come too soon. `fallback_s` is the fallback layer time.
    pub fn bound(&self, plan: LayerPlan, top: &Watched, fallback_s: f64) -> LayerPlan {
        let Some(next) = &top.progress.next else { return plan };
        let zero_s = top.zero_s(next);
        let (start_s, age_s) =
            (plan.start_s.unwrap_or(zero_s + fallback_s), plan.best_age_s.unwrap_or(fallback_s));
        if if next.layer.continuous { age_s >= self.least_age_s } else { start_s >= self.not_before_s } {
            return plan;
        }
        LayerPlan {
            start_s: Some(start_s.max(self.not_before_s)),
            best_age_s: Some(age_s.max(self.least_age_s)),
            basis: Basis::Planned,
            reason: "the surface is still too hot for the camera to read".into(),
            ..plan
        }
    }
}
