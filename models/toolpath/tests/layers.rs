//! Where layers begin, and the geometry within them.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use std::f64::consts::TAU;

use common::{assert_near, read};
use layerloop_toolpath::{Layers, Steps};

const START: &str = "G28\nM83\nG1 X0 Y0 F6000\n";
const LOOP: &str = "G1 X400 E9\nG1 Y100 E2\nG1 X0 E9\nG1 Y0 E2\n";

/// Five layers of four long moves. `#` in `before` stands for the layer's number.
fn wall(before: &str, after: &str) -> String {
    let layer = |n: u32| format!("{}\nG1 Z{}\n{LOOP}{after}\n", before.replace('#', &n.to_string()), 5 * n);
    START.to_owned() + &(1..=5).map(layer).collect::<String>()
}

/// A bead through `points` that climbs 1 mm a turn, with Z rounded as slicers round it.
fn spiral(points: &[[f64; 2]], turns: usize) -> String {
    let bead = |index: usize| {
        let [x, y] = points[index % points.len()];
        format!("G1 X{x:.3} Y{y:.3} Z{:.2} E1\n", 1.0 + index as f64 / points.len() as f64)
    };
    let [x, y] = points[0];
    format!("M83\nG1 X{x:.3} Y{y:.3} Z1\n") + &(1..=turns * points.len()).map(bead).collect::<String>()
}

/// <https://github.com/ORNLSlicer/ORNLSlicer/issues/64>
#[test]
fn the_ornl_marker_is_known_and_each_layers_time_is_worked_out() {
    let job = read(wall(";BEGINNING LAYER: #", ""));
    assert_eq!((job.summary.marker, job.summary.layers), (Some("BEGINNING LAYER"), 5));
    assert_near(job.layers[2].duration_s, 10.4, 0.1);
}

#[test]
fn every_style_of_marker_is_known_and_none_is_sent() {
    for marker in [
        ";LAYER:#",
        "; LAYER: #",
        ";LAYER_CHANGE",
        "; CHANGE_LAYER",
        "BEGINNING LAYER ; new layer starting",
        "(BEGINNING LAYER: #)",
        "; BEGIN_LAYER_OBJECT z=#",
        "; <layer>",
        "(<layer> # )",
        ";; --- layer # (0.2 @ 1) ---",
        "(Layer # of stride 1)",
        "; layer #, Z = #",
        "; Slice #",
        ";AFTER_LAYER_CHANGE",
        "; CHANGE_LAYER\n; layer num/total_layer_count: #/5\n;LAYER_CHANGE\n;LAYER:#\n;BEFORE_LAYER_CHANGE",
    ] {
        let job = read(wall(marker, ""));
        assert_eq!((job.summary.layers, job.summary.markers), (5, 5), "{marker}");
        assert_eq!(job.texts(2)[0], "G1 Z10", "{marker}");
    }
}

#[test]
fn settings_and_remarks_are_not_markers() {
    let remarks = ";LAYER_COUNT:5\n;Layer height: 5\n; layer_change_gcode = x\n; layer end";
    assert_eq!(read(wall(remarks, "")).summary.marker, None);
    let summary = read(format!("; layer 1 is slow\n{}", wall("", ""))).summary;
    assert_eq!((summary.marker, summary.layers), (None, 5));
}

#[test]
fn a_marker_with_no_bead_after_it_makes_no_layer() {
    let summary = read(wall(";LAYER:0\n;LAYER:#", "") + ";LAYER:6\nM84").summary;
    assert_eq!((summary.markers, summary.layers, summary.warnings.len()), (11, 5, 1));
    let summary = read(";LAYER:0\nG1 X5\n").summary;
    assert_eq!((summary.layers, summary.bounds_mm), (0, None));
}

#[test]
fn markers_are_believed_where_a_macro_makes_every_change_of_height() {
    assert_eq!(
        read(format!("M83\n{}", format!(";LAYER_CHANGE\nLOWER_TABLE\n{LOOP}").repeat(3))).summary.layers,
        3
    );
}

#[test]
fn without_markers_a_layer_begins_after_the_last_beads_wipe_and_retraction() {
    let job = read(wall("", "G1 X5 E-1\nG1 E-1\nG4 S7\nG1 Z50\nG1 X0\nG1 E2"));
    assert_eq!(job.summary.layers, 5);
    assert_eq!(
        (job.texts(0), job.texts(1).pop(), job.texts(2)[0]),
        (vec!["G28", "M83"], Some("G1 E-1"), "G4 S7")
    );
    assert_eq!((job.layers[1].lead_dwell_s, job.layers[4].trail_dwell_s), (7.0, 7.0));
}

#[test]
fn a_plain_step_up_is_a_place_to_stop() {
    for marker in ["", ";LAYER:#"] {
        let summary = read(wall(marker, "")).summary;
        assert_eq!((summary.layers, summary.spiral_layers), (5, 0));
    }
}

#[test]
fn z_hops_and_scarf_joints_make_no_layers() {
    let hop = "G91\nG1 Z3\nG1 X9\nG1 Z-3\nG1 X9 E1\nG1 Z-2\nG1 X9 Z2 E1\nG1 X9 E1\nG90\nG1 X0";
    assert_eq!(read(wall("", hop)).summary.layers, 5);
}

