//! Contour errors, and the pairing of a path with a trace.

use layerloop_control::learning::{Waypoint, contour_errors_mm, misses_mm, smooth};

#[test]
fn a_lag_along_the_path_is_no_contour_error_even_round_a_corner() {
    let desired_mm = [[0.0, 0.0], [10.0, 0.0], [10.0, 5.0], [10.0, 10.0]];
    let measured_mm = [[0.0, 0.0], [6.0, 0.5], [8.0, 0.0], [10.25, 7.0]];
    assert_eq!(contour_errors_mm(&desired_mm, &measured_mm), [0.0, 0.5, 0.0, -0.25]);
    assert_eq!(contour_errors_mm(&[[1.0, 1.0]; 2], &[[4.0, 5.0]; 2]), [5.0; 2]);
}

/// Out along y = 0 and back along y = 0.4, at 10 mm/s.
fn hairpin(at_s: f64) -> [f64; 2] {
    if at_s < 1.0 { [10.0 * at_s, 0.0] } else { [20.0 - 10.0 * at_s, 0.4] }
}

#[test]
fn a_nearer_bead_is_not_taken_for_this_one_and_a_hole_is_not_measured() {
    let times_s = |count: i32, step_s: f64| (0..count).map(move |at| step_s * f64::from(at));
    let path: Vec<_> = times_s(20, 0.1).map(|at_s| Waypoint { at_s, mm: hairpin(at_s) }).collect();
    let passed = |at_s: f64| {
        let [x, y] = hairpin(at_s - 0.205);
        Waypoint { at_s, mm: [x, y + 0.3] }
    };
    let trace: Vec<_> = times_s(240, 0.01).filter(|at_s| !(0.52..0.68).contains(at_s)).map(passed).collect();
    for (knot, miss) in misses_mm(&path, &trace, 1.0, 0.05).into_iter().enumerate() {
        match knot {
            4 => assert_eq!(miss, None),
            // The hole's edges, and the turn itself.
            3 | 5 | 9..=11 => {}
            _ => assert!(
                miss.is_some_and(|[x, y]| x.abs() < 1e-9 && (y - 0.3).abs() < 1e-9),
                "{knot}: {miss:?}"
            ),
        }
    }
    assert_eq!(misses_mm(&path, &[], 1.0, 0.05), [None; 20]);
}

#[test]
fn the_filter_halves_a_wave_at_its_cutoff_and_does_not_move_it() {
    let wave: Vec<f64> = (0..400).map(|row| (f64::from(row) / 5.0).sin()).collect();
    let smoothed = smooth(&wave, 5.0);
    assert!((100..300).all(|row| (smoothed[row] - 0.5 * wave[row]).abs() < 0.005));
}
