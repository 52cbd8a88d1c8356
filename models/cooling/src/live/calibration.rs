//! Keeps the intervals honest, by how the forecasts of recent layers really did.

use layerloop_stats as stats;

use super::forecast::Forecast;

const LAYERS: usize = 8;
/// Half the width of a two-sided 95 % interval, in standard deviations.
pub(super) const SDS_95: f64 = 1.96;
/// A forecast is scored on the readings between these shares of a layer time after it was made.
const HORIZON: [f64; 2] = [0.35, 0.65];
/// Scores kept of one layer.
const SCORES: usize = 400;
/// A few good layers do not prove that the next holds no surprise, nor does one bad one spoil all.
const FACTOR_LIMITS: [f64; 2] = [0.15, 25.0];
const PROVEN_LAYERS: usize = 3;
const HELD_SHARE: f64 = 0.95;
/// A quantile of a few past layers holds less of the next than it did of them. So this share of each layer's
/// shortfall is added to the quantile's level, up to a limit.
const SHORTFALL_GAIN: f64 = 0.25;
const MOST_ADDED: f64 = 0.04;

/// How many readings were compared with a 95 % interval forecast half a layer earlier, and how many of
/// them it held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    pub checked: u64,
    pub inside: u64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Calibration {
    /// By layer and reading: the factor on the model's variance that would just have held the reading.
    needed: Vec<Vec<f64>>,
    added_level: f64,
    pub coverage: Coverage,
}

impl Calibration {
    /// Scores a forecast made at `made_s` against the readings in a later one of the same layer.
    pub fn score(&mut self, early: &Forecast, made_s: f64, layer_time_s: f64, later: &Forecast) {
        let horizon_s = made_s + HORIZON[0] * layer_time_s..made_s + HORIZON[1] * layer_time_s;
        let (mut needed, inside_before) = (Vec::new(), self.coverage.inside);
        for (then, now) in early.positions.iter().zip(&later.positions).filter(|(then, _)| !then.rogue) {
            for &[age_s, celsius] in
                now.readings.iter().filter(|reading| horizon_s.contains(&(now.laid_s + reading[0])))
            {
                let (forecast_c, own_k2, shared_k2) = early.at_age(then, age_s);
                let sd_k = (celsius - forecast_c).abs() / SDS_95;
                self.coverage.checked += 1;
                self.coverage.inside += u64::from(sd_k <= early.reading_sd_k(own_k2 + shared_k2));
                needed.push((sd_k * sd_k - early.noise_k().powi(2)) / (own_k2 + shared_k2));
            }
        }
        if !needed.is_empty() {
            let shortfall = HELD_SHARE - (self.coverage.inside - inside_before) as f64 / needed.len() as f64;
            self.added_level = (self.added_level + SHORTFALL_GAIN * shortfall).clamp(0.0, MOST_ADDED);
            self.needed.push(needed.iter().copied().step_by(needed.len().div_ceil(SCORES)).collect());
        }
        if self.needed.len() > LAYERS {
            self.needed.remove(0);
        }
    }

    pub fn variance_factor(&self) -> f64 {
        let level = HELD_SHARE + self.added_level;
        let Some(needed) = stats::quantile(&mut self.needed.concat(), level) else { return 1.0 };
        // The positions of a layer err together, so each layer is one trial; the model counts as another.
        let layers = self.needed.len() as f64;
        let least = if self.needed.len() < PROVEN_LAYERS { 1.0 } else { FACTOR_LIMITS[0] };
        ((layers * needed.max(0.0) + 1.0) / (layers + 1.0)).clamp(least, FACTOR_LIMITS[1])
    }
}
