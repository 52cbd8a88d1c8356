//! The corner twin against what geometry alone says.

use std::f64::consts::PI;

use layerloop_twins::corners::{Nozzle, judge, print};

const PAPER: Nozzle = Nozzle {
    lag_s: 0.0873,
    acceleration_mm_s2: 500.0,
    junction_deviation_mm: 0.05,
    filament_diameter_mm: 1.75,
};
/// Filament per millimetre of a bead of 1 by 0.2 mm.
const FEED: f64 = 0.2 / (PI * 1.75 * 1.75 / 4.0);

fn corner(angle_deg: f64, speed_mm_s: f64) -> String {
    let (sin, cos) = angle_deg.to_radians().sin_cos();
    let (x, y, e, f) = (100.0 - 80.0 * cos, 20.0 + 80.0 * sin, 80.0 * FEED, 60.0 * speed_mm_s);
    format!("M83\nG1 X20 Y20 Z0.2 F{f}\nG1 X100 E{e:.5}\nG1 X{x:.3} Y{y:.3} E{e:.5}\n")
}

#[test]
fn all_that_is_fed_is_laid_and_a_straight_bead_has_its_width() {
    let wall = print(&corner(60.0, 20.0), &PAPER);
    assert!((wall.area_mm2(1) - 160.0).abs() < 0.02, "{}", wall.area_mm2(1));
    assert!((wall.reach_mm(1, [60.0, 20.0], [0.0, 1.0]) - 0.5).abs() < 0.002);
}

#[test]
fn without_lag_only_the_tip_of_the_mitre_is_displaced() {
    let judged = judge(&corner(90.0, 20.0), &Nozzle { lag_s: 0.0, ..PAPER }, [100.0, 20.0], 1.0);
    let tip_mm2 = 0.25 - PI / 16.0;
    assert!((judged.missing_mm2 - tip_mm2).abs() < 0.01, "{judged:?}");
    assert!((judged.excess_mm2 - tip_mm2).abs() < 0.01, "{judged:?}");
}

#[test]
fn a_lagging_nozzle_swells_the_corner_and_thins_the_bead_after_it() {
    let judged = |speed_mm_s| judge(&corner(90.0, speed_mm_s), &PAPER, [100.0, 20.0], 1.0);
    let [slow, fast] = [20.0, 50.0].map(judged);
    assert!(slow.over_extrusion_index > 0.1 && slow.narrowest_share < 0.99, "{slow:?}");
    assert!(fast.over_extrusion_index > 2.0 * slow.over_extrusion_index, "{fast:?}");
    assert!(fast.narrowest_share < slow.narrowest_share, "{fast:?}");
}

#[test]
fn a_job_without_the_corner_is_not_judged() {
    assert!(judge("G1 X10", &PAPER, [10.0, 0.0], 1.0).excess_mm2.is_nan());
}
