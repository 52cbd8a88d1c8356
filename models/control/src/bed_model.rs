//! A powder bed under lamps, linearised at its setpoint, and its fit to a logged experiment.

use crate::banded::{Banded, add_scaled, dot};
use crate::qp::{Outcome, Quadratic, minimise_in_box};

/// The corner of the fit's low-pass filter. Near a bed's own loss rate, it leaves the camera's noise white.
const FILTER_PER_S: f64 = 0.05;
const LAG_RANGE_S: [f64; 2] = [0.05, 30.0];
/// Offset, drift, and the unknown starting states of the bed and of the lamps.
const TRENDS: usize = 4;

/// de/dt = −loss e + B w + d and lag dw/dt = u − w, where e is each output's distance from the setpoint, u each
/// heater's drive, w its glow in volts, and d whatever else heats or cools the output.
#[derive(Clone, Debug)]
pub struct BedModel {
    pub lag_s: f64,
    /// One for each output.
    pub loss_per_s: Vec<f64>,
    /// B as `[output][heater]`: the view factors.
    pub gain_k_per_v_s: Vec<Vec<f64>>,
}

/// What a unit rate of heating adds in `dt_s` while `loss_per_s` drains it.
pub(crate) fn held_rise_s(loss_per_s: f64, dt_s: f64) -> f64 {
    let drained = loss_per_s * dt_s;
    if drained < 1e-12 { dt_s } else { -(-drained).exp_m1() / loss_per_s }
}

/// The exact passage of time for one output under a held drive.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Passage {
    /// The share of the error that remains.
    pub kept: f64,
    pub held_s: f64,
    /// The share of the gap between glow and drive that remains.
    pub glow_kept: f64,
    /// Like `held_s`, for heating that fades with that gap.
    fading_s: f64,
}

impl Passage {
    pub fn new(loss_per_s: f64, lag_s: f64, dt_s: f64) -> Self {
        let fade_per_s = lag_s.max(1e-9).recip();
        let (kept, glow_kept) = ((-loss_per_s * dt_s).exp(), (-fade_per_s * dt_s).exp());
        let fading_s = kept.max(glow_kept) * held_rise_s((fade_per_s - loss_per_s).abs(), dt_s);
        Self { kept, held_s: held_rise_s(loss_per_s, dt_s), glow_kept, fading_s }
    }

    /// Advances `[error in K, heating in K/s]` while the heating tends to `driven_k_per_s`.
    pub fn advance(&self, [error_k, heating]: [f64; 2], driven_k_per_s: f64) -> [f64; 2] {
        let gap = heating - driven_k_per_s;
        [
            self.kept * error_k + self.held_s * driven_k_per_s + self.fading_s * gap,
            driven_k_per_s + self.glow_kept * gap,
        ]
    }
}

impl BedModel {
    /// Fits a log in which every heater switches in its own pattern. `volts` and `celsius` have a row for each
    /// sample, and a drive holds until the next sample.
    ///
    /// Also gives the fit in percent, 100 (1 − ‖y − ŷ‖ / ‖y‖) in free simulation over all outputs. Offset, drift
    /// and the starting state are first taken out of both, so the model earns nothing by them.
    pub fn fit(time_s: &[f64], volts: &[Vec<f64>], celsius: &[Vec<f64>]) -> Result<(BedModel, f64), String> {
        let log = Log::new(time_s, volts, celsius)?;
        let [mut low, mut high] = LAG_RANGE_S.map(f64::ln);
        let mut best = (f64::INFINITY, low);
        // Each round looks between the neighbours of the best lag so far.
        for points in [12, 6, 6, 6] {
            let spacing = (high - low) / f64::from(points);
            for ln_lag in (0..points).map(|point| low + spacing * (f64::from(point) + 0.5)) {
                let (_, misfit) = log.fit_with_lag(ln_lag.exp())?;
                if misfit < best.0 {
                    best = (misfit, ln_lag);
                }
            }
            (low, high) = (best.1 - spacing, best.1 + spacing);
        }
        let (model, _) = log.fit_with_lag(best.1.exp())?;
        let percent = log.fit_percent(&model)?;
        Ok((model, percent))
    }

