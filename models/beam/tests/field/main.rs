//! The field solver, against plain simulation and general solvers.

mod cases;

use std::process::Command;

use cases::{Case, EXACT, ROUGH};
use layerloop_beam::Mask;
use layerloop_beam::field::{Bound, Effort, Field, Outcome, Problem, shortest, solve};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn tiny() -> Case {
    Case::flag(6, 5, 10).with(|case| case.settings.depth_voxels = 3)
}

fn solidus(case: Case, solidus_k: f64) -> Case {
    case.with(|case| case.settings.material.solidus_k = solidus_k)
}

/// The field is one that the machine can give, and it does what it says.
fn check(case: &Case, field: &Field, effort: &Effort) {
    assert_eq!([field.shares.len(), field.top_k.len()], [case.steps, case.steps + 1]);
    for shares in &field.shares {
        assert!(shares.len() == case.mask.melts.len() && shares.iter().all(|share| *share >= 0.0));
        let total = f64::from(shares.iter().sum::<f32>());
        assert!((case.least - 1e-4..1.0001).contains(&total), "{total}");
    }
    let (variance_k2_s, excess_k) = case.judge(&field.shares);
    assert!((variance_k2_s - field.variance_k2_s).abs() < 1e-3 * (1.0 + variance_k2_s));
    assert!(field.outcome != Outcome::Solved || excess_k < effort.slack_k() + 0.01, "{excess_k}");
}

fn failure(case: &Case) -> (Bound, f32) {
    match case.solve(&EXACT).outcome {
        Outcome::Infeasible { bound, by_k } => (bound, by_k),
        outcome => panic!("{outcome:?}"),
    }
}

#[test]
fn a_block_or_a_small_ring_with_surplus_energy_needs_no_iterations() {
    let ring = |radius: f64| {
        Mask::from_fn(24, 22, |x, y| ((x as f64 - 11.5).hypot(y as f64 - 10.5) - radius).abs() < 1.0)
    };
    for case in [Case::flag(24, 22, 108), Case::new(ring(2.0), 108), Case::new(ring(7.0), 108)] {
        let field = case.solve(&EXACT);
        check(&case, &field, &EXACT);
        assert_eq!((field.outcome, field.iterations), (Outcome::Solved, 0));
        assert!(field.variance_k2_s < 1e-3);
    }
}

#[test]
fn the_shortest_exposure_melts_evenly_and_one_step_fewer_does_not() {
    let mut case = Case::flag(24, 22, 108);
    case.steps = case.pose(shortest).unwrap();
    assert_eq!(case.solve(&EXACT).iterations, 0);
    case.steps -= 1;
    assert_eq!(case.pose(shortest), None);
}

#[test]
fn binding_bounds_are_kept_at_the_papers_size() {
    let flag = Case::flag(24, 22, 108);
    for case in [flag.clone().at_even_power(0.97), solidus(flag.at_even_power(1.15), 900.0)] {
        let field = case.solve(&ROUGH);
        check(&case, &field, &ROUGH);
        assert!(field.outcome == Outcome::Solved && field.variance_k2_s > 0.5, "{:?}", field.outcome);
        assert!(field.iterations < 600, "{}", field.iterations);
    }
}

#[test]
fn an_infeasible_problem_names_its_bound_and_never_overstates_the_miss() {
    let (bound, by_k) = failure(&tiny().at_even_power(0.5));
    // Half the power raises the even field half as far, which misses by 715 K. A proof may only say less.
    assert!(bound == Bound::Liquidus && (400.0..=715.0).contains(&by_k), "{bound:?} {by_k}");
    assert_eq!(failure(&solidus(tiny().at_even_power(1.15), 500.0)).0, Bound::Solidus);
    let (bound, by_k) = failure(&tiny().at_even_power(1.15).with(|case| case.settings.cap_k = Some(1623.15)));
    assert!(bound == Bound::Cap && by_k <= 50.01, "{bound:?} {by_k}");
    assert_eq!(failure(&tiny().at_even_power(10.0)).0, Bound::Solidus);
    assert_eq!(failure(&tiny().at_even_power(1.15).with(|case| case.warm_k = 3000.0)).0, Bound::Solidus);
}

#[test]
fn a_search_that_is_cut_short_says_so_and_still_gives_a_field() {
    let case = Case::flag(10, 9, 36).at_even_power(0.97);
    let stopped = case.pose(|problem| solve(problem, &EXACT, &|| false));
    assert_eq!((stopped.outcome, stopped.iterations), (Outcome::OutOfTime, 0));
    let tired = case.solve(&Effort { most_iterations: 20, ..EXACT });
    assert!(tired.outcome == Outcome::Inaccurate && tired.iterations <= 20);
    [stopped, tired].iter().for_each(|field| check(&case, field, &EXACT));
}

