//! A rewritten job is read again, and judged by where it then takes the machine.
#![allow(clippy::unwrap_used)]

mod common;

use std::sync::Arc;

use common::{Job, assert_near, read};
use layerloop_toolpath::{Along, Reshape, Rewriter, Step, StepKind};

/// The same two layers of a 20 mm corner, with a retraction between them, in each set of modes.
const JOBS: [&str; 4] = [
    "G90\nM82\nG92 E0\nG1 X0 Y0 Z1 F600\nG1 X20 E2\nG1 Y20 E4\nG1 E3\nG1 X0 Y0 Z2\nG1 E4\nG92 E0\nG1 X20 E2\nG1 Y20 E4\n",
    "G90\nM83\nG1 X0 Y0 Z1 F600\nG1 X20 E2\nG1 Y20 E2\nG1 E-1\nG1 X0 Y0 Z2\nG1 E1\ng1x20e2\nG1 Y20 E2\n",
    "G90\nG1 X0 Y0 Z1 F600\nG91\nG1 X20 E2\nG1 Y20 E2\nG1 E-1\nG1 X-20 Y-20 Z1\nG1 E1\nG1 X20 E2\nG1 Y20 E2\n",
    "G20\nG90\nM83\nG1 X0 Y0 Z0.03937008 F23.622047\nG1 X0.7874016 E0.07874016\nG1 Y0.7874016 E0.07874016\n\
     G1 E-0.03937008\nG1 X0 Y0 Z0.07874016\nG1 E0.03937008\nG1 X0.7874016 E0.07874016\nG1 Y0.7874016 E0.07874016\n",
];

/// Applies `reshapes` to the layers in order, and holds each step's state to what its text really does.
fn rewrite(text: &str, reshapes: &[Option<Reshape>]) -> Job {
    let (job, mut rewriter, mut steps, mut layer) = (read(text), Rewriter::default(), Vec::new(), 0);
    for step in job.steps {
        if step.layer > layer {
            let reshape = reshapes.get(layer as usize).cloned().flatten();
            rewriter.begin(reshape.map(Arc::new), &job.layers[layer as usize]);
            layer = step.layer;
        }
        rewriter.rewrite(step, &mut steps);
    }
    let again = read(steps.iter().map(|step| step.text.clone() + "\n").collect::<String>());
    for (claimed, real) in steps.iter().zip(&again.steps) {
        for (claimed, real) in claimed.state.position_mm.iter().zip(real.state.position_mm) {
            assert_near(claimed.unwrap_or(-1e3), real.unwrap_or(-1e3), 1e-3);
        }
        assert_near(claimed.state.extruder_mm, real.state.extruder_mm, 1e-3);
        assert_near(claimed.state.feed_mm_s.unwrap_or(0.0), real.state.feed_mm_s.unwrap_or(0.0), 0.05);
    }
    again
}

fn beads(job: &Job, layer: u32) -> Vec<&Step> {
    job.steps.iter().filter(|step| step.layer == layer && step.kind == StepKind::Bead).collect()
}

fn extruded_mm(job: &Job, layer: usize) -> f64 {
    job.layers[layer - 1].strokes().filter(|stroke| stroke.bead).map(|stroke| stroke.extrusion_mm).sum()
}

#[track_caller]
fn assert_at(step: &Step, expected_mm: [f64; 3]) {
    for (found_mm, expected_mm) in step.state.position_mm.iter().zip(expected_mm) {
        assert_near(found_mm.unwrap(), expected_mm, 1e-3);
    }
}

#[test]
fn without_a_change_every_line_stays() {
    for text in JOBS {
        let (before, after) = (read(text), rewrite(text, &[Some(Reshape::default())]));
        assert_eq!([0, 1, 2].map(|layer| before.texts(layer)), [0, 1, 2].map(|layer| after.texts(layer)));
    }
}

