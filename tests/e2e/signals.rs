//! `modbus-io` against pymodbus, and a heat loop that is interlocked with it.

use std::io::Write;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::bed::Bed;
use crate::support::{Process, needs, repository};

const SIGNALS: &str = r#"unit = 7
timeout_s = 2
[devices.io.signals]
door = { discrete = 3 }
flow = { holding = 4, type = "f32", low_word_first = true }
key = { coil = 9 }
lamp = { holding = 0, bit = 2 }
pyrometer_c = { input = 0, type = "i16", scale = 0.5, offset = 300 }
strokes = { input = 2, type = "u32" }
"#;

struct Module(Process);

impl Module {
    /// It becomes the bed's device `io`, with the door shut.
    fn beside(bed: &Bed, rtu: bool) -> Option<Self> {
        let mut command = Command::new(needs("LAYERLOOP_PYTHON", "reading pymodbus")?);
        command.arg(repository().join("tests/peers/modbus_module.py")).args(rtu.then_some("--rtu"));
        let mut module = Self(Process::spawn(command.stdin(Stdio::piped())));
        let address = module.0.wait_for("serving").replace("serving ", "");
        let wire = if rtu { "baud = 115200\nport" } else { "host" };
        bed.edit(|text| {
            format!("{text}\n[devices.io]\ndriver = \"modbus-io\"\n{wire} = \"{address}\"\n{SIGNALS}")
        });
        ["1 9 1", "2 3 1", "3 0 4", "3 4 0 16416", "4 0 65236 0 1 2"]
            .iter()
            .for_each(|line| module.set(line));
        Some(module)
    }

    fn set(&mut self, line: &str) {
        writeln!(self.0.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.0.wait_for("set");
    }
}

#[test]
fn every_table_and_coding_is_read_over_tcp_and_rtu_and_a_wrong_address_is_named() {
    for rtu in [false, true] {
        let bed = Bed::new();
        let Some(_module) = Module::beside(&bed, rtu) else { return };
        let ran = bed.command("check");
        let values = "door = 1, flow = 2.5, key = 1, lamp = 1, pyrometer_c = 150, strokes = 65538";
        assert!(ran.exit == 0 && ran.stdout.contains(values), "{}{}", ran.stdout, ran.stderr);
        bed.edit(|text| text.replace("input = 2,", "input = 4000,"));
        let ran = bed.command("check");
        assert!(ran.exit == 1 && ran.stdout.contains("refused input 4000"), "{}", ran.stdout);
    }
}

#[test]
fn an_open_door_or_a_silent_module_takes_the_heat_off() {
    let bed = Bed::new();
    let Some(mut module) = Module::beside(&bed, false) else { return };
    let interlock = r#"protection = { interlocks = [{ signal = "io.door", within = [1, 1] }],"#;
    bed.edit(|text| text.replace("protection = {", interlock));
    let mut daemon = bed.run("--start");
    bed.await_heat();
    module.set("2 3 0");
    daemon.wait_for("io gives 0 for door");
    daemon.wait_for("build failed");
    bed.assert_safe();

    module.set("2 3 1");
    while bed.status()["devices"][1]["signals"][0]["value"] != 1.0 {}
    let shown = bed.command("ctl status").stdout;
    assert!(shown.contains("io: ready, door 1"), "{shown}");
    bed.command("ctl ack");
    bed.command("ctl start");
    bed.await_heat();
    module.0.signal(Signal::SIGSTOP);
    daemon.wait_for("io has not given door");
    bed.await_code(0);

    bed.edit(|text| text.replace("io.door", "io.gate"));
    bed.command("check").assert_refused(2, "no signal `io.gate`");
}
