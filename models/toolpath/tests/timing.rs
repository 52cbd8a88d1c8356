//! Durations against answers worked out by hand.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use std::f64::consts::PI;

use common::{assert_near, read, read_with};
use layerloop_toolpath::Limits;

const SLOW: Limits = Limits {
    acceleration_mm_s2: Some(100.0),
    max_speed_mm_s: None,
    junction_deviation_mm: 0.05,
    longest_command: None,
};

#[track_caller]
fn assert_takes(job: &str, limits: Limits, expected_s: f64) {
    assert_near(read_with(job, limits).summary.duration_s, expected_s, 1e-6);
}

#[test]
fn a_long_move_is_a_trapezoid_and_a_short_one_a_triangle() {
    assert_takes("G1 X1000 F6000", SLOW, 11.0);
    assert_takes("G1 X25 F6000", SLOW, 1.0);
}

#[test]
fn a_line_in_many_pieces_takes_as_long_as_in_one() {
    let pieces: String =
        (1..=2000).map(|half| format!("G1 X{} F6000\nM106\n", f64::from(half) / 2.0)).collect();
    assert_takes(&pieces, SLOW, 11.0);
}

#[test]
fn the_head_stops_to_turn_back_to_dwell_to_wait_and_to_retract() {
    for (between, extra_s) in [("G4 P500", 0.5), ("G4 S2", 2.0), ("M400", 0.0), ("G1 E-2.5", 0.1)] {
        assert_takes(&format!("G1 X1000 F6000\n{between}\nG1 X2000"), SLOW, 22.0 + extra_s);
    }
    assert_takes("G1 X1000 F6000\nG1 X0", SLOW, 22.0);
}

#[test]
fn a_right_angle_is_taken_at_the_speed_of_the_junction_deviation() {
    let corner_mm_s = (100.0 * 0.05 * (1.0 + 2.0_f64.sqrt())).sqrt();
    let lost_s = |speed: f64| (100.0 - speed).powi(2) / (2.0 * 100.0 * 100.0);
    assert_takes("G1 X1000 F6000\nG1 Y1000", SLOW, 20.0 + 2.0 * lost_s(0.0) + 2.0 * lost_s(corner_mm_s));
}

#[test]
fn the_job_may_lower_the_acceleration_but_not_raise_it() {
    assert_takes("M204 S50\nG1 X1000 F6000", SLOW, 12.0);
    assert_takes("M201 X50\nG1 X1000 F6000", SLOW, 12.0);
    assert_takes("M204 P50 T5000\nG1 X1000 F6000", SLOW, 11.0);
    assert_takes("M204 P50 T5000\nG1 X1000 E1 F6000", SLOW, 12.0);
    assert_takes("SET_VELOCITY_LIMIT ACCEL=50\nG1 X1000 F6000", SLOW, 12.0);
}

#[test]
fn without_a_limit_the_acceleration_is_the_jobs_or_else_1000() {
    assert_takes("G1 X1000 F6000", Limits::default(), 10.1);
    assert_takes("M204 S10000\nG1 X1000 F6000", Limits::default(), 10.01);
}

#[test]
fn the_speed_follows_m220_and_the_limits() {
    let limited = Limits { max_speed_mm_s: Some(50.0), ..SLOW };
    assert_takes("M220 S50\nG1 X1000 F6000", SLOW, 20.5);
    assert_takes("G1 X1000 F6000", limited, 20.5);
    assert_takes("G1 Z1000 F6000", limited, 11.0);
    assert_takes("M203 Z10\nG1 Z100 F6000", SLOW, 10.1);
    let job = read_with("M220 S200\nG1 X10 E1 F6000\nG1 X20 E2 F600", limited);
    assert_eq!(job.layers[0].bead_speed_mm_s, [20.0, 200.0]);
}

#[test]
fn a_tight_circle_is_slowed_by_the_acceleration_that_turning_takes() {
    assert_takes("G2 I4 F6000", SLOW, 8.0 * PI / 20.0 + 0.2);
}

#[test]
fn an_arc_of_no_length_is_no_bead() {
    assert_eq!(read("G3 Y-0.0000001 I1 E1").summary.layers, 0);
}

#[test]
fn arcs_go_the_way_that_they_are_told() {
    for (arc, length_mm, top_mm) in [
        ("G2 X20 I10", 10.0 * PI, 10.0),
        ("G3 X20 I10", 10.0 * PI, 0.0),
        ("G2 X10 Y10 R10", 5.0 * PI, 10.0),
        ("G2 X10 Y10 R-10", 15.0 * PI, 20.0),
        ("G3 Z3 J10", (20.0 * PI).hypot(3.0), 20.0),
        ("G18 G2 X20 I10", 10.0 * PI, 0.0),
    ] {
        let summary = read(format!("{arc} E1")).summary;
        assert_near(summary.bead_length_mm, length_mm, 1e-9);
        assert_near(summary.bounds_mm.unwrap()[1][1], top_mm, 0.03);
    }
}

#[test]
fn positions_and_the_head_follow_the_acceleration_within_a_move() {
    let job = read_with(";LAYER:0\nG4 S2\nG1 X1000 E1 F6000\nG4 S3", SLOW);
    let layer = &job.layers[0];
    assert_eq!((layer.lead_dwell_s, layer.beads_s, layer.trail_dwell_s), (2.0, [2.0, 13.0], 3.0));
    let positions = layer.positions(1000, 25.0);
    assert_eq!(positions.len(), 40);
    for (index, x_mm, at_s) in [(0, 12.5, 2.5), (20, 512.5, 7.625), (39, 987.5, 12.5)] {
        assert_near(positions[index].mm[0], x_mm, 1e-9);
        assert_near(positions[index].at_s, at_s, 1e-6);
        assert_near(layer.head_at(at_s)[0], x_mm, 1e-4);
    }
    assert_eq!([-1.0, 1.0, 14.0, 99.0].map(|at_s| layer.head_at(at_s)[0]), [0.0, 0.0, 1000.0, 1000.0]);
}

#[test]
fn endless_commands_between_two_moves_are_not_all_held_back() {
    let job = format!("G1 X1000 F6000\n{}G1 X2000", "M105\n".repeat(20_000));
    assert_takes(&job, SLOW, 22.0);
}