#[test]
fn flow_and_extra_extrusion_reach_one_layer_and_leave_path_and_retractions_alone() {
    let extra_mm = Along(vec![[0.0, 0.0], [18.0, 0.0], [22.0, -0.1]]);
    let reshape = Reshape { flow: Along(vec![[0.0, 1.5]]), extra_mm, ..Reshape::default() };
    for text in JOBS {
        let job = rewrite(text, &[Some(reshape.clone())]);
        assert_near(extruded_mm(&job, 1), 5.9, 1e-3);
        assert_near(extruded_mm(&job, 2), 4.0, 1e-3);
        assert_near(job.steps.iter().map(|step| step.state.retracted_mm).fold(0.0, f64::max), 1.0, 1e-3);
        assert_near(job.summary.duration_s, read(text).summary.duration_s, 1e-3);
        let ends_mm = [[18.0, 0.0, 1.0], [20.0, 0.0, 1.0], [20.0, 2.0, 1.0], [20.0, 20.0, 1.0]];
        assert_eq!(beads(&job, 1).len(), ends_mm.len());
        beads(&job, 1).into_iter().zip(ends_mm).for_each(|(step, end_mm)| assert_at(step, end_mm));
    }
}

#[test]
fn a_new_speed_keeps_the_cross_section_and_the_next_layer_has_the_jobs_own_again() {
    let speed_mm_s = Along(vec![[0.0, 5.0]]);
    for text in JOBS {
        let job = rewrite(text, &[Some(Reshape { speed_mm_s: speed_mm_s.clone(), ..Reshape::default() })]);
        for (layer, speed_mm_s) in [(1, 5.0), (2, 10.0)] {
            assert_near(extruded_mm(&job, layer as usize), 4.0, 1e-3);
            beads(&job, layer)
                .iter()
                .for_each(|step| assert_near(step.state.feed_mm_s.unwrap(), speed_mm_s, 0.03));
        }
    }
}

#[test]
fn a_shift_ends_with_its_layer_and_a_raise_stays() {
    let shift_mm = [Along(vec![[0.0, 0.0], [40.0, 1.0]]), Along(vec![[0.0, -0.5]])];
    for text in JOBS {
        let job = rewrite(
            text,
            &[Some(Reshape { shift_mm: shift_mm.clone(), raise_mm: 0.25, ..Reshape::default() })],
        );
        let beads: Vec<_> = job.steps.iter().filter(|step| step.kind == StepKind::Bead).collect();
        let ends_mm = [[20.5, -0.5, 1.25], [21.0, 19.5, 1.25], [20.0, 0.0, 2.25], [20.0, 20.0, 2.25]];
        assert_eq!(beads.len(), ends_mm.len());
        beads.into_iter().zip(ends_mm).for_each(|(step, end_mm)| assert_at(step, end_mm));
    }
}

#[test]
fn an_arc_is_split_into_chords_that_lie_on_it() {
    let extra_mm = Along(vec![[0.0, 0.0], [10.0, 0.0], [12.0, 0.2]]);
    let text = "G90\nM83\nG1 X10 Y0 Z1 F600\nG3 X-10 Y0 I-10 J0 E3\n";
    let job = rewrite(text, &[Some(Reshape { extra_mm, ..Reshape::default() })]);
    assert_near(extruded_mm(&job, 1), 3.2, 1e-3);
    assert_at(job.last(), [-10.0, 0.0, 1.0]);
    assert!(beads(&job, 1).len() > 8);
    for step in beads(&job, 1) {
        let [x, y, _] = step.state.position_mm.map(Option::unwrap);
        assert!(step.text.starts_with("G1 ") && y >= 0.0, "{}", step.text);
        assert_near(x.hypot(y), 10.0, 0.05);
    }
}

#[test]
fn a_height_that_the_job_redefines_keeps_its_raise() {
    let text = "G90\nM83\nG1 X0 Y0 Z1 F600\nG1 X20 E2\nG92 Z0\nG1 Z1\nG1 X0 E2\n";
    let state = rewrite(text, &[Some(Reshape { raise_mm: 0.25, ..Reshape::default() })]).last().state;
    assert_near(state.position_mm[2].unwrap() + state.offset_mm[2], 2.25, 1e-3);
}

