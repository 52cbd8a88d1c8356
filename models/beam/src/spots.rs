//! The spots of one exposure: solve for the field, track it, simulate, and correct until the bounds hold.

use crate::Refusal;
use crate::exposure::{Exposed, Patch, Stop};
use crate::field::{self, Bound, Effort, Field, Outcome, Problem};
use crate::tracker::{Aim, Moves, track};

/// Spots must keep each bound by this much, which covers the simulation's own error. They aim for more.
const MARGIN_K: f32 = 3.0;
const AIMED_MARGIN_K: f32 = 20.0;
/// A pass that misses a bound by this much is not worth correcting, and each later one must miss by far less.
const HOPELESS_K: f32 = 400.0;
/// The field is only the tracker's reference, so it need not be exact.
const EFFORT: Effort = Effort { tolerance: 0.1, most_iterations: 1500 };
/// The mask's mean is aimed this far above its coldest voxel's aim, and a voxel is lifted by this much of its lack.
const LEVEL_K: f32 = 100.0;
const LIFT: f32 = 1.25;
/// By round. A jump spills heat, so an exposure that is short of heat makes fewer.
const PATIENCE: [f32; 4] = [0.8, 1.5, 2.5, 2.0];
/// By attempt and round. A low guard leaves a margin for a real metal, whose heat capacity is lower while it is cool.
/// Near a bound, a small change decides whether spots are found, so a mask is refused only after every attempt.
const GUARDS: [[f32; 3]; 4] = [[0.72, 0.76, 0.88], [0.72, 0.88, 0.88], [0.8, 0.8, 0.8], [0.93, 0.93, 0.93]];
/// Fewer rounds are spent on an exposure that can be made longer instead.
const MOST_ROUNDS: usize = 8;
const FEW_ROUNDS: usize = 2;
/// The shortest exposure is found to within this factor.
const LADDER: f64 = 1.06;

pub type KeepGoing<'a> = &'a (dyn Fn() -> bool + Sync);

pub struct Planned {
    pub stops: Vec<Stop>,
    pub exposed: Exposed,
    /// The field behind it met its tolerance.
    pub solved: bool,
}

