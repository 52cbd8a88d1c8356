//! The layer time from one layer's recorded readings, with no earlier layer to learn from.

use layerloop_stats as stats;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::curve::{Curve, Parameters};
use crate::fit::{Belief, Fit, fit};
use crate::planner::{self, Landing, Miss};
use crate::{Material, Target};

/// One more than a curve has parameters, so that its scatter can be told.
const MIN_READINGS: usize = 4;
/// Below any camera's resolution. It keeps exact readings from dividing by zero.
const MIN_SCATTER_K: f64 = 1e-3;
/// The search for a first curve looks at no more readings than this.
const SEARCH_READINGS: usize = 96;
const SEARCH_TRIALS: usize = 300;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub layer_time_s: f64,
    /// Whether every position is inside the window with the confidence asked for.
    pub feasible: bool,
    pub mean_c: f64,
    /// From the best temperature.
    pub rms_error_k: f64,
    /// The worst first.
    pub misses: Vec<Miss>,
    /// Columns in which no cooling curve was found. They take no part in the plan.
    pub unusable: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PlanError {
    #[error("{0}")]
    Setting(&'static str),
    #[error("there is no column of temperatures")]
    NoPositions,
    #[error("the time of reading {} is {time_s}, but times count up from deposition at 0", row + 1)]
    Time { row: usize, time_s: f64 },
    #[error("there are {readings} readings for {times} times")]
    Length { column: usize, readings: usize, times: usize },
    #[error(
        "a cooling curve needs readings at {MIN_READINGS} or more times, and no position has more than {most}"
    )]
    TooFewReadings { most: usize },
    #[error("no position cools: the readings are level, rising or lost in noise")]
    NotCooling,
}

impl PlanError {
    /// The column at fault, counted from 0, where it is a single one.
    pub fn column(&self) -> Option<usize> {
        match self {
            Self::Length { column, .. } => Some(*column),
            _ => None,
        }
    }
}

struct Position {
    column: usize,
    readings: Vec<[f64; 2]>,
    noise_k: f64,
    fit: Fit,
    /// Student's t for the fit's degrees of freedom.
    sds: f64,
}

/// Each column holds one position's temperatures at `times_s` since its deposition.
pub fn plan_from_readings(
    times_s: &[f64],
    columns: &[Vec<Option<f64>>],
    material: Material,
    target: Target,
) -> Result<Plan, PlanError> {
    check(times_s, columns, material, &target)?;
    let (mut positions, mut unusable, mut most) = (Vec::new(), Vec::new(), 0);
    for (column, values) in columns.iter().enumerate() {
        let mut readings: Vec<_> = (times_s.iter().zip(values))
            .filter_map(|(&age_s, value)| value.filter(|c| c.is_finite()).map(|celsius| [age_s, celsius]))
            .collect();
        readings.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let times = readings.chunk_by(|a, b| a[0] == b[0]).count();
        most = most.max(times);
        match (times >= MIN_READINGS).then(|| Position::new(column, readings, material, &target)).flatten() {
            Some(position) => positions.push(position),
            None => unusable.push(column),
        }
    }
    if positions.is_empty() {
        return Err(if most < MIN_READINGS {
            PlanError::TooFewReadings { most }
        } else {
            PlanError::NotCooling
        });
    }

    let best_time_s = |positions: &[Position]| planner::best_time_s(|t| landings(positions, t), 0.0, &target);
    let first_s = best_time_s(&positions);
    positions.iter_mut().for_each(|position| position.refit_near(first_s, material, &target));
    let layer_time_s = best_time_s(&positions);
    let planner::Outcome { mean_c, rms_error_k, misses } =
        planner::outcome(landings(&positions, layer_time_s), &target);
    Ok(Plan { layer_time_s, feasible: misses.is_empty(), mean_c, rms_error_k, misses, unusable })
}

fn check(
    times_s: &[f64],
    columns: &[Vec<Option<f64>>],
    material: Material,
    target: &Target,
) -> Result<(), PlanError> {
    if let Some(fault) = target.fault(material) {
        return Err(PlanError::Setting(fault));
    }
    if columns.is_empty() {
        return Err(PlanError::NoPositions);
    }
    if let Some(row) = times_s.iter().position(|time_s| !time_s.is_finite() || *time_s < 0.0) {
        return Err(PlanError::Time { row, time_s: times_s[row] });
    }
    match columns.iter().position(|values| values.len() != times_s.len()) {
        Some(column) => {
            Err(PlanError::Length { column, readings: columns[column].len(), times: times_s.len() })
        }
        None => Ok(()),
    }
}

fn landings(positions: &[Position], time_s: f64) -> impl Iterator<Item = Landing> {
    positions.iter().map(move |position| {
        let (celsius, variance) = position.fit.at(time_s);
        let sd_k = (variance + position.fit.scatter_k.powi(2)).sqrt();
        Landing { position: position.column, celsius, margin_k: Some(position.sds * sd_k) }
    })
}

impl Position {
    fn new(column: usize, mut readings: Vec<[f64; 2]>, material: Material, target: &Target) -> Option<Self> {
        let noise_k = stats::scatter(crate::fit::roughness(&readings))?;
        let reach_k = (3.0 * noise_k).clamp(0.01 * material.span_k(), 0.1 * material.span_k());
        let start = consensus(&readings, reach_k, material)?;
        if let Some(head_c) = parked_head_c(&readings, &start, reach_k) {
            readings.retain(|reading| (reading[1] - head_c).abs() > reach_k);
        }
        let fit = fit(&readings, &weak_prior(start, material), start, MIN_SCATTER_K, reach_k)?;
        let drop_k = fit.curve.celsius(readings.first()?[0]) - fit.curve.celsius(readings.last()?[0]);
        if drop_k < (4.0 * fit.scatter_k).max(1e-3 * material.span_k()) {
            return None;
        }
        Some(Self { column, readings, noise_k, fit, sds: student(&fit, target)? })
    }

