//! The readings of one layer, in bounded memory.

use layerloop_stats as stats;

use super::Process;

/// When a position has this many readings, every other one is dropped and the rate is halved.
const MAX_READINGS: usize = 48;
/// Kept from before a position is due: the two sides of the last rise, and the latest.
const EARLY_READINGS: usize = 3;
/// A reading nearer to ambient than this share of the way to the window is the bed or the head.
const COLDEST_SHARE: f64 = 0.35;
/// Readings below the window are kept up to this multiple of the age at which the position left it.
/// Beyond that they would only crowd out the ages that matter, as in a long pause.
const COLD_AGE_FACTOR: f64 = 2.5;
/// A step up by this share of the span is something new in the window, whatever the noise.
pub(super) const RISE: f64 = 0.08;

/// The positions of one layer and what was read at them. Times are on one clock and are kept as given,
/// so that ages follow when the moments of laying are revised.
#[derive(Clone, Debug)]
pub struct Surface {
    pub(super) layer: u32,
    pub(super) tracks: Vec<Track>,
    process: Process,
}

#[derive(Clone, Debug)]
pub(super) struct Track {
    pub mm: [f64; 2],
    pub laid_s: f64,
    covered_s: f64,
    /// Time and temperature.
    readings: Vec<[f64; 2]>,
    spacing_s: f64,
    last_warm_s: f64,
}

impl Surface {
    pub(super) fn new(layer: u32, positions_mm: impl Iterator<Item = [f64; 2]>, process: Process) -> Self {
        let track = |mm| Track {
            mm,
            laid_s: f64::INFINITY,
            covered_s: f64::INFINITY,
            readings: Vec::new(),
            spacing_s: 0.0,
            last_warm_s: f64::NEG_INFINITY,
        };
        Self { layer, tracks: positions_mm.map(track).collect(), process }
    }

    /// When each position was laid, or is expected to be.
    pub fn set_laid(&mut self, times_s: impl IntoIterator<Item = f64>) {
        self.tracks.iter_mut().zip(times_s).for_each(|(track, time_s)| track.laid_s = time_s);
    }

    /// When the next layer covered each position, or is expected to.
    pub fn set_covered(&mut self, times_s: impl IntoIterator<Item = f64>) {
        self.tracks.iter_mut().zip(times_s).for_each(|(track, time_s)| track.covered_s = time_s);
    }

    /// Whether a position is laid and not yet covered.
    pub fn exposed(&self, position: usize, at_s: f64) -> bool {
        self.tracks.get(position).is_some_and(|track| (track.laid_s..track.covered_s).contains(&at_s))
    }

    /// Also takes readings from before a position is due: they tell its bead from the layer below.
    pub fn record(&mut self, position: usize, at_s: f64, celsius: f64) {
        let Process { material, target } = self.process;
        let low_c = target.window_c[0];
        let Some(track) = self.tracks.get_mut(position) else { return };
        if at_s >= track.covered_s || !celsius.is_finite() {
            return;
        }
        let plastic = celsius > material.ambient_c + COLDEST_SHARE * (low_c - material.ambient_c);
        if at_s < track.laid_s {
            if plastic || track.readings.is_empty() {
                track.push_early([at_s, celsius], self.process.kelvin(RISE));
            }
            return;
        }
        if celsius >= low_c {
            track.last_warm_s = at_s;
        }
        let age_s = at_s - track.laid_s;
        let useful = plastic
            && age_s <= COLD_AGE_FACTOR * (track.last_warm_s - track.laid_s).min(target.max_layer_time_s);
        if useful && track.readings.last().is_none_or(|last| at_s > last[0] + track.spacing_s) {
            track.push([at_s, celsius]);
        }
    }

    /// The start of the layer.
    pub(super) fn first_laid_s(&self) -> f64 {
        self.tracks.iter().map(|track| track.laid_s).fold(f64::INFINITY, f64::min)
    }

    /// Its end.
    pub(super) fn last_laid_s(&self) -> f64 {
        self.tracks.iter().map(|track| track.laid_s).fold(f64::NEG_INFINITY, f64::max)
    }
}

impl Track {
    fn push_early(&mut self, reading: [f64; 2], rise_k: f64) {
        let full = self.readings.len() >= EARLY_READINGS;
        match self.readings.as_mut_slice() {
            [.., last] if reading[1] > last[1] + rise_k => self.readings = vec![*last, reading],
            [.., last] if full => *last = reading,
            _ => self.readings.push(reading),
        }
    }

    fn push(&mut self, reading: [f64; 2]) {
        self.readings.push(reading);
        // The few readings from before the position was due are all needed, and so is the first one after.
        let early = self.readings.partition_point(|reading| reading[0] < self.laid_s).min(EARLY_READINGS);
        if self.readings.len() - early > MAX_READINGS {
            let due = self.readings.split_off(early);
            self.readings.extend(due.into_iter().step_by(2));
            // The usual gap, since the mean would count a spell without frames. A little less, so that
            // jitter in the frames' times does not skip one.
            let gaps_s: Vec<_> = self.readings[early..].array_windows().map(|[a, b]| b[0] - a[0]).collect();
            self.spacing_s = 0.8 * stats::median(gaps_s.iter().copied()).unwrap_or(0.0);
        }
    }

    /// Age and temperature, until the position was covered. Ages are negative before it was due.
    pub fn by_age(&self) -> Vec<[f64; 2]> {
        let open =
            self.readings.iter().filter(|reading| self.laid_s.is_finite() && reading[0] < self.covered_s);
        open.map(|&[at_s, celsius]| [at_s - self.laid_s, celsius]).collect()
    }
}