#[test]
fn a_spline_stays_one_move() {
    let extra_mm = Along(vec![[0.0, 0.0], [10.0, 0.0], [12.0, 0.2]]);
    let text = "G90\nM83\nG1 X0 Y0 Z1 F600\nG5 I5 J5 P-5 Q5 X20 Y0 E2\n";
    let job = rewrite(text, &[Some(Reshape { extra_mm, ..Reshape::default() })]);
    assert_eq!(job.last().text, "G5 X20 Y0 I5 J5 E2.2 P-5 Q5");
}

#[test]
fn an_arc_without_its_g_code_is_still_an_arc_after_one_that_was_split() {
    let speed_mm_s = Along(vec![[0.0, 5.0], [10.0, 6.0]]);
    let text = "G90\nG1 X10 Y0 Z1 F600\nM101\nG3 X-10 Y0 I-10 J0\nX10 Y0 I10 J0\n";
    let job = rewrite(text, &[Some(Reshape { speed_mm_s, ..Reshape::default() })]);
    assert_eq!(job.last().text, "G3 X10 Y0 I10 J0 F360");
    assert_near(job.summary.bead_length_mm, 62.83, 0.1);
}

#[test]
fn restoring_a_saved_state_brings_back_e_and_what_was_added_to_it() {
    let text = "G90\nM82\nG1 X0 Y0 Z1 F600\nG1 X20 E2\nSAVE_GCODE_STATE\nM83\nG1 E5\nRESTORE_GCODE_STATE\nG1 Y20 E4\n";
    assert_near(extruded_mm(&read(text), 1), 4.0, 1e-9);
    let job = rewrite(text, &[Some(Reshape { flow: Along(vec![[0.0, 1.5]]), ..Reshape::default() })]);
    assert_near(extruded_mm(&job, 1), 6.0, 1e-3);
}

#[test]
fn a_restored_state_has_the_changes_of_when_it_was_saved() {
    let text = "G90\nM82\nG1 X0 Y0 Z1 F600\nG1 X20 E2\nSAVE_GCODE_STATE NAME=a\nG1 Y20 E4 F1200\n\
                SAVE_GCODE_STATE NAME=b\nRESTORE_GCODE_STATE NAME=a\nG1 X0 E4\n";
    let (flow, speed_mm_s) = (Along(vec![[0.0, 1.5]]), Along(vec![[0.0, 5.0]]));
    let job = rewrite(text, &[Some(Reshape { flow, speed_mm_s, ..Reshape::default() })]);
    assert_eq!(job.last().text, "G1 X0 E6 F300");
    assert_near(extruded_mm(&job, 1), 9.0, 1e-3);
}

#[test]
fn each_drive_of_a_mixing_extruder_keeps_its_share() {
    let extra_mm = Along(vec![[0.0, 0.0], [10.0, 0.0], [20.0, 0.4]]);
    let text = "G90\nM83\nG1 X0 Y0 Z1 F600\nG1 X20 E1.5:0:0.5\n";
    let job = rewrite(text, &[Some(Reshape { extra_mm, ..Reshape::default() })]);
    let texts: Vec<_> = beads(&job, 1).into_iter().map(|step| step.text.as_str()).collect();
    assert_eq!(texts, ["G1 X10 E0.75:0:0.25", "G1 X20 E1.05:0:0.35"]);
}

#[test]
fn a_move_in_machine_coordinates_is_raised_in_them() {
    for mode in ["G90", "G91"] {
        let text = format!("G90\nM83\nG1 X0 Y0 Z3 F600\nG92 Z0\nG1 X20 E2\n{mode}\nG53 G0 X50 Z10\n");
        let job = rewrite(&text, &[Some(Reshape { raise_mm: 0.25, ..Reshape::default() })]);
        assert_eq!(job.last().text, "G53 G0 X50 Z10.25");
    }
}

#[test]
fn a_centre_given_as_coordinates_shifts_with_its_arc() {
    let shift_mm = [Along(vec![[0.0, 1.0]]), Along(vec![[0.0, -0.5]])];
    let text = "G90\nG90.1\nM83\nG1 X20 Y0 Z1 F600\nG1 X30 E1\nG3 X30 Y20 I30 J10 E3\n";
    let job = rewrite(text, &[Some(Reshape { shift_mm, ..Reshape::default() })]);
    assert_eq!(job.last().text, "G3 X31 Y19.5 I31.00000 J9.50000 E3");
}