    /// The number of heaters, if the model is usable.
    pub(crate) fn checked_heaters(&self) -> Result<usize, String> {
        let (losses, gains) = (&self.loss_per_s, &self.gain_k_per_v_s);
        let heaters = gains.first().map_or(0, Vec::len);
        if heaters == 0 || gains.iter().any(|row| row.len() != heaters) {
            return Err(
                "the bed model needs a row of gains for each output, with a gain for each heater".into()
            );
        }
        if losses.len() != gains.len() {
            let (losses, rows) = (losses.len(), gains.len());
            return Err(format!(
                "the bed model has {losses} losses and {rows} rows of gains: give one of each per output"
            ));
        }
        if !gains.iter().flatten().chain(losses).chain([&self.lag_s]).all(|&x| x >= 0.0 && x.is_finite()) {
            return Err("the bed model's lag, losses and gains must be finite and not negative".into());
        }
        if gains.iter().flatten().all(|&gain| gain == 0.0) {
            return Err("every gain in the bed model is zero: check the heaters and identify it again".into());
        }
        Ok(heaters)
    }
}

/// An experiment as one series for each signal, each less its mean.
struct Log {
    age_s: Vec<f64>,
    volts: Vec<Vec<f64>>,
    kelvin: Vec<Vec<f64>>,
    /// `kelvin` through 1 / (s + `FILTER_PER_S`).
    filtered: Vec<Vec<f64>>,
}

impl Log {
    fn new(time_s: &[f64], volts: &[Vec<f64>], celsius: &[Vec<f64>]) -> Result<Self, String> {
        let samples = time_s.len();
        let (volts, kelvin) = (centred(volts, samples, "drive")?, centred(celsius, samples, "temperature")?);
        let needed = 5 * (volts.len() + TRENDS + 1);
        if samples < needed {
            return Err(format!(
                "the log has {samples} samples and needs at least {needed}: run the experiment for longer"
            ));
        }
        if let Some(at) =
            time_s.windows(2).position(|pair| !(pair[1] > pair[0] && (pair[1] - pair[0]).is_finite()))
        {
            return Err(format!("time must increase through the log, and does not at sample {}", at + 2));
        }
        // Each heater needs a hundredth of its variance to itself, and more than rounding leaves of a constant.
        let own = |a: usize, b: usize| {
            dot(&volts[a], &volts[b]) * if a == b { 0.99 } else { 1.0 } - f64::from(a == b) * 1e-9
        };
        if let Some(heater) =
            (1..=volts.len()).find(|&count| Banded::from_fn(count, count, own).cholesky().is_none())
        {
            return Err(format!(
                "heater {heater} never switches on its own in the log: give each heater its own pattern"
            ));
        }
        let filter = |series: &Vec<f64>| {
            let steps = time_s.windows(2).zip(series.windows(2)).scan(0.0, |state, (time_s, pair)| {
                *state += held_rise_s(FILTER_PER_S, time_s[1] - time_s[0])
                    * (0.5 * (pair[0] + pair[1]) - FILTER_PER_S * *state);
                Some(*state)
            });
            std::iter::once(0.0).chain(steps).collect()
        };
        let filtered = kelvin.iter().map(filter).collect();
        Ok(Self { age_s: time_s.iter().map(|t| t - time_s[0]).collect(), volts, kelvin, filtered })
    }

    /// An output's course from rest, when the drives would heat it at `driven` without their lag.
    fn response(&self, loss_per_s: f64, lag_s: f64, driven: &[f64]) -> Vec<f64> {
        let steps = self.age_s.windows(2).zip(driven).scan([0.0; 2], |state, (age_s, &driven)| {
            *state = Passage::new(loss_per_s, lag_s, age_s[1] - age_s[0]).advance(*state, driven);
            Some(state[0])
        });
        std::iter::once(0.0).chain(steps).collect()
    }

    fn trends(&self, loss_per_s: f64, lag_s: f64) -> [Vec<f64>; TRENDS] {
        let shapes: [&dyn Fn(f64) -> f64; TRENDS] =
            [&|_| 1.0, &|t| t, &|t| (-loss_per_s * t).exp(), &|t| (-t / lag_s).exp()];
        shapes.map(|shape| self.age_s.iter().map(|&t| shape(t)).collect())
    }

