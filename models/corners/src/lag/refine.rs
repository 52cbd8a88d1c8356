//! What the beads of a build say about the lag: for each of a row of lags, how badly it explains their widths.

use super::{ROUND_BLOB, line};
use layerloop_toolpath::Along;

use crate::Plan;

/// The lags tried reach this factor to each side of the stated one.
const REACH: f64 = 3.0;
const LAGS: usize = 33;
/// No width is believed to be more exact than this share of the bead's.
const FLOOR: f64 = 0.003;
/// In bead widths: the least that is fitted, and the length over which errors are alike.
const SHORTEST: f64 = 2.5;
const ALIKE: f64 = 0.5;
/// What a layer's evidence still counts a layer later.
const KEPT: f64 = 0.7;

#[derive(Clone, Debug)]
pub struct LagEvidence {
    stated_s: f64,
    bead_width_mm: f64,
    /// Negative log-likelihoods.
    costs: [f64; LAGS],
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Refined {
    pub lag_s: f64,
    /// Its standard error, as a share of it.
    pub doubt: f64,
}

impl LagEvidence {
    pub fn new(stated_s: f64, bead_width_mm: f64) -> Self {
        Self { stated_s, bead_width_mm, costs: [0.0; LAGS] }
    }

    fn lag_s(&self, index: f64) -> f64 {
        self.stated_s * REACH.powf(2.0 * index / (LAGS - 1) as f64 - 1.0)
    }

    /// Adds a layer that was fed as `plan` says. Each run is the `[laid_mm, width_mm]` along a piece of bead that
    /// has no corner and no neighbour. A run has its own offset and its own blob to begin with, so neither the
    /// camera's threshold nor the shape of the corner before it is taken for lag.
    pub fn add(&mut self, plan: &Plan, runs: &[Vec<[f64; 2]>]) {
        let (width_mm, blob_mm) = (self.bead_width_mm, ROUND_BLOB * self.bead_width_mm);
        let length_mm =
            |run: &[[f64; 2]]| run.last().zip(run.first()).map_or(0.0, |(last, first)| last[0] - first[0]);
        let runs: Vec<_> = runs.iter().filter(|run| length_mm(run) >= SHORTEST * width_mm).collect();
        for index in (0..LAGS).filter(|_| !runs.is_empty()) {
            let widths_mm = plan.widths_with(self.lag_s(index as f64));
            let poured =
                Along(plan.samples.iter().zip(widths_mm).map(|(sample, mm)| [sample.laid_mm, mm]).collect());
            let cost = |run: &&Vec<[f64; 2]>| {
                let (mut last_mm, mut bead_mm) = (run[0][0], poured.at(run[0][0]));
                let miss = |&[laid_mm, measured_mm]: &[f64; 2]| {
                    let share = 1.0 - ((last_mm - laid_mm) / blob_mm).exp();
                    bead_mm += share * (poured.at((last_mm + laid_mm) / 2.0) - bead_mm);
                    last_mm = laid_mm;
                    [((run[0][0] - laid_mm) / blob_mm).exp(), (measured_mm - bead_mm) / width_mm]
                };
                let misses: Vec<[f64; 2]> = run.iter().map(miss).collect();
                let variance = line(misses.iter().copied())[2] / run.len() as f64 + FLOOR * FLOOR;
                0.5 * length_mm(run) / (ALIKE * width_mm) * variance.ln()
            };
            self.costs[index] = KEPT * self.costs[index] + runs.iter().map(cost).sum::<f64>();
        }
    }

    /// None while the beads say nothing, or point beyond the lags that are tried.
    pub fn best(&self) -> Option<Refined> {
        let least = (0..LAGS).min_by(|a, b| self.costs[*a].total_cmp(&self.costs[*b]))?;
        let [before, at, after] =
            [self.costs[least.checked_sub(1)?], self.costs[least], *self.costs.get(least + 1)?];
        let bend = Some(before - 2.0 * at + after).filter(|bend| *bend > 1e-9)?;
        Some(Refined {
            lag_s: self.lag_s(least as f64 + 0.5 * (before - after) / bend),
            doubt: (self.lag_s(1.0) / self.lag_s(0.0)).ln() / bend.sqrt(),
        })
    }
}
