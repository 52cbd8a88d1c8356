//! Tells the bead's readings from those of the head, the layer below and the layer above.
//!
//! It needs no model, only that a bead cools smoothly and ever more slowly, while anything else enters or
//! leaves the window with a jump.

use std::ops::Range;

use layerloop_stats as stats;

use super::Process;

/// Noise is measured on at most so many positions, and at least so many readings.
const NOISE_POSITIONS: usize = 64;
const NOISE_READINGS: usize = 20;
/// A slope is measured over this many steps.
const SLOPE_STEPS: usize = 3;
/// Plain readings speak for no longer than this multiple of their age, in case no more come.
const PLAIN_REACH: f64 = 2.0;

/// The noise of one reading. None while there are too few to tell.
pub(super) fn noise_k(tracks: &[Vec<[f64; 2]>], process: &Process) -> Option<f64> {
    let due = tracks.iter().map(|readings| &readings[readings.partition_point(|reading| reading[0] < 0.0)..]);
    let seen = || due.clone().filter(|readings| readings.len() > 2);
    let sample = seen().step_by(seen().count().div_ceil(NOISE_POSITIONS).max(1));
    let mut errors: Vec<_> = sample.flat_map(crate::fit::roughness).map(f64::abs).collect();
    // Three quarters of normal errors are within 1.15 standard deviations. Unlike the median, this is not
    // zero when a coarse camera often repeats its value.
    let error_k = stats::quantile(&mut errors, 0.75).filter(|_| errors.len() >= NOISE_READINGS)?;
    Some((error_k / 1.15).max(process.kelvin(2e-4)))
}

/// A change that noise does not explain.
fn jump_k(noise_k: f64, process: &Process) -> f64 {
    5.5 * noise_k + process.kelvin(0.01)
}

/// Keeps the bead's readings. `from_below` says that the first is of the layer below, and `late_s` is the
/// age from which a bead may first be seen without being hot.
pub(super) fn screen(
    readings: &mut Vec<[f64; 2]>,
    from_below: bool,
    noise_k: f64,
    late_s: f64,
    process: &Process,
) {
    let jump_k = jump_k(noise_k, process);
    let mut runs = runs(readings, jump_k);
    runs.iter_mut().for_each(|run| run.start += level_start(&readings[run.clone()], jump_k).unwrap_or(0));
    let best_c = process.target.best_c;
    let hot_c = best_c + 0.1 * (process.material.deposition_c - best_c);
    let drop_k = |run: &Range<usize>| readings[run.start][1] - readings[run.end - 1][1];
    // A head does not cool, and the layer below is no longer hot.
    let bead = (runs.iter().enumerate().skip(usize::from(from_below)))
        .filter(|(_, run)| run.len() >= 3 && drop_k(run) > jump_k)
        .filter(|(_, run)| readings[run.start][1] > hot_c || readings[run.start][0] > late_s)
        .max_by(|a, b| drop_k(a.1).total_cmp(&drop_k(b.1)));
    let Some((first, _)) = bead else { return readings.clear() };

    let before = first.checked_sub(1).map(|before| readings[runs[before].end - 1]);
    let head_c = before.filter(|before| before[0] >= 0.0).map(|before| before[1]);

    let mut kept = 0;
    for run in &runs[first..] {
        if kept == 0 || resumes(&readings[..kept], readings[run.start], jump_k) {
            readings.copy_within(run.clone(), kept);
            kept += run.len();
        }
    }
    readings.truncate(kept);
    // What hid the bead as it was laid comes back with the next one, and makes no jump if it is about as
    // warm as the bead is by then.
    if let Some(head_c) = head_c {
        while readings.pop_if(|last| (last[1] - head_c).abs() < 0.6 * jump_k).is_some() {}
    }
}