    /// Real cooling is no single exponential. Where the readings show that, those nearest to the time in
    /// question say more about it than the whole record does.
    fn refit_near(&mut self, time_s: f64, material: Material, target: &Target) {
        if self.fit.scatter_k < 1.25 * self.noise_k + 10.0 * MIN_SCATTER_K {
            return;
        }
        let reach_k = 0.08 * material.span_k();
        let plausible =
            |reading: &[f64; 2]| (reading[1] - self.fit.curve.celsius(reading[0])).abs() < reach_k;
        let Some(&[last_s, _]) = self.readings.iter().rfind(|reading| plausible(reading)) else { return };
        let centre_s = time_s.min(last_s);
        let near: Vec<_> = self
            .readings
            .iter()
            .copied()
            .filter(|reading| (reading[0] - centre_s).abs() < 0.6 * centre_s)
            .collect();
        let prior = weak_prior(self.fit.curve, material);
        if let Some(local) = fit(&near, &prior, self.fit.curve, MIN_SCATTER_K, reach_k)
            && local.kept >= 3 * MIN_READINGS
            && local.scatter_k < 0.9 * self.fit.scatter_k
            && let Some(sds) = student(&local, target)
        {
            (self.fit, self.sds) = (local, sds);
        }
    }
}

/// The level that many readings off the curve share. Where the curve passes that level, the head's
/// readings look like the bead's and would flatten the fit.
fn parked_head_c(readings: &[[f64; 2]], curve: &Curve, reach_k: f64) -> Option<f64> {
    let off = readings.iter().filter(|&&[age_s, celsius]| (celsius - curve.celsius(age_s)).abs() > reach_k);
    let off_c: Vec<_> = off.map(|reading| reading[1]).collect();
    let level_c = stats::median(off_c.iter().copied())?;
    let level = off_c.iter().filter(|celsius| (*celsius - level_c).abs() < reach_k).count();
    (level * 2 > off_c.len() && level >= MIN_READINGS.max(readings.len() / 10)).then_some(level_c)
}

fn student(fit: &Fit, target: &Target) -> Option<f64> {
    // The quantile hardly changes beyond this, and its search converges badly.
    let freedom = fit.kept.checked_sub(3)?.min(1000);
    Some(StudentsT::new(0.0, 1.0, freedom as f64).ok()?.inverse_cdf(target.confidence))
}

fn weak_prior(start: Curve, material: Material) -> Belief {
    let span_k = material.span_k();
    let mean =
        Parameters::new(material.deposition_c, material.ambient_c + 0.3 * span_k, start.rate_per_s.ln());
    Belief::independent(mean, Parameters::new(0.1 * span_k, 0.4 * span_k, 3.0))
}

/// The curve through three readings that most others agree with. A robust fit needs such a start where
/// the head hid the position for long.
fn consensus(readings: &[[f64; 2]], reach_k: f64, material: Material) -> Option<Curve> {
    let sample: Vec<_> = readings.iter().copied().step_by(readings.len().div_ceil(SEARCH_READINGS)).collect();
    let brisk_k_s = 0.25 * material.span_k() / (sample.last()?[0] - sample.first()?[0]);
    let vote = |curve: &Curve, [age_s, celsius]: [f64; 2]| {
        let model_c = curve.celsius(age_s);
        // Where a curve is nearly level it fits a parked head as well as a bead, so agreement counts less.
        let weight = ((model_c - curve.asymptote_c) * curve.rate_per_s / brisk_k_s).min(1.0);
        weight * (1.0 - ((celsius - model_c) / reach_k).powi(2)).max(0.0)
    };
    let support = |curve: &Curve| sample.iter().map(|&reading| vote(curve, reading)).sum::<f64>();
    // A low-discrepancy sequence spreads the trials as well as random draws would, and repeats exactly.
    let steps = [0.819_172_513, 0.671_043_607, 0.549_700_478];
    (1..=SEARCH_TRIALS)
        .filter_map(|trial| {
            let mut picks = steps.map(|step| ((trial as f64 * step).fract() * sample.len() as f64) as usize);
            picks.sort_unstable();
            through(picks.map(|pick| sample[pick]), reach_k, material)
        })
        .map(|curve| (support(&curve), curve))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, curve)| curve)
}

/// The cooling curve through the outer readings that comes nearest to the middle one.
fn through([first, middle, last]: [[f64; 2]; 3], reach_k: f64, material: Material) -> Option<Curve> {
    if first[0] >= middle[0] || middle[0] >= last[0] || first[1] - last[1] < reach_k {
        return None;
    }
    let with_asymptote = |asymptote_c: f64| {
        let rate_per_s = ((first[1] - asymptote_c) / (last[1] - asymptote_c)).ln() / (last[0] - first[0]);
        let start_c = asymptote_c + (first[1] - asymptote_c) * (rate_per_s * first[0]).exp();
        Curve { start_c, asymptote_c, rate_per_s }
    };
    let (mut low_c, mut high_c) = (material.ambient_c.min(last[1]) - 0.1 * material.span_k(), last[1]);
    for _ in 0..20 {
        let asymptote_c = (low_c + high_c) / 2.0;
        // A higher asymptote bends the curve further below the chord.
        if with_asymptote(asymptote_c).celsius(middle[0]) > middle[1] {
            low_c = asymptote_c;
        } else {
            high_c = asymptote_c;
        }
    }
    let curve = with_asymptote(low_c);
    (curve.start_c < material.deposition_c + material.span_k()).then_some(curve)
}