impl Patch<'_> {
    fn problem(&self, steps: usize) -> Problem<'_> {
        let (settings, heating_k_s) = (self.settings, self.settings.heating_k_s());
        Problem {
            body: &self.body,
            start: &self.start,
            melt: &self.melt.melts,
            free: &self.free.melts,
            heating_k_s: [heating_k_s; 2],
            step_s: 1e-6 * f64::from(settings.step_us),
            steps,
            solidus_k: self.above_plate(settings.material.solidus_k),
            liquidus_k: self.above_plate(settings.material.liquidus_k),
            cap_k: settings.cap_k.map(|cap_k| self.above_plate(cap_k)),
        }
    }

    /// For an ideal field.
    pub fn fewest_steps(&self, most: usize) -> Option<usize> {
        field::shortest(&self.problem(most))
    }

    /// The worst bound, and by how much it is missed. That is negative where all are kept with their margin.
    pub fn miss(&self, exposed: &Exposed) -> (Bound, f32) {
        let Problem { solidus_k, liquidus_k, cap_k, .. } = self.problem(0);
        let misses = [
            (Bound::Solidus, exposed.hottest_elsewhere_k - solidus_k),
            (Bound::Cap, cap_k.map_or(f32::NEG_INFINITY, |cap_k| exposed.hottest_k - cap_k)),
        ];
        let worse = |worst: (Bound, f32), other: (Bound, f32)| if other.1 > worst.1 { other } else { worst };
        let (bound, by_k) = misses.into_iter().fold((Bound::Liquidus, liquidus_k - exposed.coldest_k), worse);
        (bound, by_k + MARGIN_K)
    }

    pub fn plan(&self, moves: &Moves, steps: usize, keep_going: KeepGoing) -> Result<Planned, Refusal> {
        self.try_for(moves, steps, MOST_ROUNDS, keep_going)
    }

    fn try_for(
        &self,
        moves: &Moves,
        steps: usize,
        rounds: usize,
        keep_going: KeepGoing,
    ) -> Result<Planned, Refusal> {
        let field = field::solve(&self.problem(steps), &EFFORT, keep_going);
        match field.outcome {
            Outcome::Infeasible { bound, by_k } => {
                Err(Refusal::Infeasible { bound, by_k, least_steps: None })
            }
            Outcome::OutOfTime => Err(Refusal::OutOfTime),
            Outcome::Solved | Outcome::Inaccurate => {
                let mut planned = self.follow(moves, &field, (rounds, GUARDS[0]), keep_going);
                for guards in GUARDS[1..].iter().filter(|_| rounds == MOST_ROUNDS) {
                    if matches!(planned, Err(Refusal::Inaccurate { .. })) {
                        match self.follow(moves, &field, (rounds, *guards), keep_going) {
                            Err(Refusal::Inaccurate { .. }) => {}
                            other => planned = other,
                        }
                    }
                }
                planned
            }
        }
    }

    /// `stretch` is the last ratio of the spots' steps to the ideal field's, where the search begins.
    pub fn plan_shortest(
        &self,
        moves: &Moves,
        most: usize,
        stretch: &mut f64,
        keep_going: KeepGoing,
    ) -> Result<Planned, Refusal> {
        let fewest = self.fewest_steps(most).unwrap_or(most).max(1);
        let mut steps = ((fewest as f64 * *stretch) as usize).clamp(fewest, most);
        loop {
            match self.try_for(moves, steps, if steps < most { FEW_ROUNDS } else { MOST_ROUNDS }, keep_going)
            {
                Err(
                    Refusal::Inaccurate { bound: Bound::Liquidus, by_k }
                    | Refusal::Infeasible { bound: Bound::Liquidus, by_k, .. },
                ) if steps < most => {
                    let short = f64::from(by_k / self.problem(0).liquidus_k);
                    steps = ((steps as f64 * LADDER.max(1.0 + short)).ceil() as usize).min(most);
                }
                planned => {
                    *stretch = (steps as f64 / fewest as f64 / LADDER.sqrt()).clamp(1.0, 1.3);
                    return planned;
                }
            }
        }
    }

    /// The mask is aimed only a little above the liquidus, since heat that must stay inside cannot be spent on
    /// evening the edges. A round that misses a bound lifts the voxels that lag, or lowers that level.
    fn follow(
        &self,
        moves: &Moves,
        field: &Field,
        (rounds, guards): (usize, [f32; 3]),
        keep_going: KeepGoing,
    ) -> Result<Planned, Refusal> {
        let steps = field.shares.len();
        let pixels: Vec<usize> = self.melt.voxels().map(|[x, y]| y * self.melt.width + x).collect();
        let aimed_k = self.problem(0).liquidus_k + AIMED_MARGIN_K;
        let field_end_k =
            pixels.iter().map(|pixel| field.top_k[steps][*pixel]).sum::<f32>() / pixels.len() as f32;
        let (mut shift_k, mut lift_k) = (aimed_k + LEVEL_K - field_end_k, vec![0.0; self.melt.melts.len()]);
        let (mut best, mut nearest) = (None::<Planned>, (Bound::Liquidus, f32::INFINITY));
        // A mask that stays cold because its level was lowered is the fault of the bound that lowered it.
        let mut held_back_by = None;
        let duration_us = self.settings.step_us * steps as u32;
        for round in 0..rounds {
            if !keep_going() {
                return Err(Refusal::OutOfTime);
            }
            let patience = PATIENCE[round.min(PATIENCE.len() - 1)];
            let (stops, exposed) = track(
                self,
                moves,
                &Aim {
                    field_k: &field.top_k,
                    duration_us,
                    shift_k,
                    lift_k: &lift_k,
                    patience,
                    guard: guards[round.min(guards.len() - 1)],
                },
            );
            let (miss, short_k) = (self.miss(&exposed), aimed_k - exposed.coldest_k);
            for ([x, y], pixel) in self.melt.voxels().zip(&pixels) {
                lift_k[*pixel] += LIFT * (aimed_k - exposed.end[self.body.index([x, y, 0])]).max(0.0);
            }
            if miss.0 != Bound::Liquidus && miss.1 > -AIMED_MARGIN_K {
                held_back_by = Some(miss.0).filter(|_| miss.1 > 0.0).or(held_back_by);
                shift_k += short_k.min(-AIMED_MARGIN_K - miss.1);
            }
            if miss.1 < nearest.1 {
                nearest = miss;
                best = (miss.1 <= 0.0).then_some(Planned {
                    stops,
                    exposed,
                    solved: field.outcome == Outcome::Solved,
                });
            }
            let hopeless = nearest.1 > HOPELESS_K / (round + 1) as f32;
            if hopeless || nearest.1 <= if round == 0 { -AIMED_MARGIN_K } else { 0.0 } {
                break;
            }
        }
        best.ok_or(Refusal::Inaccurate { bound: held_back_by.unwrap_or(nearest.0), by_k: nearest.1 })
    }
}
