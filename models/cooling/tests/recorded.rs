//! The paper's figures, and plans from recorded readings.
#![allow(clippy::unwrap_used)]

use layerloop_cooling::{Curve, Material, Plan, PlanError, Target, plan_from_readings};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const MATERIAL: Material = Material { deposition_c: 260.0, ambient_c: 24.0 };
const TARGET: Target = Target {
    best_c: 135.0,
    window_c: [120.0, 150.0],
    confidence: 0.95,
    time_weight: 0.0,
    max_layer_time_s: 900.0,
};

fn table_3_2() -> Curve {
    Curve::from_betas(1.007, -0.01003, MATERIAL)
}

/// None for a temperature that the curve never passes.
fn age_at_s(curve: Curve, celsius: f64) -> Option<f64> {
    let age_s = ((curve.start_c - curve.asymptote_c) / (celsius - curve.asymptote_c)).ln() / curve.rate_per_s;
    (age_s.is_finite() && age_s >= 0.0).then_some(age_s)
}

fn times(count: usize, step_s: f64) -> Vec<f64> {
    (0..count).map(|row| row as f64 * step_s).collect()
}

fn exact(curves: &[Curve], target: Target) -> Plan {
    let times_s = times(120, 1.0);
    let columns: Vec<_> =
        curves.iter().map(|curve| times_s.iter().map(|&t| Some(curve.celsius(t))).collect()).collect();
    plan_from_readings(&times_s, &columns, MATERIAL, target).unwrap()
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} is not within {tolerance} of {expected}");
}

#[test]
fn table_3_2_gives_its_published_temperatures_and_times() {
    let curve = table_3_2();
    assert_near(curve.asymptote_c, 124.40, 0.005);
    assert_near(curve.celsius(260.0), 134.39, 0.005);
    assert_near(age_at_s(curve, 150.0).unwrap(), 166.2, 0.05);
    assert_near(age_at_s(curve, 135.0).unwrap(), 254.1, 0.05);
    assert_eq!(age_at_s(curve, 120.0), None);
}

#[test]
fn table_3_2_is_planned_at_254_s_and_at_225_s_with_a_time_weight_of_1() {
    assert_near(exact(&[table_3_2()], TARGET).layer_time_s, 254.1, 0.05);
    assert_near(exact(&[table_3_2()], Target { time_weight: 1.0, ..TARGET }).layer_time_s, 225.5, 0.05);
}

#[test]
fn a_large_time_weight_stops_at_the_hot_edge_of_the_window() {
    let plan = exact(&[table_3_2()], Target { time_weight: 1000.0, ..TARGET });
    assert!(plan.feasible);
    assert_near(plan.layer_time_s, 166.2, 0.1);
}

#[test]
fn an_asymptote_above_the_window_waits_as_long_as_allowed_and_says_too_hot() {
    let plan = exact(&[Curve { asymptote_c: 160.0, ..table_3_2() }], TARGET);
    assert!(!plan.feasible && plan.misses[0].too_hot);
    assert_near(plan.layer_time_s, 900.0, 1.0);
}

#[test]
fn positions_that_are_never_in_the_window_together_share_the_miss() {
    let curve = |rate_per_s| Curve { start_c: 260.0, asymptote_c: 40.0, rate_per_s };
    let plan = exact(&[curve(0.004), curve(0.008)], TARGET);
    assert!(!plan.feasible);
    let mut misses: Vec<_> = plan.misses.iter().map(|miss| (miss.position, miss.too_hot)).collect();
    misses.sort_unstable();
    assert_eq!(misses, [(0, true), (1, false)]);
}

#[test]
fn noise_spikes_and_a_parked_head_leave_the_plan_alone_at_any_time_scale() {
    // In the later seeds the fit starts far from the truth, and its first step overshoots.
    for seed in (0..60).chain([279, 1043, 2242, 2824, 2849, 6066]) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let scale = [1.0, 0.01, 30.0][seed as usize % 3];
        let head_c = [35.0, 90.0, 200.0, 290.0][seed as usize % 4];
        let truth = Curve { start_c: 250.0, asymptote_c: 70.0, rate_per_s: 0.005 / scale };
        let hidden_from = [0, 30, 70][seed as usize / 20 % 3];
        let column = |random: &mut ChaCha8Rng| {
            let reading = |row: usize| {
                let celsius = match random.random::<f64>() {
                    _ if (hidden_from..hidden_from + 90).contains(&row) => head_c,
                    draw if draw < 0.08 => random.random_range(20.0..300.0),
                    _ => truth.celsius(row as f64 * scale),
                };
                Some(celsius + random.sample::<f64, _>(StandardNormal))
            };
            (0..180).map(reading).collect()
        };
        let columns = [column(&mut random), column(&mut random), column(&mut random)];
        let target = Target { max_layer_time_s: 900.0 * scale.max(1.0), ..TARGET };
        let plan = plan_from_readings(&times(180, scale), &columns, MATERIAL, target).unwrap();
        assert!(plan.feasible && plan.unusable.is_empty(), "seed {seed}: {plan:?}");
        // Four times the standard error that this noise leaves to least squares on the clear readings.
        assert!((truth.celsius(plan.layer_time_s) - 135.0).abs() < 1.6, "seed {seed}: {plan:?}");
    }
}

#[test]
fn cooling_that_is_no_single_exponential_is_planned_from_the_nearest_readings() {
    let truth = |t: f64| 40.0 + 70.0 * (-t / 20.0).exp() + 150.0 * (-t / 400.0).exp();
    let times_s = times(150, 1.0);
    let columns = [times_s.iter().map(|&t| Some(truth(t))).collect()];
    let plan = plan_from_readings(&times_s, &columns, MATERIAL, TARGET).unwrap();
    assert_near(truth(plan.layer_time_s), 135.0, 2.0);
}

#[test]
fn empty_and_level_columns_are_set_aside() {
    let times_s = times(100, 1.0);
    let cooling = times_s.iter().map(|&t| Some(table_3_2().celsius(t))).collect();
    let columns = [vec![None; 100], cooling, vec![Some(24.0); 100], vec![Some(f64::NAN); 100]];
    let plan = plan_from_readings(&times_s, &columns, MATERIAL, TARGET).unwrap();
    assert_eq!(plan.unusable, [0, 2, 3]);
    assert_near(plan.layer_time_s, 254.1, 0.1);
}

#[test]
fn input_that_cannot_be_planned_names_the_cause() {
    let error = |times_s: &[f64], columns: &[Vec<Option<f64>>]| {
        plan_from_readings(times_s, columns, MATERIAL, TARGET).unwrap_err()
    };
    let level = vec![Some(200.0); 10];
    assert_eq!(error(&[], &[]), PlanError::NoPositions);
    assert_eq!(error(&[0.0, 1.0], &[vec![Some(260.0), Some(250.0)]]), PlanError::TooFewReadings { most: 2 });
    assert_eq!(error(&times(10, 1.0), &[level.clone(), vec![None]]).column(), Some(1));
    assert_eq!(error(&[0.0, -1.0], &[vec![None; 2]]), PlanError::Time { row: 1, time_s: -1.0 });
    assert_eq!(error(&times(10, 1.0), &[level]), PlanError::NotCooling);
    let wrong = plan_from_readings(&[], &[], MATERIAL, Target { confidence: 1.0, ..TARGET }).unwrap_err();
    assert!(wrong.to_string().contains("confidence"));
}
