//! The speed planners: known answers, plain dynamic programming, and their limits on any surface.
#![allow(clippy::unwrap_used)]

mod cases;
mod plain;

use cases::{ACCELERATION_MM_S2, RAMPS, SPEED_MM_S, TARGET, cost_k2, plan, spot, wall, wavy};
use layerloop_cooling::{Course, Knot, Planner, SpeedPlan, Spot, Target, plan_speed};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Judged by the arrival times alone.
#[track_caller]
fn assert_keeps_limits(
    spots: &[Spot],
    plan: &SpeedPlan,
    [slowest, fastest]: [f64; 2],
    acceleration_mm_s2: f64,
) {
    let leg = |at: usize| {
        let takes_s = plan.arrival_s[at] - plan.arrival_s[at - 1];
        ((spots[at].distance_mm - spots[at - 1].distance_mm) / takes_s, takes_s)
    };
    let legs: Vec<_> = (1..spots.len()).map(leg).collect();
    assert!((0.0..=TARGET.max_layer_time_s).contains(&plan.arrival_s[0]));
    assert!(legs.iter().all(|leg| (slowest * 0.999_999..=fastest * 1.000_001).contains(&leg.0)), "{legs:?}");
    for [before, after] in legs.array_windows() {
        let change = (after.0 - before.0).abs() / (0.5 * (before.1 + after.1));
        assert!(change <= acceleration_mm_s2 * 1.000_1, "{change} mm/s²");
    }
}

fn miss_k2(celsius: f64) -> f64 {
    (celsius - celsius.clamp(TARGET.window_c[0], TARGET.window_c[1])).powi(2)
}

#[test]
fn the_reference_wall_gets_its_known_costs() {
    let Some(spots) = wall() else { return };
    let even = plan(&spots, Planner::Start { speed_mm_s: 226.0 });
    let (parted, ramped) = (plan(&spots, Planner::Partitions { most: 12 }), plan(&spots, RAMPS));
    assert!((cost_k2(&even) - 2.947).abs() < 0.002);
    assert!(cost_k2(&parted) < cost_k2(&even) - 1.0);
    assert!((cost_k2(&ramped) / 1.033 - 1.0).abs() < 0.02 && (ramped.start_s - 41.2).abs() < 0.2);
    assert_keeps_limits(&spots, &parted, SPEED_MM_S, f64::INFINITY);
    assert_keeps_limits(&spots, &ramped, SPEED_MM_S, ACCELERATION_MM_S2);
    assert!(ramped.outcome.misses.is_empty());
}

/// Six spots 400 mm apart, with a knot at each.
fn small(seed: u64, scatter_s: f64, acceleration_mm_s2: Option<f64>) -> (Vec<Spot>, Course) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut at = |mm: f64| {
        spot(
            mm,
            12.0 + mm / 226.0 + random.random_range(-scatter_s..scatter_s),
            random.random_range(0.03..0.05),
        )
    };
    let spots: Vec<_> = (0..6).map(|index| at(400.0 * f64::from(index))).collect();
    let knot =
        |spot: &Spot| Knot { distance_mm: spot.distance_mm, fastest_mm_s: SPEED_MM_S[1], usual_mm_s: 226.0 };
    let knots = spots.iter().map(knot).collect();
    (spots, Course { knots, slowest_mm_s: SPEED_MM_S[0], acceleration_mm_s2, speed_weight: 0.0 })
}

/// A third of the range of speeds, in their squares, over each stretch of a small case.
const GENTLE_MM_S2: f64 = (360.0 * 360.0 - 135.0 * 135.0) / 3.0 / 800.0;

/// The grid leaves dynamic programming a little above the true least.
#[track_caller]
fn assert_agree(ours_k2: f64, plain_k2: f64) {
    assert!((0.995 * plain_k2 - 0.01..1.001 * plain_k2).contains(&ours_k2), "{ours_k2} against {plain_k2}");
}

#[test]
fn small_cases_agree_with_plain_dynamic_programming() {
    for seed in 0..8 {
        let acceleration = (seed % 4 != 3).then_some(GENTLE_MM_S2);
        let target = Target { time_weight: if seed < 4 { 0.0 } else { 40.0 }, ..TARGET };
        let (spots, course) = small(seed, 3.0, acceleration);
        let plan = course.plan(&spots, 0.0, &target).unwrap();
        let cost = |celsius: f64| (celsius - 135.0).powi(2) + 1e5 * miss_k2(celsius);
        let plain = plain::least(&spots, SPEED_MM_S, acceleration, (35.0, &target), cost);
        let ours = cost_k2(&plan) + target.time_weight * plan.start_s;
        assert!(plan.outcome.misses.is_empty(), "seed {seed}");
        assert_agree(ours, plain);
    }
}

#[test]
fn a_window_that_cannot_be_met_is_missed_as_little_as_dynamic_programming_misses_it() {
    for seed in 0..4 {
        let (mut spots, course) = small(seed, 6.0, Some(GENTLE_MM_S2));
        spots[2 + seed as usize].curve.start_c *= 2.0;
        let plan = course.plan(&spots, 0.0, &TARGET).unwrap();
        let plain = plain::least(&spots, SPEED_MM_S, Some(GENTLE_MM_S2), (45.0, &TARGET), miss_k2);
        let ours = plan.landing_c.iter().copied().map(miss_k2).sum::<f64>() / 6.0;
        assert!(!plan.outcome.misses.is_empty(), "seed {seed}");
        assert_agree(ours, plain);
    }
}

