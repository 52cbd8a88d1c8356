//! How much later than the schedule says each position was really laid.
//!
//! A machine spends its time along a layer differently from any estimate. Every position starts equally
//! hot, so its first readings tell its true age. The next layer will be early and late in the same places,
//! so left uncorrected this would look like hot and cold stretches that no bead ever meets.

use layerloop_stats as stats;

use super::Process;
use super::typical::Typical;

/// So many of a position's first readings are used, if younger than this share of the time scale.
const READINGS: usize = 3;
const YOUNG: f64 = 0.3;
/// Timing errors build up slowly along the path, unlike corners and bad pixels. The median is taken over
/// this share of the path on each side.
const SMOOTHING: f64 = 0.03;

/// Takes each position's delay off the ages of its readings, and adds it to `total_s`.
pub(super) fn correct_ages(
    tracks: &mut [Vec<[f64; 2]>],
    total_s: &mut [f64],
    typical: &Typical,
    process: &Process,
) {
    let delays_s = delays_s(tracks, typical, typical.time_scale_s(process));
    for ((readings, total_s), delay_s) in tracks.iter_mut().zip(total_s).zip(delays_s) {
        *total_s += delay_s;
        readings.iter_mut().for_each(|reading| reading[0] -= delay_s);
        readings.retain(|reading| reading[0] >= 0.0);
    }
}

/// The tracks are in laying order. The schedule is taken to be right for the median position, since the
/// camera cannot tell a layer that is all late from one that starts hotter.
fn delays_s(tracks: &[Vec<[f64; 2]>], typical: &Typical, scale_s: f64) -> Vec<f64> {
    let delay_s = |&[age_s, celsius]: &[f64; 2]| Some(age_s - true_age_s(typical, age_s, celsius, scale_s)?);
    let own = |readings: &Vec<[f64; 2]>| {
        let young = &readings[..readings.partition_point(|reading| reading[0] < YOUNG * scale_s)];
        let first_s = stats::median(young.iter().take(READINGS).filter_map(delay_s))?;
        // A warm head passes for a bead of some age at any one moment, but it grows no older.
        let (last, watched_s) = (young.last()?, young.last()?[0] - young.first()?[0]);
        let steady = (delay_s(last)? - first_s).abs() <= 0.5 * watched_s + 0.02 * scale_s;
        (steady && first_s.abs() < YOUNG * scale_s).then_some(first_s)
    };
    let own_s: Vec<_> = tracks.iter().map(own).collect();
    let median = |delays: &[Option<f64>]| stats::median(delays.iter().flatten().copied());
    let usual_s = median(&own_s).unwrap_or(0.0);
    let reach = ((SMOOTHING * tracks.len() as f64) as usize).clamp(2, 8);
    let near = |position: usize| {
        median(&own_s[position.saturating_sub(reach)..own_s.len().min(position + reach + 1)])
    };
    (0..tracks.len()).map(|position| near(position).map_or(0.0, |delay_s| delay_s - usual_s)).collect()
}

/// The age at which the typical curve has a temperature, by Newton's method from `age_s`.
fn true_age_s(typical: &Typical, mut age_s: f64, celsius: f64, scale_s: f64) -> Option<f64> {
    let step_s = 0.02 * scale_s;
    for _ in 0..3 {
        let here_c = typical.celsius(age_s);
        let cooling_k_s = (here_c - typical.celsius(age_s + step_s)) / step_s;
        age_s = (age_s + (here_c - celsius) / cooling_k_s).max(0.0);
    }
    (age_s < 2.0 * YOUNG * scale_s).then_some(age_s)
}