#[test]
fn priming_lines_are_start_code_at_any_height() {
    for z_mm in [0.3, 5.0, 7.0, 15.0] {
        let job = read(format!("M83\nG1 X0 Y-30 Z{z_mm}\nG1 X200 E9\nG1 Y-29\nG1 X0 E9\n{}", wall("", "")));
        assert_eq!((job.summary.layers, job.layers[0].bead_length_mm), (5, 1000.0), "at {z_mm}");
    }
}

#[test]
fn a_priming_line_inside_the_parts_outline_is_no_layer() {
    assert_eq!(read(format!("M83\nG1 X10 Y10 Z0.3\nG1 X200 E9\n{}", wall("", ""))).summary.layers, 5);
}

#[test]
fn heights_are_the_machines_where_g92_resets_z() {
    let job = read(format!("M83\n{}", format!("G1 Z5\nG92 Z0\n{LOOP}").repeat(3)));
    assert_eq!(job.layers.iter().map(|layer| layer.z_mm).collect::<Vec<_>>(), [5.0, 10.0, 15.0]);
}

#[test]
fn a_second_object_starts_its_own_layers() {
    assert_eq!(read(wall("", "").repeat(2)).summary.layers, 10);
}

#[test]
fn a_spiral_of_any_outline_has_a_layer_for_each_turn() {
    let curve = |shape: fn(f64) -> [f64; 2]| (0..500).map(|n| shape(f64::from(n) * TAU / 500.0)).collect();
    let outlines: [Vec<[f64; 2]>; 5] = [
        curve(|a| [50.0 * a.cos(), -50.0 * a.sin()]),
        curve(|a| [200.0 * a.sin(), a.cos()]),
        curve(|a| [50.0 * a.cos(), 30.0 * (2.0 * a).sin()]),
        curve(|a| [a.cos(), a.sin()].map(|part| part * (50.0 + 15.0 * (5.0 * a).cos()))),
        vec![[0.0, 0.0], [400.0, 0.0], [400.0, 20.0], [0.0, 20.0]],
    ];
    for (index, outline) in outlines.iter().enumerate() {
        let summary = read(spiral(outline, 30)).summary;
        assert_eq!((summary.layers, summary.spiral_layers), (30, 29), "outline {index}");
    }
    let helix: String = (2..12).map(|z| format!("G3 I50 Z{z} E1\n")).collect();
    assert_eq!(read(format!("M83\nG1 Z1\n{helix}")).summary.layers, 10);
}

#[test]
fn a_loop_lands_on_the_one_below_at_the_same_moments_even_beside_the_seam() {
    let job = read(wall(";LAYER:#", ""));
    let below = job.layers[1].positions(500, 1.0);
    for (position, pass) in below.iter().zip(job.layers[2].passes(&below, 10.0)) {
        assert_near(pass.unwrap(), position.at_s, 1e-6);
    }
}

#[test]
fn the_first_pass_counts_and_a_bare_spot_has_none() {
    let job = read(
        "M83\n;LAYER:0\nG1 X0 Y3 Z1 F600\nG1 X400 E1\n;LAYER:1\nG1 X0 Y0 Z2\nG1 X200 E1\nG1 Y4 E1\nG1 X0 E1",
    );
    let (below, above) = (job.layers[0].positions(2, 1.0), &job.layers[1]);
    let [Some(covered_s), None] = above.passes(&below, 5.0)[..] else { panic!("only the first is covered") };
    assert_near(above.head_at(covered_s)[0], 100.0, 1e-4);
    assert_eq!(above.head_at(covered_s)[1], 0.0);
    assert_eq!(above.head_at(above.passes(&below, 2.0)[0].unwrap())[1], 4.0);
    assert!(above.passes(&[], 5.0).is_empty() && above.passes(&below, f64::NAN) == [None, None]);
}

#[test]
fn a_giant_layer_is_thinned_and_its_positions_still_lie_on_beads() {
    let strokes: String = (0..100_000)
        .map(|n| format!("G1 X{} E1\nG1 Y{}.5\n", 20 * ((n + 1) % 2), n / 2 * 2 + n % 2))
        .collect();
    let job = read(format!("M83\n;LAYER:0\nG1 Y-.5 F6000\n{strokes}"));
    let layer = &job.layers[0];
    assert!(format!("{layer:?}").matches("from_mm").count() <= 100_000);
    let positions = layer.positions(1000, 1.0);
    assert_eq!(positions.len(), 1000);
    for (index, position) in positions.iter().enumerate() {
        assert_eq!(position.mm[1].fract().abs(), 0.5);
        assert_near(position.distance_mm, (index as f64 + 0.5) * 2000.0, 500.0);
    }
}

#[test]
fn readers_can_be_moved_to_another_thread() {
    let text = wall("", "");
    let summary = read(&text).summary;
    let steps = Steps::new(text.as_bytes(), &summary, Default::default());
    let layers = Layers::new(text.as_bytes(), &summary, Default::default());
    let counts = std::thread::scope(|scope| scope.spawn(|| (steps.count(), layers.count())).join().unwrap());
    assert_eq!(counts, (28, 5));
}