    /// With F = 1 / (s + a), the model reads y = B F w + (a − loss) F y + trends, which is linear in B and the
    /// loss and needs no derivative of a noisy reading. Gives the sum of squared residuals too.
    fn fit_with_lag(&self, lag_s: f64) -> Result<(BedModel, f64), String> {
        let heaters = self.volts.len();
        let glows = self.volts.iter().map(|volts| self.response(FILTER_PER_S, lag_s, volts));
        let shared: Vec<_> = glows.chain(self.trends(FILTER_PER_S, lag_s)).collect();
        let (last, shared_gram) = (shared.len(), gram(&shared));
        let mut bounds = vec![[0.0, f64::INFINITY]; heaters];
        bounds.extend([[f64::NEG_INFINITY, f64::INFINITY]; TRENDS]);
        bounds.push([f64::NEG_INFINITY, FILTER_PER_S]);
        let mut model = BedModel { lag_s, loss_per_s: Vec::new(), gain_k_per_v_s: Vec::new() };
        let mut misfit = 0.0;
        for (kelvin, filtered) in self.kelvin.iter().zip(&self.filtered) {
            let column = |i: usize| shared.get(i).unwrap_or(filtered);
            let entry = |a, b| {
                if a < last { shared_gram.get(a, b) } else { ridged(a == b, dot(filtered, column(b))) }
            };
            let linear = (0..=last).map(|i| -dot(column(i), kelvin)).collect();
            let cost = Quadratic { hessian: Banded::from_fn(last + 1, last, entry), linear };
            let mut found = vec![0.0; last + 1];
            if minimise_in_box(&cost, &bounds, &mut found, 1e-7, 50 + heaters) == Outcome::IllPosed {
                return Err(UNFIT.into());
            }
            // At the minimum xᵀ H x = −linearᵀ x.
            misfit += dot(kelvin, kelvin) + dot(&cost.linear, &found);
            model.loss_per_s.push(FILTER_PER_S - found[last]);
            model.gain_k_per_v_s.push(found[..heaters].to_vec());
        }
        Ok((model, misfit))
    }

    fn fit_percent(&self, model: &BedModel) -> Result<f64, String> {
        let (mut missed, mut total) = (0.0, 0.0);
        for ((kelvin, gains), &loss_per_s) in
            self.kelvin.iter().zip(&model.gain_k_per_v_s).zip(&model.loss_per_s)
        {
            let mut driven = vec![0.0; kelvin.len()];
            gains.iter().zip(&self.volts).for_each(|(&gain, volts)| add_scaled(&mut driven, gain, volts));
            let mut residual = self.response(loss_per_s, model.lag_s, &driven);
            add_scaled(&mut residual, -1.0, kelvin);
            let trends = self.trends(loss_per_s, model.lag_s);
            let factor = gram(&trends).cholesky().ok_or(UNFIT)?;
            let beyond_trends = |series: &[f64]| {
                let along: Vec<_> = trends.iter().map(|trend| dot(trend, series)).collect();
                (dot(series, series) - dot(&along, &factor.solve(along.clone()))).max(0.0)
            };
            missed += beyond_trends(&residual);
            total += beyond_trends(kelvin);
        }
        if total < 1e-9 || model.checked_heaters().is_err() {
            return Err("no temperature in the log follows a heater: check the heaters and the camera".into());
        }
        Ok(100.0 * (1.0 - (missed / total).sqrt()))
    }
}

const UNFIT: &str = "the log's numbers are too large to fit: check that they are seconds, volts and °C";

/// Two trends can coincide, and a slightly heavier diagonal keeps the equations solvable then.
fn ridged(diagonal: bool, product: f64) -> f64 {
    if diagonal { product * (1.0 + 1e-9) + 1e-12 } else { product }
}

fn gram(columns: &[Vec<f64>]) -> Banded {
    Banded::from_fn(columns.len(), columns.len(), |a, b| ridged(a == b, dot(&columns[a], &columns[b])))
}

fn centred(rows: &[Vec<f64>], samples: usize, what: &str) -> Result<Vec<Vec<f64>>, String> {
    let width = rows.first().map_or(0, Vec::len);
    if rows.len() != samples || width == 0 || rows.iter().any(|row| row.len() != width) {
        return Err(format!(
            "the log needs the same number of {what}s, at least one, at each of its {samples} times"
        ));
    }
    if let Some(at) = rows.iter().position(|row| !row.iter().all(|value| value.is_finite())) {
        return Err(format!("a {what} is missing at sample {} of the log: leave that sample out", at + 1));
    }
    let series = |column: usize| {
        let mean = rows.iter().map(|row| row[column]).sum::<f64>() / samples as f64;
        rows.iter().map(|row| row[column] - mean).collect()
    };
    Ok((0..width).map(series).collect())
}
