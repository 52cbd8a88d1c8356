//! `modbus-dac` against pymodbus, whose registers every test reads back, and against the twin's watchdog.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::{Command, Stdio};

use layerloop_clock::Clock;
use layerloop_twins::heaters::{self, Profile};
use layerloop_twins::rig::{Rig, Wire};
use nix::sys::signal::Signal;

use crate::bed::Bed;
use crate::support::{Process, eventually, needs, repository};

const IIO: &str = "driver = \"iio-dac\"\npath = \"iio\"\nlimit_v = [0, 4.5]\nsafe_v = 0";
/// 4.5 V lies nearer to code 643 than to 642, and 643 is above it.
const CODING: &str = "first = { holding = 2, scale = 0.007 }\nlimit_v = [0, 4.5]\nsafe_v = 0";
const FULL: u16 = 642;
const OTHERS: u16 = 77;
const WATCHDOG: &str = "safe_v = 0\nwatchdog = { after_s = 30, timeout = { holding = 13, scale = 0.001 }, \
    state = { holding = 14 }, expired = 2, restart = { holding = 15 } }";

/// The bed's two zones, and seven more on the next channels.
fn nine_zones(connection: &str) -> Bed {
    let bed = Bed::new();
    let zone = |n| format!("{{ name = \"z{n}\", channel = {n}, px = [{n}, 3], kp = 2, ti_s = 2 }},\n");
    let zones = format!("zones = [\n{}", (2..9).map(zone).collect::<String>());
    let driver = format!("driver = \"modbus-dac\"\n{connection}\n{CODING}");
    bed.edit(|text| text.replace(IIO, &driver).replace("zones = [\n", &zones));
    bed
}

struct Module(Process);

impl Module {
    /// Registers 2 to 10 are the bed's channels. All up to 12 start at `OTHERS`.
    fn with_bed(rtu: bool) -> Option<(Self, Bed)> {
        let mut command = Command::new(needs("LAYERLOOP_PYTHON", "driving pymodbus")?);
        command
            .arg(repository().join("tests/peers/modbus_module.py"))
            .arg("--trace")
            .args(rtu.then_some("--rtu"));
        let mut module = Self(Process::spawn(command.stdin(Stdio::piped())));
        let address = module.0.wait_for("serving").replace("serving ", "");
        module.set(0, &[OTHERS; 13]);
        let wire = if rtu { "baud = 115200\nport" } else { "host" };
        Some((module, nine_zones(&format!("{wire} = \"{address}\"\nunit = 7\ntimeout_s = 1"))))
    }

    fn ask(&mut self, line: &str, answer: &str) -> String {
        writeln!(self.0.child.stdin.as_ref().unwrap(), "{line}").unwrap();
        self.0.wait_for(answer)
    }

    fn set(&mut self, address: u16, values: &[u16]) {
        let values: Vec<_> = values.iter().map(u16::to_string).collect();
        self.ask(&format!("3 {address} {}", values.join(" ")), "set");
    }

    fn registers(&mut self) -> Vec<u16> {
        self.ask("3 0", "holds").split(' ').skip(1).map(|word| word.parse().unwrap()).collect()
    }

    fn holds(&mut self, code: u16) -> bool {
        let registers = self.registers();
        assert_eq!([registers[1], registers[11]], [OTHERS; 2]);
        registers[2..11] == [code; 9]
    }

    fn await_code(&mut self, code: u16) {
        eventually(&format!("code {code} on every channel"), || self.holds(code));
    }
}

fn over_tcp_and_rtu(test: fn(Module, Bed)) {
    std::thread::scope(|scope| {
        for rtu in [false, true] {
            scope.spawn(move || Module::with_bed(rtu).map(|(module, bed)| test(module, bed)));
        }
    });
}

#[test]
fn nine_channels_go_in_one_write_and_are_safe_at_start_while_idle_and_at_stop() {
    over_tcp_and_rtu(|mut module, bed| {
        let ran = bed.command("check");
        assert!(ran.exit == 0 && ran.stdout.contains("9 channels"), "{}{}", ran.stdout, ran.stderr);
        assert!(module.holds(OTHERS));
        let mut daemon = bed.run("");
        assert_eq!(module.0.wait_for("asked"), "asked 16 9");
        module.await_code(0);
        module.set(4, &[500]);
        module.await_code(0);
        daemon.wait_for("ir: ready");
        assert_eq!(bed.command("ctl start").exit, 0);
        module.await_code(FULL);
        assert_eq!(module.0.wait_for("asked"), "asked 16 9");
        daemon.signal(Signal::SIGTERM);
        assert_eq!(daemon.exit(), Some(0));
        assert!(module.holds(0));
    });
}

