//! Model predictive control of a heated bed, with no steady offset.

mod cost;
mod observer;

use crate::banded::{Banded, add_scaled, dot};
use crate::bed_model::{BedModel, Passage};
use crate::qp::{Outcome, Quadratic, minimise_in_box};
use cost::Cost;
use observer::Observer;

const TOLERANCE_V: f64 = 1e-6;
/// A search that is cut short goes on from where it was at the next step.
const MOST_ITERATIONS: usize = 60;
const MOST_STEPS: usize = 1000;
const MOST_UNKNOWNS: usize = 2000;
/// Nothing that a heater controls is this hot or cold, so such a number is no temperature.
const ABSURD_C: f64 = 1e5;

#[derive(Clone, Debug)]
pub struct MpcSettings {
    pub step_s: f64,
    /// The steps over which temperatures are forecast.
    pub horizon: usize,
    /// The steps at which drives may change. The last drive holds to the horizon.
    pub moves: usize,
    /// The cost of a squared volt of change from one step to the next.
    pub move_weight: f64,
    /// The cost of a squared volt away from the drive that would hold the setpoint.
    pub drive_weight: f64,
    /// The cost of a squared kelvin at each output.
    pub output_weights: Vec<f64>,
    /// Soft limits, which may be infinite: going beyond them costs 100 times the largest output weight.
    pub limit_c: [f64; 2],
}

/// What the latest step believed, and what it planned.
#[derive(Clone, Debug)]
pub struct MpcState {
    pub errors_k: Vec<f64>,
    pub disturbances_k_per_s: Vec<f64>,
    pub glow_v: Vec<f64>,
    pub steady_v: Vec<f64>,
    /// Move after move, each with a drive for every heater.
    pub plan_v: Vec<f64>,
    /// `None` if the step had no setpoint or had never had a reading.
    pub outcome: Option<Outcome>,
}

#[derive(Clone, Debug)]
pub struct Mpc {
    model: BedModel,
    limit_c: [f64; 2],
    setpoint_c: f64,
    /// `None` until the output is first seen.
    observers: Vec<Option<Observer>>,
    cost: Cost,
    /// The cost of the errors at which constant drives would settle, and each output's weight in it.
    settled: Quadratic,
    settled_weights: Vec<f64>,
    /// A slight pull towards the last steady drives, which decides among drives that heat alike.
    settled_pull: f64,
    state: MpcState,
}

impl MpcSettings {
    fn check(&self, outputs: usize, heaters: usize) -> Result<(), String> {
        let mut weights = self.output_weights.iter().chain([&self.move_weight, &self.drive_weight]);
        let [low_c, high_c] = self.limit_c;
        let rules = [
            (
                self.step_s > 0.0 && self.step_s.is_finite(),
                "step must be a positive number of seconds".into(),
            ),
            ((1..=MOST_STEPS).contains(&self.horizon), format!("horizon must be 1 to {MOST_STEPS} steps")),
            ((1..=self.horizon).contains(&self.moves), "moves must number from 1 to its horizon".into()),
            (
                self.moves <= MOST_UNKNOWNS / heaters,
                format!("moves times its {heaters} heaters must be at most {MOST_UNKNOWNS}"),
            ),
            (
                self.output_weights.len() == outputs,
                format!("output weights must number {outputs}, as the model's outputs do"),
            ),
            (
                weights.all(|&weight| weight >= 0.0 && weight.is_finite()),
                "weights must be finite and not negative".into(),
            ),
            (
                self.output_weights.iter().any(|&weight| weight > 0.0),
                "output weights must not all be zero".into(),
            ),
            (
                self.move_weight + self.drive_weight > 0.0,
                "move weight or drive weight must be positive".into(),
            ),
            (low_c < high_c, "lower temperature limit must be below the upper one".into()),
        ];
        rules
            .into_iter()
            .find(|(kept, _)| !kept)
            .map_or(Ok(()), |(_, rule): (_, String)| Err(format!("the MPC's {rule}")))
    }
}

impl Mpc {
    pub fn new(model: &BedModel, settings: &MpcSettings) -> Result<Mpc, String> {
        let (heaters, outputs) = (model.checked_heaters()?, model.loss_per_s.len());
        settings.check(outputs, heaters)?;
        let cost = Cost::new(model, settings, heaters);
        // An output settles at (B u + d) / loss. The floor keeps one that barely loses heat from outweighing all.
        let least_loss_per_s = 0.1 / (settings.step_s * settings.horizon as f64);
        let weigh = |(weight, loss): (&f64, &f64)| weight / loss.max(least_loss_per_s).powi(2);
        let settled_weights: Vec<f64> =
            settings.output_weights.iter().zip(&model.loss_per_s).map(weigh).collect();
        let mut hessian = Banded::from_fn(heaters, heaters, |a, b| {
            model
                .gain_k_per_v_s
                .iter()
                .zip(&settled_weights)
                .map(|(gains, weight)| weight * gains[a] * gains[b])
                .sum()
        });
        let settled_pull = 1e-4 * (0..heaters).map(|i| hessian.get(i, i)).fold(0.0, f64::max);
        (0..heaters).for_each(|i| hessian.add(i, i, settled_pull));
        if !cost.is_strictly_convex() || hessian.clone().cholesky().is_none() {
            return Err(
                "the MPC has no single best drive: check the model's gains, or raise the move weight".into(),
            );
        }
        Ok(Mpc {
            model: model.clone(),
            limit_c: settings.limit_c,
            setpoint_c: 0.0,
            observers: vec![None; outputs],
            cost,
            settled: Quadratic { hessian, linear: Vec::new() },
            settled_weights,
            settled_pull,
            state: MpcState {
                errors_k: vec![0.0; outputs],
                disturbances_k_per_s: vec![0.0; outputs],
                glow_v: vec![0.0; heaters],
                steady_v: vec![0.0; heaters],
                plan_v: vec![0.0; heaters * settings.moves],
                outcome: None,
            },
        })
    }

