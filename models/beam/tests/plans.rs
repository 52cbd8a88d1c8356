//! Finished spots, judged by a plain simulation that shares nothing with the planner's.
#![allow(clippy::unwrap_used)]

mod common;

use common::plain::simulate;
use common::{plan, shapes};
use layerloop_beam::{Check, Gun, Mask, Material, Planner, Refusal, Settings, baselines};

const PAPER: Settings = Settings::PAPER;
const SHORTEST: Settings = Settings { steps: None, ..PAPER };

fn letter() -> Mask {
    shapes().swap_remove(0).1
}

fn square(side: usize) -> Mask {
    Mask::from_fn(side + 8, side + 8, |x, y| [x, y].iter().all(|at| (4..side + 4).contains(at)))
}

#[test]
fn the_reference_case_has_its_published_baseline_and_a_far_more_even_plan() {
    let (mask, plan) = (letter(), plan(&PAPER, &letter()).unwrap());
    let uniform = &baselines(&PAPER, &mask, &plan)[0].check;
    assert!(
        (uniform.variance_k2_s / 197.6 - 1.0).abs() < 0.01 && (uniform.coldest_k / 1430.0 - 1.0).abs() < 0.01
    );
    let truth = simulate(&PAPER, &mask, &plan.spots, 16);
    println!("{truth:.2?}");
    assert!(truth.variance_k2_s < 5.3 && (truth.variance_k2_s / plan.check.variance_k2_s - 1.0).abs() < 0.03);
    assert!((truth.coldest_k - plan.check.coldest_k).abs() < 3.0);
    assert_eq!(plan.spots.iter().map(|spot| spot.dwell_us).sum::<u32>(), 108 * 90);
    for lag_us in [0.8, 1.0] {
        let other = Check::of(&Settings { gun: Gun { lag_us, ..PAPER.gun }, ..PAPER }, &mask, &plan.spots);
        println!(
            "with a lag of {lag_us} µs: {:.1} K² s, coldest {:.0} K",
            other.variance_k2_s, other.coldest_k
        );
    }
}

#[test]
fn rings_walls_and_islands_keep_both_bounds_with_93_percent_less_variance_than_uniform_spots() {
    for (name, mask) in shapes() {
        let plan = plan(&PAPER, &mask).unwrap();
        let (truth, others) = (simulate(&PAPER, &mask, &plan.spots, 6), baselines(&PAPER, &mask, &plan));
        let [uniform, random] = [1, 2].map(|at| others[at].check.variance_k2_s);
        println!(
            "{name}: {:.2} K² s, uniform spots {uniform:.0}, random spots {random:.0}",
            truth.variance_k2_s
        );
        assert!(truth.coldest_k > 1723.15 && truth.hottest_elsewhere_k < 1658.15, "{name}: {truth:?}");
        assert!(truth.variance_k2_s < 0.07 * uniform, "{name}");
    }
}

#[test]
fn other_beams_voxels_and_starts_are_planned_as_well() {
    let gun = |power_w, spot_fwhm_um, lag_us| Gun { power_w, spot_fwhm_um, lag_us };
    let cases = [
        Settings { gun: gun(3000.0, 250.0, 0.0), ..SHORTEST },
        Settings { gun: gun(900.0, 200.0, 3.0), start_k: 1100.0, ..SHORTEST },
        Settings { gun: gun(600.0, 250.0, 0.5), voxel_um: 100.0, step_us: 30, ..SHORTEST },
        Settings { material: Material { absorptivity: 0.8, ..PAPER.material }, depth_voxels: 1, ..SHORTEST },
        Settings { cap_k: Some(1880.0), ..PAPER },
    ];
    for settings in cases {
        let mask = square(10);
        let plan = plan(&settings, &mask).unwrap_or_else(|refusal| panic!("{settings:?}: {refusal}"));
        let truth = simulate(&settings, &mask, &plan.spots, 8);
        assert!(truth.coldest_k > 1723.15 && truth.hottest_elsewhere_k < 1658.15, "{settings:?}: {truth:?}");
        assert!(plan.check.hottest_k < settings.cap_k.unwrap_or(f64::INFINITY));
    }
}