#[test]
fn safe_reaches_the_module_with_or_without_a_running_daemon() {
    over_tcp_and_rtu(|mut module, bed| {
        assert!(bed.command("safe").exit == 0 && module.holds(0));
        let _daemon = bed.run("--start");
        module.await_code(FULL);
        let ran = bed.command("safe --json");
        assert_eq!((ran.exit, &ran.json()["daemon"]), (0, &"tripped".into()), "{}", ran.stdout);
        assert!(module.holds(0));
    });
}

#[test]
fn a_failed_write_trips_and_the_module_is_made_safe_when_it_answers_again() {
    over_tcp_and_rtu(|mut module, bed| {
        let mut daemon = bed.run("--start");
        module.await_code(FULL);
        module.0.signal(Signal::SIGSTOP);
        assert!(daemon.wait_for("ALARM").contains("heaters"), "{}", daemon.log);
        daemon.wait_for("build failed");
        module.0.signal(Signal::SIGCONT);
        module.await_code(0);
        bed.command("ctl start").assert_refused(1, "ctl ack");
    });
}

#[test]
fn a_channel_that_is_refused_does_not_keep_the_others_from_being_safe() {
    over_tcp_and_rtu(|mut module, bed| {
        bed.edit(|text| text.replace("holding = 2,", "holding = 8,"));
        module.set(8, &[FULL; 8]);
        let ran = bed.command("safe");
        assert!(ran.exit == 1 && ran.stdout.contains("refused holding 16"), "{}", ran.stdout);
        assert_eq!(module.registers()[8..], [0; 8]);
    });
}

#[test]
fn the_watchdog_is_set_before_any_heat_and_trips_the_daemon_when_it_says_that_it_ran_out() {
    over_tcp_and_rtu(|mut module, bed| {
        bed.edit(|text| text.replace("safe_v = 0", WATCHDOG));
        let mut daemon = bed.run("--start");
        module.await_code(FULL);
        assert_eq!(module.registers()[13..], [30_000, 0, 1]);
        module.set(14, &[2]);
        assert!(daemon.wait_for("ALARM").contains("watchdog"), "{}", daemon.log);
        module.await_code(0);
    });
}

#[test]
fn a_dead_module_is_asked_twice_and_not_once_for_each_channel() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let bed = nine_zones(&format!("host = \"{}\"\ntimeout_s = 0.2", listener.local_addr().unwrap()));
    let ran = bed.command("safe");
    assert!(ran.exit == 1 && ran.stdout.contains("did not answer"), "{}", ran.stdout);
    listener.set_nonblocking(true).unwrap();
    let heard =
        listener.incoming().map_while(Result::ok).map(|mut stream| stream.read(&mut [0; 256]).unwrap());
    assert_eq!(heard.collect::<Vec<_>>(), [13 + 2 * 9; 2]);
}

#[test]
fn a_real_watchdog_is_fed_between_slow_steps_and_takes_the_heat_off_when_the_daemon_hangs() {
    let (bed, folder) = (Bed::new(), tempfile::tempdir().unwrap());
    let twin = heaters::Bed::new(1, Profile::Even);
    let rig = Rig::serve(twin, folder.path(), Clock::new(1.0), Wire::Modbus).unwrap();
    let devices = rig.devices().replace("[devices.dac]", "").replace("after_s = 3", "after_s = 1");
    bed.edit(|text| {
        let text = text.replace(IIO, devices.split("[devices.").next().unwrap());
        text.replace("period_s = 0.05", "period_s = 1.5").replace("expire_after_s = 4", "expire_after_s = 20")
    });
    let await_volts = |volts| eventually("the twin's outputs", || rig.volts()[..2] == [volts; 2]);
    let mut daemon = bed.run("--start");
    await_volts(4.5);
    let until_s = rig.with(|twin| twin.now_s()) + 2.0;
    eventually("two seconds of heat", || {
        assert_eq!(rig.volts()[0], 4.5);
        rig.with(|twin| twin.now_s()) > until_s
    });
    daemon.signal(Signal::SIGSTOP);
    await_volts(0.0);
    daemon.signal(Signal::SIGKILL);
    daemon.exit();
    // The twin refuses every output until its watchdog is restarted.
    let ran = bed.command("safe");
    assert_eq!(ran.exit, 0, "{}", ran.stdout);
}

#[test]
fn settings_that_cannot_work_are_refused_by_name() {
    for (from, to, naming) in [
        ("scale = 0.007", "scale = 0.00001", "cannot hold limit_v"),
        ("holding = 2,", "coil = 2,", "`holding` register"),
        ("safe_v = 0", "safe_v = 0\nwatchdog = { after_s = 0 }", "after_s"),
        (
            "safe_v = 0",
            "safe_v = 0\nwatchdog = { after_s = 0.4, timeout = { holding = 40 } }",
            "cannot hold after_s",
        ),
    ] {
        let bed = nine_zones("port = \"no-such-port\"");
        bed.edit(|text| text.replace(from, to));
        bed.command("check").assert_refused(2, naming);
    }
}