    /// The drive for each heater, `dt_s` after the last call, whose drives are taken to have been applied.
    ///
    /// A reading that is NaN or absent is hidden, and its forecast stands in. Where a heater's limits cross, the
    /// upper one wins; without two finite limits it gets 0 V. Until there is a setpoint and some reading, every
    /// heater gets its lower limit.
    pub fn step(
        &mut self,
        setpoint_c: f64,
        readings_c: &[f64],
        dt_s: f64,
        limits_v: &[[f64; 2]],
    ) -> Vec<f64> {
        let heaters = self.state.glow_v.len();
        let limit = |heater: usize| match limits_v.get(heater) {
            Some(&[low, high]) if low.is_finite() && high.is_finite() => [low.min(high), high],
            _ => [0.0; 2],
        };
        let limits_v: Vec<_> = (0..heaters).map(limit).collect();
        if dt_s > 0.0 && dt_s.is_finite() {
            self.predict(dt_s);
        }
        let ready = setpoint_c.abs() < ABSURD_C && self.observe(setpoint_c, readings_c);
        self.state.outcome = ready.then(|| self.plan(&limits_v));
        if matches!(self.state.outcome, None | Some(Outcome::IllPosed)) {
            self.state
                .plan_v
                .iter_mut()
                .zip(limits_v.iter().cycle())
                .for_each(|(drive_v, limit)| *drive_v = limit[0]);
        }
        self.cost.previous_v.copy_from_slice(&self.state.plan_v[..heaters]);
        self.cost.previous_v.clone()
    }

    pub fn state(&self) -> &MpcState {
        &self.state
    }

    fn predict(&mut self, dt_s: f64) {
        let (model, drives_v, glow_v) = (&self.model, &self.cost.previous_v, &mut self.state.glow_v);
        for ((observer, gains), &loss_per_s) in
            self.observers.iter_mut().zip(&model.gain_k_per_v_s).zip(&model.loss_per_s)
        {
            if let Some(observer) = observer {
                observer.predict(
                    &Passage::new(loss_per_s, model.lag_s, dt_s),
                    dot(gains, glow_v),
                    dot(gains, drives_v),
                    dt_s,
                );
            }
        }
        let kept = Passage::new(0.0, model.lag_s, dt_s).glow_kept;
        glow_v
            .iter_mut()
            .zip(drives_v)
            .for_each(|(glow_v, drive_v)| *glow_v = drive_v + kept * (*glow_v - drive_v));
    }

    /// False if no output has been seen yet.
    fn observe(&mut self, setpoint_c: f64, readings_c: &[f64]) -> bool {
        let raised_k = setpoint_c - std::mem::replace(&mut self.setpoint_c, setpoint_c);
        for (output, (observer, &loss_per_s)) in
            self.observers.iter_mut().zip(&self.model.loss_per_s).enumerate()
        {
            let error_k = readings_c
                .get(output)
                .filter(|reading| reading.abs() < ABSURD_C)
                .map(|reading| reading - setpoint_c);
            if let Some(observer) = observer {
                observer.raise_setpoint(raised_k, loss_per_s);
                error_k.into_iter().for_each(|error_k| observer.correct(error_k));
            } else {
                *observer = error_k.map(|error_k| Observer::new(error_k, loss_per_s));
            }
        }
        let seen = self.observers.iter().flatten().count();
        if seen == 0 {
            return false;
        }
        // An output that has never been seen is taken to be like the mean of the others.
        let estimates = |part: fn(&Observer) -> f64| {
            let mean = self.observers.iter().flatten().map(part).sum::<f64>() / seen as f64;
            self.observers.iter().map(|observer| observer.as_ref().map_or(mean, part)).collect()
        };
        self.state.errors_k = estimates(|observer| observer.error_k);
        self.state.disturbances_k_per_s = estimates(|observer| observer.disturbance_k_per_s);
        true
    }

    fn plan(&mut self, limits_v: &[[f64; 2]]) -> Outcome {
        let state = &mut self.state;
        self.settled.linear = state.steady_v.iter().map(|drive_v| -self.settled_pull * drive_v).collect();
        for ((gains, weight), disturbance) in
            self.model.gain_k_per_v_s.iter().zip(&self.settled_weights).zip(&state.disturbances_k_per_s)
        {
            add_scaled(&mut self.settled.linear, weight * disturbance, gains);
        }
        if minimise_in_box(&self.settled, limits_v, &mut state.steady_v, TOLERANCE_V, MOST_ITERATIONS)
            == Outcome::IllPosed
        {
            return Outcome::IllPosed;
        }
        self.cost.steady_v.clone_from(&state.steady_v);
        self.cost.limit_k = self.limit_c.map(|limit_c| limit_c - self.setpoint_c);
        self.cost.start_from(&state.errors_k, &state.disturbances_k_per_s, &state.glow_v);
        // Calls come several to a step, so the last plan is a better start as it is than shifted by a move.
        let bounds = limits_v.repeat(state.plan_v.len() / limits_v.len());
        minimise_in_box(&self.cost, &bounds, &mut state.plan_v, TOLERANCE_V, MOST_ITERATIONS)
    }
}
