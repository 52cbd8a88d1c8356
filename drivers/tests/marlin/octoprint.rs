//! A real slicer's file on OctoPrint's virtual printer, with its faults on.

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use layerloop_drivers::PrinterEvent;

use crate::firmware::is_query;
use crate::pty::{Host, printer};

#[tokio::test]
async fn a_sliced_file_prints_on_octoprints_virtual_printer_with_each_command_run_once() {
    let (Some(python), Some(samples)) =
        (std::env::var_os("LAYERLOOP_PYTHON"), std::env::var_os("LAYERLOOP_SAMPLES"))
    else {
        writeln!(
            std::io::stderr(),
            "SKIPPED: OctoPrint's printer needs LAYERLOOP_PYTHON and LAYERLOOP_SAMPLES"
        )
        .unwrap();
        return;
    };
    let file =
        std::fs::read_to_string(Path::new(&samples).join("gcode/libbgcode/mini_cube_ps2.8.1.gcode")).unwrap();
    let mut job: Vec<&str> = file.lines().map(|line| line.split(';').next().unwrap().trim()).collect();
    job.retain(|command| !command.is_empty() && !is_query(command));

    let log = tempfile::NamedTempFile::new().unwrap();
    let mut bridge = Command::new(python)
        .arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/peers/octoprint_printer.py"))
        .arg("--log")
        .arg(log.path())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let port = BufReader::new(bridge.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let mut host = Host::connect(&*printer(Path::new(&port)), 1.0);
    job.iter().enumerate().for_each(|(id, text)| host.send(id, text));
    host.send(job.len(), "M400");
    host.expect(PrinterEvent::Laid { id: job.len() as u64 }).await;
    assert!(bridge.wait().unwrap().success(), "it exits when its input closes");

    let log = std::fs::read_to_string(log.path()).unwrap();
    let mut executed: Vec<&str> = log.lines().filter(|command| !is_query(command)).collect();
    assert_eq!(executed.pop(), Some("M400"));
    // At line 105 the printer counts a line that it then throws away, which no host can see.
    if let Some(skipped) = job.iter().zip(&executed).position(|(sent, ran)| sent != ran) {
        assert!((85..105).contains(&skipped), "command {skipped} is not at line 105");
        job.remove(skipped);
    }
    assert!(executed == job, "{} commands ran of {}", executed.len(), job.len());
}
