//! Real slicers' files, printed whole.

use std::io::Write;
use std::path::PathBuf;

use layerloop_api::State;
use layerloop_twins::large_format::Scenario;
use layerloop_twins::printer::Dialect;

use crate::rig::{Rig, commands, set};

#[test]
fn real_files_print_to_their_end_with_each_command_run_once_and_in_order() {
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES").map(PathBuf::from) else {
        return writeln!(std::io::stderr(), "SKIPPED: printing real files needs LAYERLOOP_SAMPLES").unwrap();
    };
    let files = [
        ("libbgcode/mini_cube_ps2.8.1.gcode", Dialect::Prusa, 31),
        ("preprocess_cancellation/superslicer.gcode", Dialect::Klipper, 25),
        ("preprocess_cancellation/ideamaker.gcode", Dialect::Marlin, 54),
        ("gcode-preview/vase.gcode", Dialect::RepRap, 334),
    ];
    for (file, dialect, layers) in files {
        let job = std::fs::read_to_string(samples.join("gcode").join(file)).unwrap();
        let scenario = Scenario { dialect, allow_cold_extrusion: true, ..Scenario::new(1, 100.0) };
        let mut rig = Rig::start_with(
            &scenario,
            |text| set(&text, "fallback_layer_time_s", "fallback_layer_time_s = 30"),
            &job,
        );
        rig.camera_plugged = false;
        assert_eq!(rig.finish(), State::Finished, "{file}: {:?}", rig.status().detail);
        assert_eq!(rig.layer(), layers, "{file}");

        let mut executed = rig.executed().into_iter();
        let job = commands(&job);
        for command in job.iter().filter(|command| !command.starts_with("M115")) {
            assert!(executed.any(|line| line == *command), "{file}: `{command}` is missing or out of order");
        }
        let extrudes =
            |line: &&&str| line.starts_with('G') && line.contains(" E") && !line.starts_with("G92");
        assert_eq!(
            rig.executed().iter().filter(extrudes).count(),
            job.iter().filter(extrudes).count(),
            "{file}"
        );
    }
}
