//! PID gains from an experiment, by Skogestad's SIMC rule with a slower closed loop than his tightest.

use crate::identify::{noise_cost, two_lags};
use crate::pid::FILTER_SHARE;
use crate::{Gains, Identified, IdentifyError, Log};

const LEAST_FIT_PERCENT: f64 = 50.0;
/// Noise on the reading may shake the drive by this share of the largest input in the log, as an RMS.
const NOISE_SHARE: f64 = 0.13;
/// The derivative cancels this share of the fast lag. The rest counts as delay, as does the sampling.
const CANCELLED: f64 = 0.75;

/// Gains for a controller that steps every `period_s`, and the model of two lags and a delay behind them.
/// The log may be of a step, a relay or a PRBS, and may end long before the plant settles.
pub fn tune_pid(log: &Log, period_s: f64) -> Result<(Gains, Identified), IdentifyError> {
    let found = two_lags(log)?;
    let (&[_, sum, product], true) =
        (found.model.denominator.as_slice(), found.fit_percent >= LEAST_FIT_PERCENT)
    else {
        return Err(IdentifyError::PoorFit { fit_percent: found.fit_percent });
    };
    let fast_s = 2.0 / (sum + (sum * sum - 4.0 * product).max(0.0).sqrt());
    let slow_s = 1.0 / (product * fast_s);
    // The rate of rise for a unit of input. A short log fixes this well, though neither of its two parts.
    let slope = found.model.gain() / slow_s;
    if slope <= 0.0 {
        return Err(IdentifyError::Reversed);
    }
    let (lead_s, period_s) = (CANCELLED * fast_s, period_s.max(0.0));
    let delay_s = found.model.delay_s + fast_s - lead_s + period_s;
    let largest_input = log.input.iter().fold(0.0, |largest, input| input.abs().max(largest));
    let noise_gain = 1.0 + lead_s / (FILTER_SHARE * lead_s + period_s);
    let quiet_s = noise_gain * noise(log, &found) / (NOISE_SHARE * largest_input * slope);
    // The closed loop's time constant is 1.5 delays, or longer if noise demands it. This is that plus the delay.
    let response_s = (2.5 * delay_s).max(quiet_s);
    let reset_s = slow_s.min(4.0 * response_s);
    // The rule is for a PI and a PD in series. Multiplying them out gives the form of `Gains`.
    let factor = 1.0 + lead_s / reset_s;
    Ok((Gains { kp: factor / (slope * response_s), ti_s: reset_s * factor, td_s: lead_s / factor }, found))
}

/// The RMS noise of a reading, from the change between rows, which leaves out the model's own slow errors.
fn noise(log: &Log, found: &Identified) -> f64 {
    let errors: Vec<f64> =
        log.output.iter().zip(&found.simulated).map(|(real, model)| real - model).collect();
    (noise_cost(&errors) / errors.len() as f64).sqrt()
}
