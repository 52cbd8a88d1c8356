//! The `layer-speed` loop on a wall in a draught, by the twin's own truth. Every figure is simulated.

use layerloop_api::State;
use layerloop_twins::large_format::{Draught, Scenario};

use crate::rig::Rig;

fn wall(seed: u64, draught: Draught, layers: u32) -> Scenario {
    Scenario { layers, draught, agile: true, relative_extrusion: true, ..Scenario::new(seed, 260.0) }
}

fn start(scenario: &Scenario, kind: &str, mode: &str) -> Rig {
    let edit = |text: String| text.replace("\"layer-time\"", kind).replace("\"control\"", mode);
    Rig::start_with(scenario, edit, &scenario.job())
}

/// The percentage of the surface that is in the window, under `layer-time` and under `layer-speed`.
fn compare(scenario: &Scenario) -> [f64; 2] {
    let percents = ["\"layer-time\"", "\"layer-speed\""].map(|kind| {
        let mut rig = start(scenario, kind, "\"control\"");
        assert_eq!(rig.finish(), State::Finished);
        rig.cell.truth().in_window_percent
    });
    println!("{:?}, seed {}, {} layers: {percents:.1?} %", scenario.draught, scenario.seed, scenario.layers);
    percents
}

fn gains(draught: Draught, layers: u32, seeds: u64) -> Vec<f64> {
    (1..=seeds).map(|seed| compare(&wall(seed, draught, layers))).map(|[timed, sped]| sped - timed).collect()
}

#[test]
fn in_a_standing_draught_more_of_the_surface_is_in_the_window_than_by_timing_alone() {
    let gains = gains(Draught::Standing, 6, 6);
    assert!(gains.iter().all(|gain| *gain > 0.0) && gains.iter().sum::<f64>() > 6.0 * 5.0, "{gains:?}");
}

#[test]
fn a_wall_that_cools_evenly_loses_nothing() {
    assert_eq!(compare(&wall(2, Draught::None, 8)), [100.0; 2]);
}

#[test]
fn in_a_turning_draught_too() {
    assert!(gains(Draught::Turning, 8, 3).iter().all(|gain| *gain > 5.0));
}

/// Of each bead that the printer got: its speed, and its extrusion per millimetre.
fn beads(rig: &Rig) -> Vec<[f64; 2]> {
    let (mut at_mm, mut speed_mm_s, mut beads) = ([0.0; 2], 0.0, Vec::new());
    for line in rig.cell.firmware().executed().iter().filter(|line| line.text.starts_with("G1")) {
        let value = |letter: char| {
            line.text.split(' ').find_map(|word| word.strip_prefix(letter)?.parse::<f64>().ok())
        };
        let to_mm = [value('X').unwrap_or(at_mm[0]), value('Y').unwrap_or(at_mm[1])];
        let length_mm = (to_mm[0] - at_mm[0]).hypot(to_mm[1] - at_mm[1]);
        (at_mm, speed_mm_s) = (to_mm, value('F').map_or(speed_mm_s, |feed| feed / 60.0));
        beads.extend(value('E').filter(|_| length_mm > 1.0).map(|fed_mm| [speed_mm_s, fed_mm / length_mm]));
    }
    beads
}

#[test]
fn the_bead_keeps_its_section_and_the_speeds_their_limits_and_advice_changes_nothing() {
    let [planned, advised] = ["\"control\"", "\"advise\""].map(|mode| {
        let mut rig = start(&wall(3, Draught::Standing, 3), "\"layer-speed\"", mode);
        assert_eq!(rig.finish(), State::Finished);
        beads(&rig)
    });
    let [own_mm_s, section] = advised[0];
    assert!(advised.iter().all(|bead| bead[0] == own_mm_s));
    assert!(planned.iter().any(|bead| bead[0] < 0.7 * own_mm_s));
    for [speed_mm_s, fed] in planned {
        assert!((0.399..2.501).contains(&(speed_mm_s / own_mm_s)) && (fed / section - 1.0).abs() < 1e-3);
    }
}

#[test]
fn without_frames_the_job_keeps_its_speeds_and_the_fallback_time() {
    let mut rig = start(&wall(3, Draught::Standing, 3), "\"layer-speed\"", "\"control\"");
    rig.run_for(5.0);
    rig.camera_plugged = false;
    assert_eq!(rig.finish(), State::Finished);
    assert!(
        beads(&rig).chunk_by(|a, b| a[0] == b[0]).count() == 1
            && rig.alarms_raised().contains(&"camera_untrusted")
    );
}
