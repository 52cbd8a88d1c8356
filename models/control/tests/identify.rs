//! Logs are made by adding step responses, which shares nothing with the simulation inside `identify`.
#![allow(clippy::unwrap_used)]

use layerloop_control::{Identified, IdentifyError, Log, TransferFunction, identify};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

fn plant(numerator: &[f64], denominator: &[f64], delay_s: f64) -> TransferFunction {
    TransferFunction { numerator: numerator.into(), denominator: denominator.into(), delay_s }
}

fn tf1() -> [TransferFunction; 3] {
    [[0.01249, 0.2758, 0.01285], [0.01229, 0.2717, 0.01265], [0.0169, 0.353, 0.0174]]
        .map(|[gain, sum, product]| plant(&[gain], &[1.0, sum, product], 0.0))
}

#[derive(Clone)]
struct Recording {
    time_s: Vec<f64>,
    input: Vec<f64>,
    output: Vec<f64>,
}

impl Recording {
    /// From rest at 25 °C, with the input at `before`.
    fn of(plant: &TransferFunction, time_s: Vec<f64>, before: f64, input: impl Fn(f64) -> f64) -> Self {
        let input: Vec<f64> = time_s.iter().copied().map(input).collect();
        let mut output = vec![25.0 + plant.gain() * before; time_s.len()];
        let steps = input.iter().zip([&before].into_iter().chain(&input)).map(|(new, old)| new - old);
        for (row, step) in steps.enumerate().filter(|(_, step)| *step != 0.0) {
            let since_s: Vec<f64> = time_s[row..].iter().map(|at_s| at_s - time_s[row]).collect();
            output[row..]
                .iter_mut()
                .zip(plant.step_response(&since_s))
                .for_each(|(sum, unit)| *sum += step * unit);
        }
        Self { time_s, input, output }
    }

    fn noisy(&self, seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let output =
            self.output.iter().map(|value| value + 0.3 * random.sample::<f64, _>(StandardNormal)).collect();
        Self { output, ..self.clone() }
    }

    fn identify(&self) -> Result<Identified, IdentifyError> {
        identify(&Log { time_s: &self.time_s, input: &self.input, output: &self.output })
    }
}

fn even(rows: u32, dt_s: f64) -> Vec<f64> {
    (0..rows).map(|row| f64::from(row) * dt_s).collect()
}

fn step(at_s: f64, from: f64, to: f64) -> impl Fn(f64) -> f64 {
    move |time_s| if time_s < at_s { from } else { to }
}

fn switching(bit_s: f64, height: f64) -> impl Fn(f64) -> f64 {
    move |time_s| height * f64::from((0xB4E3_26D6_u32 >> ((time_s / bit_s) as u32 % 32)) & 1)
}

/// The largest gap between two step responses, in per cent of the true final value.
fn miss_percent(found: &TransferFunction, truth: &TransferFunction) -> f64 {
    let times_s = [even(200, 0.5), even(50, 100.0)].concat();
    let gaps = found.step_response(&times_s).into_iter().zip(truth.step_response(&times_s));
    100.0 * gaps.map(|(one, other)| (one - other).abs()).fold(0.0, f64::max) / truth.gain().abs()
}

#[test]
fn the_three_tf1_plants_are_recovered_within_2_percent_from_any_shape_of_noisy_log() {
    let mut worst = [0.0_f64; 6];
    for (truth, first_seed) in tf1().iter().zip([0, 100, 200]) {
        let uneven = even(400, 0.5).iter().map(|at_s| at_s + 0.24 * (at_s * 37.0).sin()).collect();
        let logs = [
            Recording::of(truth, even(400, 0.5), 0.0, step(1.0, 0.0, 200.0)),
            Recording::of(truth, even(200, 1.0), 0.0, |_| 200.0),
            Recording::of(truth, even(400, 0.5), 180.0, step(20.0, 180.0, 200.0)),
            Recording::of(truth, uneven, 0.0, step(10.0, 0.0, 50.0)),
            Recording::of(truth, even(400, 1.0), 0.0, switching(15.0, 30.0)),
            Recording::of(truth, even(300, 1.0), 0.0, step(150.0, 100.0, 40.0)),
        ];
        for (shape, log) in logs.iter().enumerate() {
            for seed in first_seed..first_seed + 4 {
                let found = log.noisy(seed).identify().unwrap();
                let miss = miss_percent(&found.model, truth);
                assert!(miss < 2.0, "log {shape}, seed {seed}: {miss} % with {:?}", found.model);
                worst[shape] = worst[shape].max(miss);
            }
        }
    }
    println!("worst miss for each shape of log: {worst:.2?} %");
}

