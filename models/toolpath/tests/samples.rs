//! Real slicers' files, from the folder that LAYERLOOP_SAMPLES names.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use std::collections::BTreeSet;
use std::io::Write;
use std::path::PathBuf;

use common::{assert_near, read, refusal};

fn sample(name: &str) -> Option<String> {
    let Some(folder) = std::env::var_os("LAYERLOOP_SAMPLES") else {
        writeln!(std::io::stderr(), "SKIPPED: a test on {name}, because LAYERLOOP_SAMPLES is not set").ok();
        return None;
    };
    let bytes = std::fs::read(PathBuf::from(folder).join("gcode").join(name)).unwrap();
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

struct Reference {
    name: String,
    text: String,
    stated_layers: Option<u32>,
    markers: Option<u32>,
    arcs: usize,
}

fn text_files() -> Vec<Reference> {
    let table = sample("reference.tsv").unwrap_or_default();
    let rows = table.lines().skip(1).map(|row| row.split('\t').collect::<Vec<_>>());
    rows.filter(|row| row[0].ends_with(".gcode"))
        .map(|row| Reference {
            name: row[0].into(),
            text: sample(row[0]).unwrap(),
            stated_layers: row[2].parse().ok(),
            markers: row[3].split(' ').next().unwrap().parse().ok(),
            arcs: row[4].parse().unwrap(),
        })
        .collect()
}

#[test]
fn every_text_file_agrees_with_the_reference_counts() {
    for file in text_files() {
        let job = read(&file.text);
        let name = &file.name;
        assert_eq!(job.summary.markers, file.markers.unwrap_or(0), "{name}");
        assert_eq!(job.steps.iter().filter(|step| step.arc).count(), file.arcs, "{name}");
        // Simplify3D's markers mislead, which has a test of its own.
        for layers in [file.markers.filter(|_| !name.starts_with("simplify3d/")), file.stated_layers] {
            assert!(layers.is_none_or(|layers| layers == job.summary.layers), "{name}");
        }
    }
}

#[test]
fn simplify3d_marks_a_height_again_for_each_tool_so_its_layers_are_its_heights() {
    for name in ["simplify3d/mc_testmodel1_S3D.gcode", "simplify3d/mc_testmodel4_S3D.gcode"] {
        let Some(text) = sample(name) else { return };
        let markers = text.lines().filter(|line| line.starts_with("; layer "));
        let mut stated_mm: Vec<f64> =
            markers.filter_map(|line| line.split_once("Z = ")).map(|(_, z)| z.parse().unwrap()).collect();
        let job = read(&text);
        assert_eq!(job.summary.markers as usize, stated_mm.len());
        stated_mm.dedup();
        assert!(stated_mm.len() < job.summary.markers as usize, "the file's own markers repeat heights");
        assert_eq!(job.layers.iter().map(|layer| layer.z_mm).collect::<Vec<_>>(), stated_mm);
        assert_eq!(job.summary.tools, [0, 1, 2, 3]);
    }
}

#[test]
fn with_its_markers_taken_out_every_file_has_the_same_layers_by_height() {
    for file in text_files().into_iter().filter(|file| file.markers.is_some()) {
        let lines =
            file.text.lines().filter(|line| !line.starts_with([';', '(']) && !line.starts_with("BEGIN"));
        let (marked, bare) = (read(&file.text), read(lines.collect::<Vec<_>>().join("\n")));
        assert_eq!(
            (bare.summary.marker, bare.summary.layers),
            (None, marked.summary.layers),
            "{}",
            file.name
        );
        let [first, marked_first] = [&bare, &marked].map(|job| job.layers[0].bead_length_mm);
        assert!((first - marked_first).abs() < 1e-6, "{}: {first} mm against {marked_first}", file.name);
    }
}

#[test]
fn files_without_markers_have_a_layer_for_each_height_that_they_print_at() {
    for name in ["gcode-preview/benchy_arcs.gcode", "preprocess_cancellation/slic3r.gcode"] {
        let Some(text) = sample(name) else { return };
        let moves = text.lines().filter_map(|line| line.strip_prefix("G1 Z")?.split(' ').next());
        // `G1 Z5` lifts the nozzle in the start code.
        let heights: BTreeSet<_> = moves.filter(|z| *z != "5").collect();
        assert_eq!(read(&text).summary.layers as usize, heights.len(), "{name}");
    }
}

#[test]
fn a_spiral_without_markers_has_a_layer_for_each_turn_about_its_axis() {
    let Some(text) = sample("gcode-preview/ripple_vase.gcode") else { return };
    let job = read(&text);
    let places = job.steps.iter().filter(|step| step.layer > 0).map(|step| step.state.position_mm);
    let angles: Vec<f64> = places.filter_map(|[x, y, _]| Some((y? - 50.0).atan2(x? - 50.0))).collect();
    let turns =
        angles.windows(2).map(|pair| (pair[1] - pair[0]).sin().asin()).sum::<f64>() / std::f64::consts::TAU;
    assert_eq!(f64::from(job.summary.layers), turns.abs().ceil());
    assert_eq!(job.summary.spiral_layers, job.summary.layers - 1);
}

#[test]
fn a_sliced_vase_has_nowhere_to_stop_above_its_solid_base() {
    let Some(text) = sample("gcode-preview/vase.gcode") else { return };
    let job = read(&text);
    assert!(job.layers[..3].iter().all(|layer| !layer.continuous));
    assert!(job.layers[4..].iter().all(|layer| layer.continuous));
}

#[test]
fn an_m83_hidden_in_a_start_macro_is_seen_from_the_moves() {
    let Some(text) = sample("preprocess_cancellation/kirimoto.gcode") else { return };
    let (inferred, stated) = (read(&text), read(format!("M83\n{text}")));
    assert_eq!(inferred.summary.bead_length_mm, stated.summary.bead_length_mm);
    assert!(inferred.summary.warnings[0].contains("M83") && inferred.summary.heats_bed);
}

#[test]
fn machines_without_an_extruder_lay_beads_while_switched_on() {
    let Some(lens) = sample("lens-inch/test_1.gcode") else { return };
    let job = read(&lens);
    assert!(!job.summary.has_extruder);
    assert_near(job.summary.bead_length_mm, lens.matches("of length 0.25").count() as f64 * 6.35, 1e-6);
    assert_near(job.layers[4].z_mm, 0.04 * 25.4, 1e-9);

    let job = read(sample("ornl-wolf-waam/Curlbar500Final_speed_nowipe_withpause.gcode").unwrap());
    assert_near(job.layers[0].bead_length_mm, 10.0 * 499.996 + 9.0 * 4.5, 1e-6);
    assert_eq!([job.layers[0].trail_dwell_s, job.layers[1].trail_dwell_s], [120.0, 100.0]);
}

#[test]
fn durations_are_within_a_twentieth_of_prusaslicers_own_estimates() {
    for (name, estimate_s) in [
        ("gcode-preview/screw.gcode", 1863.0),
        ("gcode-preview/vase.gcode", 4000.0),
        ("libbgcode/mini_cube_a.gcode", 1926.0),
        ("libbgcode/mini_cube_ps2.8.1.gcode", 221.0),
    ] {
        let Some(text) = sample(name) else { return };
        assert_near(read(text).summary.duration_s, estimate_s, estimate_s / 20.0);
    }
}

#[test]
fn binary_gcode_that_was_not_decoded_first_is_refused() {
    let Some(bytes) = sample("libbgcode/mini_cube_b.bgcode") else { return };
    assert_eq!(refusal(bytes).line, 1);
}