#[test]
fn the_shortest_exposure_is_shorter_in_powder_and_longer_under_convection() {
    let duration_s = |settings: &Settings| plan(settings, &square(14)).unwrap().check.duration_s;
    let powder = Material { powder_conductivity_w_m_k: Some(1.0), ..PAPER.material };
    let usual_s = duration_s(&SHORTEST);
    assert!(duration_s(&Settings { material: powder, layer_um: 200.0, ..SHORTEST }) < usual_s);
    assert!(duration_s(&Settings { convection_w_m2_k: 5e4, ..SHORTEST }) > usual_s);
    let fewer = Settings { steps: Some((0.85e6 * usual_s / 90.0) as usize), ..PAPER };
    assert!(plan(&fewer, &square(14)).is_err());
}

#[test]
fn a_refusal_names_its_bound_and_what_to_change() {
    let refusal = |settings: &Settings, mask: &Mask| plan(settings, mask).err().unwrap();
    let short = refusal(&Settings { steps: Some(40), ..PAPER }, &letter());
    assert!(
        short.outcome() == "infeasible" && short.to_string().contains("liquidus. Raise `steps` above"),
        "{short}"
    );
    let crowded = refusal(&Settings { steps: Some(400), ..PAPER }, &square(3));
    assert!(crowded.outcome() == "infeasible" && crowded.to_string().contains("solidus"), "{crowded}");
    assert!(refusal(&Settings { cap_k: Some(1740.0), ..PAPER }, &letter()).to_string().contains("cap_k"));
    assert!(refusal(&PAPER, &Mask::from_fn(4, 4, |_, _| false)).to_string().contains("empty"));
    assert_eq!(refusal(&Settings { voxel_um: 1e-9, ..PAPER }, &letter()).outcome(), "bad_input");
    let stopped = Planner::new(&PAPER, [24, 22]).unwrap().plan_layer(&letter(), None, &|_, _| false);
    assert_eq!(stopped.err(), Some(Refusal::OutOfTime));
}

#[test]
fn a_split_layer_melts_everywhere_and_nowhere_else_seams_included() {
    let mask = Mask::from_fn(48, 48, |x, y| (4.0..21.0).contains(&(x as f64 - 23.5).hypot(y as f64 - 23.5)));
    let plan = plan(&PAPER, &mask).unwrap();
    let truth = simulate(&PAPER, &mask, &plan.spots, 6);
    assert!(
        plan.regions > 4 && truth.lowest_peak_k > 1723.15 && truth.hottest_elsewhere_k < 1658.15,
        "{truth:?}"
    );
    assert!(
        (truth.hottest_elsewhere_k - plan.check.hottest_elsewhere_k).abs() < 25.0,
        "{truth:?} {}",
        plan.check.hottest_elsewhere_k
    );
}

#[test]
fn heat_carries_into_the_next_layer_and_a_plan_is_reused_only_from_a_close_start() {
    let mask = square(10);
    let planner = |cool_s| Planner::new(&Settings { cool_s, ..SHORTEST }, [18, 18]).unwrap();
    let next = |planner: &mut Planner, surface_k| planner.plan_layer(&mask, surface_k, &|_, _| true).unwrap();
    let mut cooled = planner(10.0);
    let first = next(&mut cooled, None);
    let again = next(&mut cooled, Some(295.0));
    assert!(again.reused == 1 && again.spots == first.spots && again.check.coldest_k > first.check.coldest_k);
    let warm = next(&mut cooled, Some(900.0));
    assert!(warm.reused == 0 && warm.check.duration_s < 0.8 * first.check.duration_s);

    let (mut hurried, mut continued) = (planner(0.002), planner(0.002));
    next(&mut hurried, None);
    continued.pass_layer(&mask, &first.spots);
    for second in [next(&mut hurried, None), next(&mut continued, None)] {
        assert!(second.reused == 0 && second.check.duration_s < 0.9 * first.check.duration_s);
    }
}
