//! Whether there is a track: two opposite steps in brightness, which run along the scan on either side of it.

use super::grid::{Grid, Sums, spread};

const SLICE_ROWS: usize = 12;
/// A step is the difference of the means over this many columns to each side.
const REACHES_PX: [usize; 3] = [4, 8, 12];
/// In standard deviations: what one slice can add, what each edge needs, and what both need together.
const SLICE_SIGMAS: f32 = 4.0;
const EDGE_SIGMAS: f32 = 2.2;
const TRACK_SIGMAS: f32 = 5.2;
/// Of the powder's brightness. Rounding to 8 bits alone makes steps like this.
const LEAST_NOISE: f32 = 5e-4;

#[derive(Clone, Copy, Debug)]
pub struct Band {
    /// In the strip's columns.
    pub edges: [f32; 2],
    pub contrast: f32,
    /// How far it stands above the noise, to choose between candidates.
    pub strength: f32,
}

impl Band {
    pub fn width(&self) -> f32 {
        self.edges[1] - self.edges[0]
    }

    pub fn find(even: &Grid) -> Option<Self> {
        let sums = Sums::of(even);
        let found = REACHES_PX.into_iter().filter_map(|reach| Self::at_reach(&sums, reach));
        found.max_by(|a, b| a.strength.total_cmp(&b.strength))
    }

    fn at_reach(sums: &Sums, reach: usize) -> Option<Self> {
        let count = (sums.rows / SLICE_ROWS).max(1);
        let step = |column: usize, slice: usize| {
            let rows = slice * sums.rows / count..(slice + 1) * sums.rows / count;
            let [before, after] =
                [column - reach, column].map(|from| sums.total(&rows, &(from..from + reach)));
            let seen = before[1].min(after[1]) > 0.4 * (reach * rows.len()) as f32;
            if seen { after[0] / after[1] - before[0] / before[1] } else { f32::NAN }
        };
        let columns = reach..sums.columns.saturating_sub(reach);
        let steps: Vec<f32> = columns.flat_map(|at| (0..count).map(move |slice| step(at, slice))).collect();
        // The noise is measured, not assumed, because grains make neighbouring pixels alike. A track's own edges
        // swell it, but cancel between two slices, which sets a ceiling.
        let changes = steps.chunks(count).flat_map(|steps| steps.windows(2).map(|pair| pair[1] - pair[0]));
        let ceiling = if count > 2 { 0.85 * spread(changes) } else { f32::MAX };
        let noise = spread(steps.iter().copied()).min(ceiling).max(LEAST_NOISE);
        let score = |steps: &[f32], most: f32| {
            let known = steps.iter().filter(|step| !step.is_nan());
            known.map(|step| (step / noise).clamp(-most, most)).sum::<f32>() / (count as f32).sqrt()
        };
        let raw: Vec<f32> = steps.chunks(count).map(|steps| score(steps, f32::MAX)).collect();
        let capped: Vec<f32> = steps.chunks(count).map(|steps| score(steps, SLICE_SIGMAS)).collect();
        // Streaks from the recoater, and light that the fit missed, do not average out along the scan.
        let streaks = spread(capped.iter().copied()).clamp(1.0, 1.45);
        let middle = sums.columns as f32 / 2.0 - reach as f32;
        let mut best: Option<Self> = None;
        for left in 0..raw.len().min(middle as usize) {
            let slack = 6.0 + 0.4 * (middle - left as f32);
            let opposite = 2.0 * middle - left as f32;
            let first = ((opposite - slack) as usize).max(left + reach).max(middle as usize);
            for right in first..((opposite + slack) as usize).min(raw.len()) {
                let (sign, strength) = (raw[left].signum(), (raw[left] - raw[right]).abs());
                let [rise, fall] = [capped[left], -capped[right]].map(|score| sign * score / streaks);
                let clear = rise.min(fall) > EDGE_SIGMAS && (rise + fall) / 2.0_f32.sqrt() > TRACK_SIGMAS;
                if clear && best.is_none_or(|best| strength > best.strength) {
                    let contrast = sign * strength * noise / 2.0 / (count as f32).sqrt();
                    best =
                        Some(Self { edges: [left, right].map(|at| (at + reach) as f32), contrast, strength });
                }
            }
        }
        best
    }
}
