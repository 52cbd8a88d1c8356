//! A recorded heat-up, and OSQP's answers to the same steps. The benchmark shares it.

use std::io::Write;
use std::process::{Command, Stdio};

use layerloop_control::{Mpc, MpcSettings, MpcState};
use serde_json::{Value, json};

use crate::bed::{Bed, DT_S, FULL_V, model, paper};

pub const SETPOINT_C: f64 = 150.0;

pub struct Step {
    pub readings_c: Vec<f64>,
    pub limits_v: Vec<[f64; 2]>,
    pub state: MpcState,
}

pub struct Answer {
    pub times_s: Vec<f64>,
    pub unsolved: u64,
    /// From our plan, over every move of every step.
    pub largest_difference_v: f64,
}

/// 120 s from 100 °C with a hot corner. Two heaters are capped from 10 to 20 s, and powder is spread at 80 s.
pub fn heat_up(limit_c: [f64; 2]) -> (MpcSettings, Vec<Step>) {
    let settings = MpcSettings { limit_c, ..paper(9) };
    let (mut mpc, mut bed) = (Mpc::new(&model(3), &settings).unwrap(), Bed::new(&model(3), 1.1, 1.3));
    bed.celsius[0] = 140.0;
    let step = |index: usize| {
        if index == 400 {
            bed.celsius.iter_mut().for_each(|celsius| *celsius -= 30.0);
        }
        let (readings_c, mut limits_v) = (bed.read(), vec![FULL_V; 9]);
        if (50..100).contains(&index) {
            (limits_v[1], limits_v[8]) = ([0.0, 2.0], [1.0, 1.0]);
        }
        bed.heat(&mpc.step(SETPOINT_C, &readings_c, DT_S, &limits_v), DT_S);
        Step { readings_c, limits_v, state: mpc.state().clone() }
    };
    let steps = (0..600).map(step).collect();
    (settings, steps)
}

/// Solves every `stride`th step at each tolerance. `None` without Python.
pub fn osqp(
    settings: &MpcSettings,
    steps: &[Step],
    stride: usize,
    tolerances: &[f64],
) -> Option<Vec<Answer>> {
    let Some(python) = std::env::var_os("LAYERLOOP_PYTHON") else {
        println!("SKIPPED: set LAYERLOOP_PYTHON to a Python with OSQP");
        return None;
    };
    let problems = steps.iter().enumerate().step_by(stride).map(|(index, Step { limits_v, state, .. })| {
        json!({
            "errors_k": state.errors_k, "glow_v": state.glow_v, "disturbances_k_per_s": state.disturbances_k_per_s,
            "steady_v": state.steady_v, "limits_v": limits_v,
            "previous_v": index.checked_sub(1).map_or(&[0.0; 9][..], |before| &steps[before].state.plan_v[..9]),
        })
    });
    let model = model(3);
    let run = json!({
        "lag_s": model.lag_s, "loss_per_s": model.loss_per_s, "gains": model.gain_k_per_v_s,
        "step_s": settings.step_s, "horizon": settings.horizon, "moves": settings.moves,
        "move_weight": settings.move_weight, "drive_weight": settings.drive_weight,
        "output_weights": settings.output_weights,
        "limit_k": settings.limit_c[1].is_finite().then(|| settings.limit_c.map(|limit_c| limit_c - SETPOINT_C)),
        "tolerances": tolerances, "steps": Vec::from_iter(problems),
    });
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/osqp_mpc.py");
    let mut child = Command::new(python)
        .env("OPENBLAS_NUM_THREADS", "1")
        .arg(script)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(run.to_string().as_bytes()).unwrap();
    let answers: Vec<Value> = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    let answer = |mut answer: Value| {
        let theirs: Vec<Vec<f64>> = serde_json::from_value(answer["plans_v"].take()).unwrap();
        let ours: Vec<f64> =
            steps.iter().step_by(stride).flat_map(|step| step.state.plan_v.clone()).collect();
        let theirs = theirs.concat();
        assert_eq!(ours.len(), theirs.len());
        Answer {
            times_s: serde_json::from_value(answer["times_s"].take()).unwrap(),
            unsolved: answer["unsolved"].as_u64().unwrap(),
            largest_difference_v: ours.iter().zip(theirs).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max),
        }
    };
    Some(answers.into_iter().map(answer).collect())
}