#[test]
fn the_window_outweighs_the_mean_error_and_the_time() {
    let mut spots = wavy(150, 0.0);
    spots[70] = spot(spots[70].distance_mm, 40.0 + spots[70].distance_mm / 226.0 + 24.0, 0.011);
    for time_weight in [0.0, 500.0] {
        let plan = plan_speed(&spots, RAMPS, SPEED_MM_S, &Target { time_weight, ..TARGET }).unwrap();
        assert!(plan.outcome.misses.is_empty() && plan.landing_c[70] > 149.9, "{}", plan.landing_c[70]);
    }
}

#[test]
fn partitions_are_found_where_the_cooling_changes() {
    // It is best laid at 150, 330 and then 200 mm/s.
    let best_s = |mm: f64| {
        30.0 + mm.min(3000.0) / 150.0
            + (mm - 3000.0).clamp(0.0, 4200.0) / 330.0
            + (mm - 7200.0).max(0.0) / 200.0
    };
    let spots: Vec<_> =
        (0..=170).map(|at| 60.0 * f64::from(at)).map(|mm| spot(mm, best_s(mm), 0.011)).collect();
    let plan = plan(&spots, Planner::Partitions { most: 12 });
    let found: Vec<_> = plan.speeds[1..].iter().map(|knot| knot.map(f64::round)).collect();
    assert_eq!(found, [[3000.0, 150.0], [7200.0, 330.0], [10200.0, 200.0]]);
}

#[test]
fn a_weight_on_the_speed_keeps_it_usual_unless_the_window_needs_it() {
    let widest = |swing_s: f64| {
        let spots = [spot(0.0, 60.0, 0.011), spot(9000.0, 60.0 + 9000.0 / 226.0 + swing_s, 0.011)];
        let knot =
            |at: u8| Knot { distance_mm: 900.0 * f64::from(at), fastest_mm_s: 360.0, usual_mm_s: 226.0 };
        let (knots, acceleration_mm_s2) = ((0..=10).map(knot).collect(), Some(ACCELERATION_MM_S2));
        let course = Course { knots, slowest_mm_s: 135.0, acceleration_mm_s2, speed_weight: 1e5 };
        let plan = course.plan(&spots, 0.0, &TARGET).unwrap();
        assert!(plan.outcome.misses.is_empty());
        plan.speeds.iter().map(|knot| (knot[1] - 226.0).abs()).fold(0.0, f64::max)
    };
    assert!(widest(20.0) < 2.0 && widest(45.0) > 40.0);
}

#[test]
fn any_surface_gets_a_plan_within_the_limits_that_is_no_worse_than_an_even_speed() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for case in 0..200 {
        let (pace, scatter_s) =
            (10f64.powf(random.random_range(-1.0..2.0)), 10f64.powf(random.random_range(-1.0..2.0)));
        let (mut mm, mut drift_s) = (random.random_range(-50.0..50.0), random.random_range(-20.0..200.0));
        let mut next = |_| {
            mm += 10f64.powf(random.random_range(-1.0..2.7));
            drift_s += 0.1 * scatter_s * random.random_range(-1.0..1.0);
            let mut spot = spot(mm, (drift_s + mm / 226.0) / pace, pace * random.random_range(0.009..0.013));
            spot.curve.asymptote_c += if case % 10 == 0 { random.random_range(0.0..110.0) } else { 0.0 };
            spot
        };
        let spots: Vec<_> = (0..[1, 2, 3, 40, 150][case % 5]).map(&mut next).collect();
        let (speed_mm_s, acceleration_mm_s2) =
            (SPEED_MM_S.map(|it| it * pace), ACCELERATION_MM_S2 * pace * pace);
        let badness = |planner: Planner, acceleration_mm_s2: f64| {
            let plan = plan_speed(&spots, planner, speed_mm_s, &TARGET).unwrap();
            assert_keeps_limits(&spots, &plan, speed_mm_s, acceleration_mm_s2);
            cost_k2(&plan)
                + 1e4 * plan.landing_c.iter().copied().map(miss_k2).sum::<f64>() / spots.len() as f64
        };
        let even = [135.0, 226.0, 360.0]
            .map(|it| badness(Planner::Start { speed_mm_s: it * pace }, 1e-3 * pace * pace));
        let bound = 1.002 * even.into_iter().fold(f64::MAX, f64::min) + 1e-4;
        assert!(badness(Planner::Ramps { acceleration_mm_s2 }, acceleration_mm_s2) <= bound, "case {case}");
        assert!(badness(Planner::Partitions { most: 8 }, f64::INFINITY) <= bound, "case {case}");
    }
}

#[test]
fn spots_at_one_place_and_a_machine_with_one_speed_are_planned() {
    let twice: Vec<_> = wavy(20, 2.0).into_iter().flat_map(|spot| [spot; 2]).collect();
    for planner in [RAMPS, Planner::Partitions { most: 12 }] {
        assert!(plan(&twice, planner).arrival_s.chunks(2).all(|pair| pair[0] == pair[1]));
        assert!(cost_k2(&plan(&twice[..2], planner)) < 1e-4);
        let fixed = plan_speed(&twice, planner, [200.0; 2], &TARGET).unwrap();
        assert!(fixed.speed_mm_s.iter().all(|speed| (speed - 200.0).abs() < 1e-9));
        assert_eq!(plan_speed(&[], planner, SPEED_MM_S, &TARGET), None);
    }
}
