//! A real slicer's file on OctoPrint's virtual printer, with its faults on.

use std::process::{Command, Stdio};

use crate::support::{Process, example_machine, layerloop, needs, repository};

#[test]
fn a_sliced_file_prints_to_its_end_with_each_move_run_once() {
    let test = "printing on OctoPrint's virtual printer";
    let Some((python, samples)) = needs("LAYERLOOP_PYTHON", test).zip(needs("LAYERLOOP_SAMPLES", test))
    else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("executed.log");
    let mut bridge = Command::new(python);
    bridge
        .arg(repository().join("tests/peers/octoprint_printer.py"))
        .arg("--log")
        .arg(&log)
        .stdin(Stdio::piped());
    let mut printer = Process::spawn(&mut bridge);
    let port = printer.wait_for("/dev/pts/");

    let machine = example_machine()
        .replace("/dev/ttyACM0", port.trim())
        .replace("\"advise\"  ", "\"control\"")
        .replace("fallback_layer_time_s = 260", "fallback_layer_time_s = 0.05")
        .replace("y = [0, 400]", "y = [-10, 400]");
    std::fs::write(folder.path().join("m.toml"), machine.split("[mqtt]").next().unwrap()).unwrap();
    let job = std::fs::read_to_string(samples.join("gcode/preprocess_cancellation/slic3r.gcode")).unwrap();
    std::fs::write(folder.path().join("job.gcode"), &job).unwrap();
    let ran = layerloop(folder.path(), "run --config m.toml --job job.gcode --exit-when-done");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    drop(printer.child.stdin.take());
    assert_eq!(printer.exit(), Some(0));

    let beads = |text: &str| -> Vec<String> {
        let commands = text.lines().map(|line| line.split(';').next().unwrap().trim().to_owned());
        commands.filter(|line| line.starts_with("G1 X") && line.contains(" E")).collect()
    };
    let (mut expected, executed) = (beads(&job), beads(&std::fs::read_to_string(log).unwrap()));
    // The fault at its line 105 loses that line, whatever the host does.
    if executed.len() + 1 == expected.len() {
        let lost =
            expected.iter().zip(&executed).position(|(expected, executed)| expected != executed).unwrap();
        assert!(lost < 105, "bead {lost} was lost");
        expected.remove(lost);
    }
    assert!(executed == expected, "{} of {} beads ran", executed.len(), expected.len());
}