#[test]
fn it_chooses_the_true_order_and_finds_the_delay_and_the_offset() {
    for truth in [
        plant(&[0.05], &[1.0, 0.04], 0.0),
        plant(&[-0.05], &[1.0, 0.04], 47.3),
        plant(&[0.01701, 0.001503], &[1.0, 0.006693], 0.0),
        plant(&[0.09], &[1.0, 0.12, 0.09], 6.5),
        plant(&[-0.08, 0.01], &[1.0, 0.25, 0.01], 0.0),
        plant(&[9.32e-7], &[1.0, 0.023, 0.0005837, 5.364e-6], 0.0),
    ] {
        let found =
            Recording::of(&truth, even(600, 2.0), 0.0, switching(70.0, 200.0)).noisy(1).identify().unwrap();
        let size = |model: &TransferFunction| (model.numerator.len(), model.denominator.len());
        assert_eq!(size(&found.model), size(&truth), "{:?} for {truth:?}", found.model);
        assert!((found.model.delay_s - truth.delay_s).abs() < 0.2, "{:?}", found.model);
        assert!(
            miss_percent(&found.model, &truth) < 2.0 && (found.offset - 25.0).abs() < 0.3,
            "{:?}",
            found.model
        );
    }
}

#[test]
fn a_log_that_begins_while_the_plant_is_moving_is_understood() {
    let [truth, ..] = tf1();
    let mut log = Recording::of(&truth, even(400, 1.0), 150.0, switching(15.0, 30.0)).noisy(2);
    for column in [&mut log.time_s, &mut log.input, &mut log.output] {
        column.drain(..8);
    }
    assert!(miss_percent(&log.identify().unwrap().model, &truth) < 2.0);
}

#[test]
fn noise_earns_neither_a_slow_pole_nor_a_step_at_the_first_row() {
    let plants = tf1();
    for (case, seed) in [(0, 25), (0, 37), (2, 230)] {
        let log = Recording::of(&plants[case], even(400, 0.5), 180.0, step(20.0, 180.0, 200.0));
        assert!(miss_percent(&log.noisy(seed).identify().unwrap().model, &plants[case]) < 2.0);
    }
}

#[test]
fn rows_that_are_held_out_change_the_reported_fit_and_not_the_model() {
    let mut log = Recording::of(&tf1()[0], even(200, 1.0), 0.0, step(5.0, 0.0, 200.0)).noisy(3);
    let clean = log.identify().unwrap();
    log.output[13] += 30.0;
    let spoiled = log.identify().unwrap();
    assert_eq!(spoiled.model, clean.model);
    assert!(spoiled.fit_percent < clean.fit_percent - 5.0 && spoiled.fit_percent < spoiled.whole_fit_percent);
}

#[test]
fn a_long_log_of_a_pulsed_heater_is_thinned_without_harm() {
    let time_s = even(100_000, 0.01);
    let input: Vec<f64> = (0..100_000).map(|row| f64::from(row % 7 < 1 + row / 20_000 % 2 * 4)).collect();
    let lag = |celsius: &mut f64, on: &f64| {
        Some(std::mem::replace(celsius, *celsius + (100.0 * on - *celsius) * 0.01 / 40.0))
    };
    let output = input.iter().scan(0.0, lag).collect();
    let found = Recording { time_s, input, output }.noisy(4).identify().unwrap();
    assert!(miss_percent(&found.model, &plant(&[100.0], &[40.0, 1.0], 0.0)) < 1.0, "{:?}", found.model);
    assert_eq!(found.simulated.len(), 100_000);
}

#[test]
fn a_log_that_cannot_give_a_model_is_refused_with_its_cause() {
    let refusal = |spoil: fn(&mut Recording)| {
        let mut log = Recording::of(&tf1()[0], even(100, 1.0), 0.0, step(5.0, 0.0, 200.0));
        spoil(&mut log);
        log.identify().unwrap_err()
    };
    assert_eq!(refusal(|log| log.input.clear()), IdentifyError::UnequalColumns);
    assert_eq!(refusal(|log| log.time_s.swap(7, 8)), IdentifyError::Unsorted { row: 8 });
    assert_eq!(refusal(|log| log.output[4] = f64::NAN), IdentifyError::BadValue { row: 4 });
    assert_eq!(refusal(|log| log.time_s.fill(3.0)), IdentifyError::NoDuration);
    assert_eq!(refusal(|log| log.input.fill(0.0)), IdentifyError::NoExcitation);
    assert_eq!(refusal(|log| log.output.fill(25.0)), IdentifyError::FlatOutput);
    let only_noise = refusal(|log| *log = Recording { output: vec![25.0; 100], ..log.clone() }.noisy(5));
    assert!(matches!(only_noise, IdentifyError::PoorFit { .. }));
    let empty = identify(&Log { time_s: &[], input: &[], output: &[] });
    assert_eq!(empty.unwrap_err(), IdentifyError::TooFewRows { found: 0 });
}

#[test]
fn wild_logs_give_a_finite_model_or_a_refusal() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    for _ in 0..40 {
        let mut column = || -> Vec<f64> {
            let sizes = [0.0, 1.0, 10_f64.powi(random.random_range(-300..13))];
            let climb =
                |sum: &mut f64, _| Some(std::mem::replace(sum, *sum + sizes[random.random_range(0..3)]));
            (0..24).scan(0.0, climb).collect()
        };
        if let Ok(found) = (Recording { time_s: column(), input: column(), output: column() }).identify() {
            assert!(
                found
                    .simulated
                    .iter()
                    .chain([&found.offset, &found.fit_percent])
                    .all(|value| value.is_finite())
            );
        }
    }
}
