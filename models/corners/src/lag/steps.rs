//! Duan's step test (Eq. 39): a track whose flow steps up after a third of its length, and down after two.

use super::{ROUND_BLOB, line};
use layerloop_stats::quantile;
use layerloop_toolpath::Along;

const LAGS_S: [f64; 2] = [0.002, 3.0];
const PIECES: u32 = 300;
const FEWEST_ROWS: usize = 3;

#[derive(Clone, Debug)]
pub struct StepTrack {
    pub speed_mm_s: f64,
    /// The distance from its start, and the width there, in any order.
    pub widths_mm: Vec<[f64; 2]>,
}

#[derive(Clone, Debug)]
pub struct StepFit {
    pub lag_s: f64,
    /// By how many widths the blob makes the bead trail. It takes two speeds to tell that from the lag.
    pub blob: Option<f64>,
    /// The share of the widths' spread that the fit explains.
    pub fit_percent: f64,
    /// For each track: its narrow and its wide width, and the fitted curve.
    pub levels_mm: Vec<[f64; 2]>,
    pub curves: Vec<Along>,
}

impl StepTrack {
    /// Whether enough of each third is there.
    pub fn is_whole(&self, length_mm: f64) -> bool {
        let rows =
            |third| self.widths_mm.iter().filter(|row| (3.0 * row[0] / length_mm) as u32 == third).count();
        (0..3).all(|third| rows(third) >= FEWEST_ROWS)
    }

    /// How far the width has got from the narrow to the wide one.
    fn response(&self, length_mm: f64, [narrow_mm, wide_mm]: [f64; 2], lag_s: f64, blob: f64) -> Along {
        let piece_mm = length_mm / f64::from(PIECES);
        let (lag_mm, mut flow, mut share) = (lag_s * self.speed_mm_s, 0.0, 0.0);
        let kept = (-piece_mm / lag_mm).exp();
        let knot = |piece: u32| {
            let fed = f64::from(u8::from(3 * piece / PIECES == 1));
            let before = flow;
            flow = fed + (flow - fed) * kept;
            let blob_mm = blob * (narrow_mm + share * (wide_mm - narrow_mm));
            share += ((before + flow) / 2.0 - share) * (piece_mm / (blob_mm + piece_mm / 2.0)).min(1.0);
            [f64::from(piece + 1) * piece_mm, share]
        };
        Along((0..PIECES).map(knot).collect())
    }
}

/// The least of a function with one valley, and where it is.
fn least([mut low, mut high]: [f64; 2], cost: impl Fn(f64) -> f64) -> (f64, f64) {
    for _ in 0..12 {
        let (middle, aside) = ((low + high) / 2.0, (high - low) / 50.0);
        if cost(middle - aside) < cost(middle + aside) { high = middle + aside } else { low = middle - aside }
    }
    (cost((low + high) / 2.0), (low + high) / 2.0)
}

/// The steps may lie a little aside of where they should, as the paper's `t0` allows. An error names the cause.
pub fn fit_steps(tracks: &[StepTrack], length_mm: f64) -> Result<StepFit, String> {
    if tracks.is_empty() || !tracks.iter().all(|track| track.is_whole(length_mm)) {
        return Err(format!("each third of the {length_mm} mm track needs {FEWEST_ROWS} or more widths"));
    }
    let rows = || tracks.iter().flat_map(|track| track.widths_mm.iter().copied());
    let mut widths_mm: Vec<f64> = rows().map(|row| row[1]).collect();
    let about_mm = [0.1, 0.9].map(|share| quantile(&mut widths_mm, share).unwrap_or(0.0));
    let has_speeds = tracks.iter().any(|track| (track.speed_mm_s / tracks[0].speed_mm_s).ln().abs() > 0.3);

    let responses = |lag_s: f64, blob: f64| -> Vec<Along> {
        tracks.iter().map(|track| track.response(length_mm, about_mm, lag_s, blob)).collect()
    };
    let lines = |responses: &[Along], shift_mm: f64| -> Vec<[f64; 3]> {
        let fit = |(track, response): (&StepTrack, &Along)| {
            let points: Vec<_> =
                track.widths_mm.iter().map(|row| [response.at(row[0] - shift_mm), row[1]]).collect();
            line(points.iter().copied())
        };
        tracks.iter().zip(responses).map(fit).collect()
    };
    let by_shift = |responses: &[Along]| {
        least([-0.1 * length_mm, 0.1 * length_mm], |mm| lines(responses, mm).iter().map(|line| line[2]).sum())
    };
    let by_lag = |blob: f64| least(LAGS_S.map(f64::ln), |lag| by_shift(&responses(lag.exp(), blob)).0);
    let blob = has_speeds.then(|| least([0.0, 2.0 * ROUND_BLOB], |blob| by_lag(blob).0).1);
    let lag_s = by_lag(blob.unwrap_or(0.0)).1.exp();
    let responses = responses(lag_s, blob.unwrap_or(0.0));
    let (left, shift_mm) = by_shift(&responses);
    let lines = lines(&responses, shift_mm);

    let fit_percent = 100.0 * (1.0 - (left / line(rows().map(|row| [0.0, row[1]]))[2]).sqrt());
    if !(fit_percent > 50.0 && lines.iter().all(|[narrow_mm, step_mm, _]| *step_mm > 0.05 * narrow_mm.abs()))
    {
        let [up_mm, down_mm] = [1.0, 2.0].map(|thirds| thirds * length_mm / 3.0);
        return Err(format!("the widths do not step up at {up_mm:.1} mm and down at {down_mm:.1} mm"));
    }
    if tracks.iter().all(|track| lag_s * track.speed_mm_s > length_mm / 3.0) {
        return Err("the width does not settle between the steps; use a longer track".into());
    }
    let curve = |(response, [narrow_mm, step_mm, _]): (&Along, &[f64; 3])| {
        Along(response.0.iter().map(|[mm, share]| [mm + shift_mm, narrow_mm + share * step_mm]).collect())
    };
    Ok(StepFit {
        lag_s,
        blob,
        fit_percent,
        levels_mm: lines.iter().map(|[narrow_mm, step_mm, _]| [*narrow_mm, narrow_mm + step_mm]).collect(),
        curves: responses.iter().zip(&lines).map(curve).collect(),
    })
}
