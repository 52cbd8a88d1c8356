//! Learning control, judged by the true positions of simulated axes.
#![allow(clippy::unwrap_used)]

mod axes;
mod geometry;
mod servo;

use layerloop_control::TransferFunction;
use layerloop_control::learning::{Law, LearnError, Learner, Trial, rms};

use self::axes::{Axis, Machine, STEP_S, rhombus, sprung};
use self::servo::Servo;

fn thesis(noise_mm: f64) -> Machine {
    Machine::new(Servo::DESAI.map(Axis::Thesis), rhombus(400, 0, 0.0), noise_mm)
}

/// The path waits before it moves, since no command can mend what happens within an axis's delay.
fn other(axes: [Axis; 2]) -> Machine {
    Machine::new(axes, rhombus(400, 20, 0.0), 0.02)
}

#[track_caller]
fn assert_learns(name: &str, machine: &Machine, learner: &Learner, trials: usize) {
    let errors_mm = machine.learn(learner, trials).errors_mm;
    let later_mm = errors_mm[6..].iter().copied().fold(0.0, f64::max);
    println!(
        "{name}: first {:.3} mm, sixth {:.3} mm, then at most {later_mm:.3} mm",
        errors_mm[0], errors_mm[5]
    );
    assert!(errors_mm[5] < errors_mm[0] / 20.0 && later_mm < 1.1 * errors_mm[5], "{name}: {errors_mm:.4?}");
}

macro_rules! six_trials_cut_the_error_to_a_twentieth_and_fifty_more_keep_it {
    ($($name:ident: $machine:expr,)*) => {$(
        #[test]
        fn $name() {
            assert_learns(stringify!($name), &$machine, &Learner::default(), 56);
        }
    )*};
}

six_trials_cut_the_error_to_a_twentieth_and_fifty_more_keep_it! {
    the_thesis_axes: thesis(0.02),
    resonant_axes: other([sprung(25.0, 0.05, 1.0, 0.0, 0), sprung(14.0, 0.15, 1.0, 0.0, 0)]),
    delayed_axes: other([sprung(20.0, 0.7, 1.0, 0.0, 6), sprung(30.0, 1.0, 1.0, 0.0, 12)]),
    axes_that_start_the_wrong_way: other([sprung(30.0, 0.7, 1.0, -3.0, 0), sprung(20.0, 0.9, 1.0, -2.0, 1)]),
    axes_with_the_wrong_gain_far_from_zero: Machine {
        settles: true,
        desired_mm: rhombus(400, 0, 200.0),
        ..other([sprung(20.0, 0.7, 0.8, 0.0, 0), sprung(30.0, 2.0, 1.3, 0.0, 0)])
    },
}

#[test]
fn so_it_goes_with_no_noise_a_wait_at_the_first_command_a_ripple_or_fine_rows() {
    let slow = [sprung(400.0, 0.5, 1.0, 0.0, 20), sprung(300.0, 1.0, 1.0, 0.0, 0)];
    for (name, machine) in [
        ("no noise", thesis(0.0)),
        ("waiting", Machine { settles: true, ..thesis(0.0) }),
        ("ripple", Machine { ripple_mm: 0.5, ..thesis(0.02) }),
        ("fine rows", Machine::new(slow, rhombus(8000, 200, 0.0), 0.02)),
    ] {
        assert_learns(name, &machine, &Learner::default(), 9);
    }
}

fn modelled(period: f64, damping: f64) -> Learner {
    let lag_s = period * STEP_S / std::f64::consts::TAU;
    let denominator = vec![lag_s * lag_s, 2.0 * damping * lag_s, 1.0];
    let model = TransferFunction { numerator: vec![1.0], denominator, delay_s: 2.0 * STEP_S };
    Learner { law: Law::NormOptimal { model: Some(model), cutoff_hz: None }, ..Learner::default() }
}

#[test]
fn a_given_model_may_be_a_fifth_wrong() {
    let machine = other([sprung(24.0, 0.6, 1.0, 0.0, 2), sprung(17.0, 0.8, 0.9, 0.0, 2)]);
    assert_learns("given model", &machine, &modelled(20.0, 0.7), 30);
}

#[test]
fn the_command_keeps_its_limits_and_the_error_still_never_rises() {
    let machine = Machine { noise_mm: 0.0, ..other([sprung(20.0, 0.7, 1.0, 0.0, 2); 2]) };
    let learner = Learner { travel_mm: [-50.0, 50.0], shift_mm: 3.5, ..modelled(20.0, 0.7) };
    let run = machine.learn(&learner, 5);
    for (command_mm, desired_mm) in run.command_mm.iter().flatten().zip(machine.desired_mm.iter().flatten()) {
        assert!(command_mm.abs() <= 50.0 && (command_mm - desired_mm).abs() <= 3.5 + 1e-9);
    }
    assert!(run.errors_mm.is_sorted_by(|a, b| *b < 1.001 * a), "{:?}", run.errors_mm);
    assert!(run.errors_mm[4] < 0.3 * run.errors_mm[0], "{:?}", run.errors_mm);
}

