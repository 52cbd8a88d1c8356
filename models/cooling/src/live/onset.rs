//! When the camera first shows each bead, where that is far from what the schedule says.
//!
//! A bead can show before its time, and the layer below can still show after it. Either way the next layer
//! will do the same, so the ages that matter count from what the camera shows.

use layerloop_stats as stats;

use super::Process;
use super::pool::MIN_POSITIONS;
use super::screen::screen;
use super::surface::{RISE, Surface};

/// If less than this share of the positions that were read show a bead, those are mistaken too.
const MIN_SEEN: f64 = 0.12;
/// Beads whose first readings are within this share of the span of the hottest were seen new.
const FRESH: f64 = 0.08;
/// Nor is a bead new that has cooled this share of the way to its best temperature.
const STALE: f64 = 0.6;
/// An early bead has cooled by this share of the span when it is due.
const COOLED: f64 = 0.02;
/// The last bead has shown within this share of the laying time after the layer's end.
const LAG: f64 = 0.25;
/// So many readings after the layer's end show that no other bead is on its way.
const OUTLASTING: usize = 3;

/// What a position showed before it was due.
enum Early {
    Nothing,
    /// The layer below, whose last reading is left as the position's first.
    Below,
    /// Its own bead, with this first reading.
    Bead([f64; 2]),
}

/// Leaves each track with its bead's readings, and returns by how much their ages were cut.
pub(super) fn find_beads(
    tracks: &mut [Vec<[f64; 2]>],
    surface: &Surface,
    noise_k: f64,
    late_s: f64,
    process: &Process,
) -> Vec<f64> {
    let laying_s = [surface.first_laid_s(), surface.last_laid_s()];
    let (mut read, mut below, mut seen) = (0, 0, 0);
    for (readings, track) in tracks.iter_mut().zip(&surface.tracks) {
        let early = take_early(readings, laying_s.map(|at_s| at_s - track.laid_s), process);
        let from_below = matches!(early, Early::Below);
        read += usize::from(readings.len() > usize::from(from_below));
        below += usize::from(from_below);
        let late_s = if matches!(early, Early::Bead(_)) { f64::NEG_INFINITY } else { late_s };
        screen(readings, from_below, noise_k, late_s, process);
        seen += usize::from(!readings.is_empty());
        if let (Early::Bead(first), false) = (early, readings.is_empty()) {
            readings.insert(0, first);
        }
    }
    if seen < MIN_POSITIONS.min(tracks.len()) || (seen as f64) < MIN_SEEN * read as f64 {
        tracks.iter_mut().for_each(Vec::clear);
    }
    let delays_s = delays_s(tracks, 2 * below > read, process).unwrap_or_else(|| vec![0.0; tracks.len()]);
    for (readings, delay_s) in tracks.iter_mut().zip(&delays_s) {
        readings.iter_mut().for_each(|reading| reading[0] -= delay_s);
        readings.retain(|reading| reading[0] >= 0.0);
    }
    delays_s
}

/// `laying_s` is the layer's start and end, as ages.
fn take_early(readings: &mut Vec<[f64; 2]>, [began_s, ended_s]: [f64; 2], process: &Process) -> Early {
    let due = readings.partition_point(|reading| reading[0] < 0.0);
    let Some(last) = due.checked_sub(1) else { return Early::Nothing };
    let rises = |&index: &usize| readings[index][1] > readings[index - 1][1] + process.kelvin(RISE);
    let shown_s = ended_s + LAG * (ended_s - began_s);
    let next = (due..readings.len()).find(rises);
    let covered = next.is_some_and(|index| readings[index][0] <= shown_s);
    let outlasts = readings.iter().filter(|reading| reading[0] > ended_s).count() >= OUTLASTING;
    let new = (1..due).rfind(rises).or((outlasts && !covered).then_some(0));
    // A hot head comes early too, but it does not cool.
    let cooled = readings[new.unwrap_or(0)][1] - readings[last][1] > process.kelvin(COOLED);
    let (early, kept) = match new {
        Some(first) if cooled && !covered => {
            (Early::Bead(readings[first]), due..next.unwrap_or(readings.len()))
        }
        None if cooled || readings[last][1] < stale_c(process) => (Early::Below, last..readings.len()),
        _ => (Early::Nothing, due..readings.len()),
    };
    *readings = readings[kept].to_vec();
    early
}

fn stale_c(Process { material, target }: &Process) -> f64 {
    material.deposition_c - STALE * (material.deposition_c - target.best_c)
}

/// Ages count from the first readings if most beads were seen new, and either early or at very different ages.
/// Late beads keep the median age that the schedule gives them, since the nozzle does come back by the schedule.
/// `maybe_late` says that most positions still showed the layer below when they were due.
fn delays_s(tracks: &[Vec<[f64; 2]>], maybe_late: bool, process: &Process) -> Option<Vec<f64>> {
    let mut firsts_c: Vec<_> = tracks.iter().filter_map(|readings| Some(readings.first()?[1])).collect();
    let new_c = stats::quantile(&mut firsts_c, 0.75)?;
    let fresh_k = process.kelvin(FRESH);
    let onset_s = |readings: &Vec<[f64; 2]>| {
        readings.first().filter(|first| (first[1] - new_c).abs() < fresh_k).map(|first| first[0])
    };
    let mut onsets_s: Vec<_> = tracks.iter().filter_map(onset_s).collect();
    if new_c < stale_c(process) || 4 * onsets_s.len() < 3 * firsts_c.len() {
        return None;
    }
    let usual_s = stats::median(onsets_s.iter().copied())?;
    if usual_s >= 0.0 {
        // A head hides some beads for longer than others, but those then show cooler.
        let stays_fresh_s = |readings: &Vec<[f64; 2]>| {
            let [first_s, first_c] = *readings.first()?;
            Some(readings.iter().find(|reading| reading[1] < first_c - fresh_k)?[0] - first_s)
        };
        let fresh_s = stats::median(tracks.iter().filter_map(stays_fresh_s))?;
        onsets_s.iter_mut().for_each(|onset_s| *onset_s = (*onset_s - usual_s).abs());
        stats::quantile(&mut onsets_s, 0.75).filter(|&apart_s| maybe_late && apart_s > fresh_s)?;
    }
    // A position that was not seen new is as early or late as the last one that was.
    let mut last_s = tracks.iter().find_map(onset_s)?;
    let delay_s = |readings| {
        last_s = onset_s(readings).unwrap_or(last_s);
        last_s - usual_s.max(0.0)
    };
    Some(tracks.iter().map(delay_s).collect())
}
