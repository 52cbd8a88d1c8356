//! Mistakes in a machine file.

use layerloop::machine::Machine;

use crate::support::{example_machine, layerloop, repository};

#[test]
fn an_unknown_key_or_impossible_value_is_named() {
    let cases = [
        ("[mqtt]", "[mqqt]", "mqqt"),
        ("max_pause_s", "max_pause", "machine.max_pause"),
        ("name = \"cell-1\"", "name = \"cell/1\"", "machine.name"),
        ("name = \"cell-1\"", "", "name"),
        ("window_c = [120, 150]", "window_c = [150, 120]", "material.window_c"),
        ("window_c = [120, 150]", "window_c = [120, 135, 150]", "material.window_c"),
        ("best_c = 135", "best_c = 180", "material.best_c"),
        ("best_c = 135", "best_c = nan", "material.best_c"),
        ("best_c = 135", "best_c = \"warm\"", "material.best_c"),
        ("best_c = 135", "", "material.best_c"),
        ("bead_width_mm = 20", "bead_width_mm = 0", "material.bead_width_mm"),
        ("acceleration_mm_s2 = 136", "acceleration_mm_s2 = -1", "motion.acceleration_mm_s2"),
        ("[135, 360]", "[360, 135]", "motion.speed_mm_s"),
        ("z = [0, 400]", "z = [400, 0]", "motion.travel_mm.z"),
        ("driver = \"marlin\"", "driver = \"merlin\"", "devices.printer.driver"),
        ("baud", "buad", "devices.printer.buad"),
        ("width = 320", "width = 320.5", "devices.ir.width"),
        ("width = 320", "width = 0", "devices.ir.width"),
        ("kelvin_per_count = 0.01", "", "kelvin_per_count"),
        ("  { mm = [0, 0, 300], px = [18.8, 113.1] },", "", "devices.ir.landmarks"),
        ("kind = \"layer-time\"", "kind = \"layertime\"", "loops.cooling.kind"),
        ("mode = \"advise\"", "mode = \"on\"", "loops.cooling.mode"),
        ("camera = \"ir\"", "camera = \"printer\"", "loops.cooling.camera"),
        ("confidence = 0.95", "confidence = 95", "loops.cooling.confidence"),
        (
            "fallback_layer_time_s = 260",
            "fallback_layer_time_s = 1000",
            "loops.cooling.fallback_layer_time_s",
        ),
        ("lift_mm = 10", "lift = 10", "loops.cooling.hold.lift"),
        ("lift_mm = 10", "lift_mm = -10", "loops.cooling.hold.lift_mm"),
        ("lift_mm = 10", "park_mm = [1200, 0]", "loops.cooling.hold.park_mm"),
        ("mqtt://127.0.0.1:1883", "http://127.0.0.1", "mqtt.url"),
        ("[motion]", "[motion", "line 17"),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (right, wrong, named) in cases {
        assert!(example_machine().contains(right), "{right}");
        std::fs::write(folder.path().join("m.toml"), example_machine().replacen(right, wrong, 1)).unwrap();
        for command in ["check", "run"] {
            layerloop(folder.path(), &format!("{command} --config m.toml")).assert_refused(2, named);
        }
    }
}

#[test]
fn check_fails_on_a_missing_device_and_names_it() {
    let folder = tempfile::tempdir().unwrap();
    let text = example_machine().replace("/dev/ttyACM0", "absent-port");
    std::fs::write(folder.path().join("m.toml"), text.split("[mqtt]").next().unwrap()).unwrap();
    let ran = layerloop(folder.path(), "check --config m.toml");
    assert_eq!(ran.exit, 1);
    assert!(
        ran.stdout.contains("FAILED  devices.printer") && ran.stdout.contains("absent-port"),
        "{}",
        ran.stdout
    );
    layerloop(folder.path(), "check --config absent.toml").assert_refused(2, "absent.toml");
    layerloop(folder.path(), "check").assert_refused(2, "--config");
}

#[test]
fn no_loop_may_control_the_moves_of_a_printer_that_runs_its_own_job() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["fff", "path-learning"] {
        let text = std::fs::read_to_string(repository().join(format!("config/{name}.toml"))).unwrap();
        let lines: Vec<_> =
            text.lines().filter(|line| !line.starts_with("port =") && !line.starts_with("baud =")).collect();
        let text = (lines.join("\n").replace("\"marlin\"", "\"moonraker\"\nhost = \"127.0.0.1:1\""))
            .replace("mode = \"advise\"", "mode = \"control\"");
        assert!(
            Machine::parse(&text, folder.path()).err().unwrap().contains("runs its job itself"),
            "{name}"
        );
        assert!(Machine::parse_unready(&text, folder.path()).is_ok(), "{name}");
    }
}
