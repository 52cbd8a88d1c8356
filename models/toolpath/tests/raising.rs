//! Where the head goes in a job whose layers are raised or lowered, read back from the rewritten lines.
#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use layerloop_toolpath::{Layers, Limits, Reshape, Rewriter, Steps, check};

const FIRST: &str = "G90\nM83\nG1 X0 Y0 Z5 F600\n;LAYER:0\nG1 Z5\nG1 X10 E1\n;LAYER:1\n";

fn steps(job: &str) -> Steps<&[u8]> {
    Steps::new(job.as_bytes(), &check(job.as_bytes(), Limits::default()).unwrap(), Limits::default())
}

/// The lines from the second layer on. A layer without a raise has no plan.
fn rewritten(rest: &str, raises_mm: &[f64]) -> Vec<String> {
    let job = format!("{FIRST}{rest}");
    let summary = check(job.as_bytes(), Limits::default()).unwrap();
    let mut layers = Layers::new(job.as_bytes(), &summary, Limits::default());
    let (mut rewriter, mut layer, mut out) = (Rewriter::new(Some(100.0), 0.0), 0, Vec::new());
    for step in steps(&job).map(Result::unwrap) {
        if std::mem::replace(&mut layer, step.layer) != step.layer {
            let raise_mm = raises_mm.get(layer as usize - 1).copied();
            let reshape = raise_mm.map(|raise_mm| Arc::new(Reshape { raise_mm, ..Reshape::default() }));
            rewriter.begin(reshape, &layers.next().unwrap().unwrap());
        }
        rewriter.rewrite(step, &mut out);
    }
    out.into_iter().filter(|step| step.layer > 1).map(|step| step.text).collect()
}

#[test]
fn a_lowered_head_does_not_drag_over_the_layer_that_it_has_just_laid() {
    let lines = rewritten("G1 X0\nG1 Z6\nG1 X10 E1\n", &[0.0, -0.25]);
    assert_eq!(lines, ["G1 X0", "G1 Z5.75", "G1 X10 E1"]);
}

#[test]
fn a_place_beside_the_part_keeps_its_height_and_the_way_back_clears_the_part() {
    let job = "G1 Z8\nG1 X50\nG1 Z0.5\nG1 Z8\nG1 X0\nG1 Z6\nG1 X10 E1\n";
    for (raise_mm, heights) in [(2.0, ["10", "0.5", "10", "8"]), (-2.0, ["6", "0.5", "8", "4"])] {
        let lines = rewritten(job, &[raise_mm; 2]);
        assert_eq!(lines.iter().filter_map(|line| line.strip_prefix("G1 Z")).collect::<Vec<_>>(), heights);
    }
}

#[test]
fn the_end_code_clears_a_raised_part_and_stays_inside_the_travel() {
    let lines = rewritten("G1 Z6\nG1 X0 E1\nG1 Z7\nG1 X50\nG1 Z99\nG1 Z100\n", &[2.0; 2]);
    assert_eq!(lines[2..], ["G1 Z9", "G1 X50", "G1 Z100", "G1 Z100"]);
}

#[test]
fn a_macro_does_not_make_a_relative_job_add_the_raise_twice() {
    let lines = rewritten("SCAN_LAYER\nG91\nG1 Z1\nG1 X-10 E1\n", &[-2.0; 2]);
    assert_eq!(lines[2..], ["G1 Z1", "G1 X-10 E1"]);
}

#[test]
fn a_second_object_begins_on_the_bed_and_not_at_the_first_one_s_raise() {
    let job = "G1 Z7\nG1 X50\nG1 Z1\nG1 X60 E1\n";
    assert_eq!(rewritten(job, &[3.0])[..3], ["G1 Z10", "G1 X50", "G1 Z1"]);
    assert_eq!(rewritten(job, &[-3.0])[..3], ["G1 Z7", "G1 X50", "G1 Z1"]);
}
