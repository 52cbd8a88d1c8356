//! Statistics that a minority of wild values cannot move.

/// The standard deviation of a normal distribution over its median absolute deviation.
const SD_PER_MAD: f64 = 1.4826;

/// Reorders the values. None if there are none.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    let rank = ((values.len() as f64 * share) as usize).min(last);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

pub(crate) fn median(values: &mut [f64]) -> Option<f64> {
    quantile(values, 0.5)
}

/// The standard deviation of errors about zero. Overwrites them.
pub(crate) fn scatter(errors: &mut [f64]) -> Option<f64> {
    errors.iter_mut().for_each(|error| *error = error.abs());
    median(errors).map(|mad| SD_PER_MAD * mad)
}

/// How far each reading lies from the line through its neighbours, scaled to the noise of one reading.
/// It measures noise without a model of the curve.
pub(crate) fn roughness(readings: &[[f64; 2]]) -> impl Iterator<Item = f64> {
    readings.array_windows().filter(|[before, _, after]| after[0] > before[0]).map(|[before, at, after]| {
        let share = (at[0] - before[0]) / (after[0] - before[0]);
        let line_c = before[1] + share * (after[1] - before[1]);
        (at[1] - line_c) / (1.0 + share * share + (1.0 - share).powi(2)).sqrt()
    })
}