#[test]
fn a_lower_cutoff_gives_a_smoother_command_and_a_larger_error() {
    let machine = other([sprung(20.0, 0.7, 1.0, 0.0, 2); 2]);
    let [low, high] = [3.0, 15.0].map(|hz| {
        let law = Law::NormOptimal { model: None, cutoff_hz: Some(hz) };
        let run = machine.learn(&Learner { law, ..Learner::default() }, 4);
        let bends: Vec<f64> = run.command_mm[0].windows(3).map(|it| it[0] - 2.0 * it[1] + it[2]).collect();
        [rms(&bends), run.errors_mm[3]]
    });
    assert!(low[0] < 0.5 * high[0] && low[1] > 2.0 * high[1], "{low:?} {high:?}");
}

#[test]
fn the_thesis_feedback_is_stable_and_its_two_gain_law_diverges() {
    let machine = thesis(0.0);
    for ((servo, axis), path_mm) in Servo::DESAI.iter().zip(machine.axes).zip(&machine.desired_mm) {
        let (closed, stepped) = (servo.follow(path_mm[0], path_mm), axis.run(path_mm[0], path_mm));
        assert!(closed.iter().zip(stepped).all(|(a, b)| (a - b).abs() < 1e-6));
        assert!((servo.follow(0.0, &[1.0; 400])[399] - 1.0).abs() < 1e-6);
    }
    let errors_mm =
        machine.learn(&Learner { law: Law::TwoGain([0.9, 0.1]), ..Learner::default() }, 20).errors_mm;
    println!("two-gain: {errors_mm:.3?}");
    assert!(errors_mm[5] > errors_mm[0] / 20.0 && errors_mm[19] > errors_mm[0], "{errors_mm:?}");
}

#[test]
fn a_trial_that_teaches_nothing_is_refused_and_an_axis_at_rest_is_left_alone() {
    let [path_mm, _] = rhombus(400, 0, 0.0);
    let next = |learner: &Learner, desired_mm: &[f64], measured_mm: &[f64]| {
        learner.next(&Trial { step_s: STEP_S, desired_mm, command_mm: desired_mm, measured_mm })
    };
    let (plain, still_mm) = (Learner::default(), [7.0; 400]);
    let reversed_mm: Vec<f64> = path_mm.iter().map(|mm| -mm).collect();
    let noise_mm: Vec<f64> = (0..400).map(|row| 7.0 + 0.02 * f64::from(row * row).sin()).collect();
    assert_eq!(next(&plain, &path_mm, &still_mm).unwrap_err(), LearnError::FlatOutput);
    for measured_mm in [&reversed_mm, &noise_mm] {
        assert!(matches!(next(&plain, &path_mm, measured_mm), Err(LearnError::PoorFit(_))));
    }
    assert_eq!(next(&plain, &path_mm, &[f64::NAN; 400]).unwrap_err(), LearnError::BadValue);
    assert_eq!(next(&plain, &path_mm[..5], &path_mm[..5]).unwrap_err(), LearnError::TooFewRows(5));
    assert_eq!(next(&modelled(20.0, -0.1), &path_mm, &path_mm).unwrap_err(), LearnError::BadModel);
    assert_eq!(next(&plain, &still_mm, &noise_mm).unwrap().command_mm, still_mm);
    let perfect = next(&plain, &path_mm, &path_mm).unwrap().command_mm;
    assert!(perfect.iter().zip(&path_mm).all(|(a, b)| (a - b).abs() < 1e-3));
}

#[test]
fn a_measurement_that_turns_before_its_command_is_refused_but_not_a_noisy_or_eager_axis() {
    let [path_mm, _] = rhombus(400, 20, 0.0);
    let lagging_mm = sprung(20.0, 0.7, 1.0, 0.0, 0).run(path_mm[0], &path_mm);
    // The axis lags by 5 rows, and the sensor's clock is 15 out.
    let early_mm: Vec<f64> = (0..400_usize).map(|row| lagging_mm[(row + 15).min(399)]).collect();
    let trial = Trial { step_s: STEP_S, desired_mm: &path_mm, command_mm: &path_mm, measured_mm: &early_mm };
    for learner in [Learner::default(), modelled(20.0, 0.7)] {
        assert_eq!(learner.next(&trial).unwrap_err(), LearnError::LeadsCommand(10.0 * STEP_S));
    }
    // Feed-forward puts the first of these 3 rows ahead on every slope.
    let honest = other([sprung(20.0, 0.7, 1.0, 8.0, 0), sprung(20.0, 0.7, 1.0, 5.0, 0)]);
    for noise_mm in [0.0, 0.02, 2.0] {
        Machine { noise_mm, ..honest.clone() }.learn(&Learner::default(), 2);
    }
}
