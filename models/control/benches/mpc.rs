//! The time for one step of Jiang's MPC (9 zones, horizons 30 and 12) through a heat-up, beside OSQP.
#![allow(clippy::unwrap_used)]

#[path = "../tests/mpc/bed.rs"]
mod bed;
#[path = "../tests/mpc/peer.rs"]
mod peer;

use std::hint::black_box;
use std::time::Instant;

use layerloop_control::{Mpc, Outcome};

const ROUNDS: usize = 5;
/// OSQP's default tolerance and one at which it has converged, each with its number of runs.
const TOLERANCES: [(f64, usize); 2] = [(1e-3, ROUNDS), (1e-7, 1)];

fn summary(mut times_s: Vec<f64>) -> String {
    times_s.sort_by(f64::total_cmp);
    format!(
        "median {:.2} ms, worst {:.2} ms",
        times_s[times_s.len() / 2] * 1e3,
        times_s[times_s.len() - 1] * 1e3
    )
}

/// Each step's best time over the rounds, which leaves out the scheduler's pauses.
fn best(rounds: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    rounds.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a.min(b)).collect()).unwrap()
}

fn main() {
    println!(
        "600 steps, each the best of up to {ROUNDS} runs. Ours is the whole step; OSQP's is its warm-started solve alone."
    );
    for (name, limit_c) in [
        ("the paper's limits, 100 to 170 °C", [100.0, 170.0]),
        ("tight limits, 100 to 151 °C", [100.0, 151.0]),
        ("no temperature limits", [f64::NEG_INFINITY, f64::INFINITY]),
    ] {
        let (settings, steps) = peer::heat_up(limit_c);
        let round = |_| {
            let mut mpc = Mpc::new(&bed::model(3), &settings).unwrap();
            let timed = steps.iter().map(|step| {
                let start = Instant::now();
                black_box(mpc.step(peer::SETPOINT_C, &step.readings_c, bed::DT_S, &step.limits_v));
                start.elapsed().as_secs_f64()
            });
            timed.collect()
        };
        let iterations = steps.iter().map(|step| match step.state.outcome {
            Some(Outcome::Solved { iterations }) => iterations,
            other => panic!("a step ended as {other:?}"),
        });
        let ours = summary(best((0..ROUNDS).map(round)));
        println!("{name}: {ours}, at most {} iterations", iterations.max().unwrap());
        for (tolerance, rounds) in TOLERANCES {
            let runs = peer::osqp(&settings, &steps, 1, &vec![tolerance; rounds]);
            let Some(runs) = runs else { break };
            let (unsolved, difference_v) = (runs[0].unsolved, runs[0].largest_difference_v);
            let times = summary(best(runs.into_iter().map(|run| run.times_s)));
            println!(
                "  OSQP {tolerance:.0e}  {times}, {rounds} run(s), {unsolved} unsolved, plans differ by at most {difference_v:.1e} V"
            );
            if rounds == ROUNDS {
                println!("An MPC step for nine zones, {name} | {ours} | OSQP, warm-started | {times}");
            }
        }
    }
}