#[test]
fn a_problem_that_makes_no_sense_gets_no_field() {
    tiny().pose(|good| {
        for problem in [
            Problem { steps: 0, ..*good },
            Problem { step_s: f64::NAN, ..*good },
            Problem { melt: &[true], ..*good },
            Problem { start: &[], ..*good },
            Problem { heating_k_s: [2.0, 1.0], ..*good },
            Problem { heating_k_s: [0.0, 0.0], ..*good },
            Problem { cap_k: Some(f32::NAN), ..*good },
        ] {
            let field = solve(&problem, &ROUGH, &|| true);
            assert_eq!(
                (field.outcome, field.shares.len(), shortest(&problem)),
                (Outcome::Inaccurate, 0, None)
            );
        }
    });
}

#[test]
fn random_problems_end_with_an_answer_that_simulation_confirms() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let (mut solved, mut refused) = (0, 0);
    for _ in 0..200 {
        let [width, height] = [(); 2].map(|()| random.random_range(1..9));
        let mut melts: Vec<bool> = (0..width * height).map(|_| random.random_bool(0.5)).collect();
        melts[0] = true;
        let mut case = Case::new(Mask { width, height, melts }, random.random_range(1..30));
        case.settings.depth_voxels = random.random_range(1..5);
        case.settings.cap_k = random.random_bool(0.3).then_some(1900.0);
        case.settings.material.powder_conductivity_w_m_k = random.random_bool(0.3).then_some(1.0);
        case.settings.material.solidus_k = random.random_range(800.0..1700.0);
        case.least = if random.random_bool(0.7) { 1.0 } else { random.random() };
        case.warm_k = if random.random_bool(0.5) { 0.0 } else { random.random_range(0.0..1000.0) };
        let case = case.at_even_power(random.random_range(0.9..2.5));
        let field = case.solve(&ROUGH);
        check(&case, &field, &ROUGH);
        solved += usize::from(field.outcome == Outcome::Solved);
        if let Outcome::Infeasible { by_k, .. } = field.outcome {
            assert!(case.judge(&field.shares).1 > by_k - 0.01);
            refused += 1;
        }
    }
    assert!(solved > 50 && refused > 10 && solved + refused >= 198, "{solved} {refused}");
}

#[test]
fn the_variance_agrees_with_general_solvers_where_bounds_bind_and_where_they_do_not() {
    let Some(python) = std::env::var_os("LAYERLOOP_PYTHON") else {
        return println!("SKIPPED: set LAYERLOOP_PYTHON to a Python with Clarabel, OSQP and PIQP");
    };
    let warm_powder = tiny().with(|case| {
        case.warm_k = 1200.0;
        case.settings.material.powder_conductivity_w_m_k = Some(3.0);
        (case.settings.convection_w_m2_k, case.settings.ambient_k) = (2e4, 600.0);
    });
    // Nearly the most power that can be shed under the cap.
    let capped =
        tiny().at_even_power(2.88).with(|case| (case.least, case.settings.cap_k) = (0.95, Some(1730.0)));
    let long_steps = Case::flag(6, 5, 4).with(|case| case.settings.depth_voxels = 2);
    for (name, peer, binds, case) in [
        ("slack", "osqp", false, tiny().at_even_power(1.15)),
        ("liquidus", "clarabel", true, tiny().at_even_power(0.95)),
        ("solidus", "piqp", true, solidus(tiny().at_even_power(1.15), 820.0)),
        ("warm powder", "clarabel", true, warm_powder.at_even_power(0.98)),
        ("cap", "piqp", false, capped),
        ("long steps", "clarabel", true, long_steps.at_even_power(0.97)),
    ] {
        let (ours, theirs) =
            (case.solve(&EXACT), case.ask(Command::new(&python), peer, "tight", 60).unwrap().unwrap());
        println!(
            "{name}: ours {:.4} K²·s, {peer} {:.4} in {:.2} s",
            ours.variance_k2_s, theirs.variance_k2_s, theirs.seconds
        );
        check(&case, &ours, &EXACT);
        assert_eq!((ours.outcome, theirs.status.as_str()), (Outcome::Solved, "solved"), "{name}");
        assert!(
            (ours.variance_k2_s - theirs.variance_k2_s).abs() < case.allowed_k2_s(theirs.variance_k2_s),
            "{name}"
        );
        assert!(!binds || (theirs.excess_k.abs() < 0.01 && theirs.variance_k2_s > 1.0), "{name}: {theirs:?}");
    }
    let impossible = solidus(tiny().at_even_power(1.15), 500.0);
    assert_eq!(
        impossible.ask(Command::new(&python), "clarabel", "tight", 60).unwrap().unwrap().status,
        "infeasible"
    );
}