/// The age before which a position cannot enter the window, by its latest readings alone: it cools no faster
/// from now on than it just did. None unless it is too hot and plainly cooling.
pub(super) fn too_hot_until_s(readings: &[[f64; 2]], noise_k: f64, process: &Process) -> Option<f64> {
    let jump_k = jump_k(noise_k, process);
    let [last_s, last_c] = *readings.last()?;
    let excess_k = last_c - 2.0 * noise_k - process.target.window_c[1];
    let from = readings.iter().rposition(|reading| (reading[1] - last_c).abs() > jump_k)?;
    let cooled = excess_k > 0.0 && readings[from][1] > last_c;
    let wait_s = excess_k / cooling_rate(&readings[from..], 2.0 * noise_k).filter(|_| cooled)?;
    Some(last_s + wait_s.min(PLAIN_REACH * last_s))
}

/// In kelvin per second, positive for cooling; `extra_k` is added to the drop.
fn cooling_rate(readings: &[[f64; 2]], extra_k: f64) -> Option<f64> {
    let [first, .., last] = readings else { return None };
    Some(((first[1] - last[1]).max(0.0) + extra_k) / (last[0] - first[0]))
}

fn last_steps(readings: &[[f64; 2]]) -> &[[f64; 2]] {
    &readings[readings.len().saturating_sub(SLOPE_STEPS + 1)..]
}

/// Splits the readings at every jump.
fn runs(readings: &[[f64; 2]], jump_k: f64) -> Vec<Range<usize>> {
    let mut runs = Vec::new();
    let mut start = 0;
    for (index, [before, after]) in (1..).zip(readings.array_windows()) {
        let drop_k = before[1] - after[1];
        let too_steep = || {
            // A run's first step can only be compared with the next ones, which are rightly less steep.
            let steepest_k_s =
                cooling_rate(last_steps(&readings[start..index]), 0.0).map(|rate| 1.5 * rate).or_else(|| {
                    cooling_rate(&readings[index..readings.len().min(index + 2)], 0.0).map(|rate| 3.0 * rate)
                });
            steepest_k_s.is_some_and(|rate| drop_k > jump_k + rate * (after[0] - before[0]))
        };
        if drop_k < -jump_k || (drop_k > jump_k && too_steep()) {
            runs.push(start..index);
            start = index;
        }
    }
    if start < readings.len() {
        runs.push(start..readings.len());
    }
    runs
}

/// How many of a run's first readings are too level for the cooling that follows them. A head makes no
/// jump as it leaves if the bead is about as warm by then.
fn level_start(run: &[[f64; 2]], jump_k: f64) -> Option<usize> {
    let [first_s, first_c] = *run.first()?;
    let below = |jumps: f64| run.iter().position(|reading| reading[1] < first_c - jumps * jump_k);
    let level = below(0.75)?;
    let after = &run[level..below(3.0).map_or(run.len(), |index| index + 1)];
    let expected_k = cooling_rate(after, -0.25 * jump_k)? * (run[level][0] - first_s);
    (expected_k > 2.5 * jump_k && expected_k > 2.0 * (first_c - run[level][1])).then_some(level)
}

/// Whether a reading after a gap can be the same bead again.
fn resumes(kept: &[[f64; 2]], [age_s, celsius]: [f64; 2], jump_k: f64) -> bool {
    let (Some(last), Some(rate_k_s)) = (kept.last(), cooling_rate(last_steps(kept), 0.25 * jump_k)) else {
        return false;
    };
    (-0.5 * jump_k..0.5 * jump_k + rate_k_s * (age_s - last[0])).contains(&(last[1] - celsius))
}

/// Whether a position has stopped cooling while the layer goes on, as under a head that is about as warm
/// as the bead was when it parked.
pub(super) fn stalled(
    readings: &[[f64; 2]],
    typical_c: impl Fn(f64) -> f64,
    noise_k: f64,
    process: &Process,
) -> bool {
    let late = &readings[readings.len() / 2..];
    let ends = late.len() / 3;
    if ends == 0 {
        return false;
    }
    let mean = |part: &[[f64; 2]], column: usize| {
        part.iter().map(|reading| reading[column]).sum::<f64>() / ends as f64
    };
    let (from, to) = (&late[..ends], &late[late.len() - ends..]);
    let expected_k = typical_c(mean(from, 0)) - typical_c(mean(to, 0));
    let telling_k = 7.0 * noise_k / (ends as f64).sqrt() + process.kelvin(0.01);
    expected_k > telling_k && mean(from, 1) - mean(to, 1) < 0.25 * expected_k
}
