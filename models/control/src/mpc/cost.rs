//! The cost of a plan of drives, laid out as `[move][heater]`.
//!
//! All lamps share one lag, so an output feels a move only through one number, its gains times the drives. Its
//! share of the Hessian is therefore a moves × moves matrix times the outer product of its gains.

use super::MpcSettings;
use crate::banded::{Banded, add_scaled, dot};
use crate::bed_model::{BedModel, Passage};
use crate::qp::Objective;

/// The weight of a kelvin beyond a temperature limit, as a multiple of the largest output weight.
const LIMIT_WEIGHT: f64 = 100.0;

#[derive(Clone, Debug)]
struct Output {
    gains: Vec<f64>,
    weight: f64,
    passage: Passage,
    /// `[step][move]`: the kelvin that a move adds for each K/s that it drives. The last move holds to the end.
    response_s: Vec<Vec<f64>>,
    /// The error after each step, were the drives zero.
    unforced_k: Vec<f64>,
}

/// Half of Σ weight e² + limit weight (excess of e)² + move weight (Δu)² + drive weight (u − steady u)².
#[derive(Clone, Debug)]
pub(super) struct Cost {
    outputs: Vec<Output>,
    heaters: usize,
    moves: usize,
    move_weight: f64,
    drive_weight: f64,
    limit_weight: f64,
    /// Where no temperature is beyond its limit.
    hessian: Banded,
    /// The temperature limits, less the setpoint.
    pub limit_k: [f64; 2],
    pub previous_v: Vec<f64>,
    pub steady_v: Vec<f64>,
}

impl Output {
    fn errors_k(&self, plan_v: &[f64]) -> impl Iterator<Item = (f64, &Vec<f64>)> {
        let driven: Vec<f64> =
            plan_v.chunks(self.gains.len()).map(|drives| dot(drives, &self.gains)).collect();
        self.unforced_k
            .iter()
            .zip(&self.response_s)
            .map(move |(unforced, row)| (unforced + dot(row, &driven), row))
    }

    /// Adds the curvature of `weight` e² at the steps whose responses are `rows`, among the unknowns in `free`.
    fn add_curvature(&self, hessian: &mut Banded, free: &[usize], rows: &[&Vec<f64>], weight: f64) {
        let Some(moves) = rows.first().map(|row| row.len()) else { return };
        let mut between = vec![vec![0.0; moves]; moves];
        for row in rows {
            between
                .iter_mut()
                .zip(*row)
                .for_each(|(sums, response)| add_scaled(sums, weight * response, row));
        }
        let heaters = self.gains.len();
        let unknowns: Vec<_> = free.iter().map(|i| (i / heaters, self.gains[i % heaters])).collect();
        for (row, &(turn, gain)) in unknowns.iter().enumerate() {
            let between = &between[turn];
            for (entry, &(other_turn, other_gain)) in hessian.row_mut(row).iter_mut().zip(&unknowns) {
                *entry += between[other_turn] * gain * other_gain;
            }
        }
    }
}

impl Cost {
    pub fn new(model: &BedModel, settings: &MpcSettings, heaters: usize) -> Self {
        let &MpcSettings { step_s, horizon, moves, move_weight, drive_weight, .. } = settings;
        let size = moves * heaters;
        let (mut hessian, all) = (Banded::zeros(size, size), Vec::from_iter(0..size));
        let mut outputs = Vec::new();
        for ((gains, &loss_per_s), &weight) in
            model.gain_k_per_v_s.iter().zip(&model.loss_per_s).zip(&settings.output_weights)
        {
            let passage = Passage::new(loss_per_s, model.lag_s, step_s);
            let mut states = vec![[0.0; 2]; moves];
            let respond = |step: usize| {
                let each = states.iter_mut().enumerate().map(|(turn, state)| {
                    *state = passage.advance(*state, f64::from(turn == step.min(moves - 1)));
                    state[0]
                });
                each.collect()
            };
            let response_s = (0..horizon).map(respond).collect();
            let output =
                Output { gains: gains.clone(), weight, passage, response_s, unforced_k: vec![0.0; horizon] };
            output.add_curvature(&mut hessian, &all, &Vec::from_iter(&output.response_s), weight);
            outputs.push(output);
        }
        for i in 0..size {
            hessian.add(i, i, move_weight + drive_weight);
            if let Some(before) = i.checked_sub(heaters) {
                hessian.add(before, before, move_weight);
                hessian.add(i, before, -move_weight);
            }
        }
        Self {
            outputs,
            heaters,
            moves,
            move_weight,
            drive_weight,
            limit_weight: LIMIT_WEIGHT * settings.output_weights.iter().copied().fold(0.0, f64::max),
            hessian,
            limit_k: [f64::NEG_INFINITY, f64::INFINITY],
            previous_v: vec![0.0; heaters],
            steady_v: vec![0.0; heaters],
        }
    }

    pub fn is_strictly_convex(&self) -> bool {
        self.hessian.clone().cholesky().is_some()
    }

    pub fn start_from(&mut self, errors_k: &[f64], disturbances_k_per_s: &[f64], glow_v: &[f64]) {
        for ((output, &error_k), &disturbance) in
            self.outputs.iter_mut().zip(errors_k).zip(disturbances_k_per_s)
        {
            let mut state = [error_k, dot(&output.gains, glow_v) + disturbance];
            for unforced_k in &mut output.unforced_k {
                state = output.passage.advance(state, disturbance);
                *unforced_k = state[0];
            }
        }
    }

    fn excess_k(&self, error_k: f64) -> f64 {
        error_k - error_k.max(self.limit_k[0]).min(self.limit_k[1])
    }
}

impl Objective for Cost {
    fn value(&self, plan_v: &[f64], gradient: &mut [f64]) -> f64 {
        let mut twice = 0.0;
        for (i, drive_v) in plan_v.iter().enumerate() {
            let before = i.checked_sub(self.heaters);
            let move_v = drive_v - before.map_or_else(|| self.previous_v[i], |before| plan_v[before]);
            let extra_v = drive_v - self.steady_v[i % self.heaters];
            twice += self.move_weight * move_v * move_v + self.drive_weight * extra_v * extra_v;
            gradient[i] = self.move_weight * move_v + self.drive_weight * extra_v;
            if let Some(before) = before {
                gradient[before] -= self.move_weight * move_v;
            }
        }
        let mut slopes = vec![0.0; self.moves];
        for output in &self.outputs {
            slopes.fill(0.0);
            for (error_k, row) in output.errors_k(plan_v) {
                let excess_k = self.excess_k(error_k);
                twice += output.weight * error_k * error_k + self.limit_weight * excess_k * excess_k;
                add_scaled(&mut slopes, output.weight * error_k + self.limit_weight * excess_k, row);
            }
            gradient
                .chunks_mut(self.heaters)
                .zip(&slopes)
                .for_each(|(part, &slope)| add_scaled(part, slope, &output.gains));
        }
        0.5 * twice
    }

    fn hessian(&self, plan_v: &[f64], free: &[usize]) -> Banded {
        let mut hessian = self.hessian.select(free);
        for output in &self.outputs {
            let beyond = output.errors_k(plan_v).filter(|&(error_k, _)| self.excess_k(error_k) != 0.0);
            output.add_curvature(
                &mut hessian,
                free,
                &Vec::from_iter(beyond.map(|(_, row)| row)),
                self.limit_weight,
            );
        }
        hessian
    }
}
