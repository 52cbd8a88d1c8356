//! Each way of misbehaving is a fault of that device, with its cause, and the daemon goes on.

use std::fs;

use nix::sys::signal::Signal;

use super::{Bench, await_volts, noted, plugged_bed, script};
use crate::support::eventually;

fn camera(code: &str) -> String {
    script("camera", code) + "width = 2\nheight = 2\nformat = \"y16\"\n"
}

#[test]
fn a_camera_that_misbehaves_is_stale_with_the_cause() {
    let cases = [
        ("crash", "ready(); 1 / 0", "", "exit status 1: ZeroDivisionError"),
        ("killed", "ready(); os.kill(os.getpid(), 9)", "", "was ended by SIGKILL"),
        ("mute", "sys.stdin.read()", "start_timeout_s = 0.3", "did not answer `hello`"),
        ("hang", "ready(); sys.stdin.read()", "timeout_s = 0.3", "has hung"),
        ("half", "ready(); say(type='frame', bytes=8); sys.stdin.read()", "timeout_s = 0.3", "has hung"),
        ("idle", "ready(); sys.stdin.read()", "timeout_s = 600\nstale_after_s = 0.3", "sends no frames"),
        ("flood", "ready()\nwhile True: say(type='alive')", "max_messages_per_s = 10", "floods"),
        ("long", "ready(); print('x' * 70000)", "", "more than 65536 bytes"),
        ("prose", "print('Starting up')", "", "not JSON (logs belong on standard error): `Starting up`"),
        ("newer", "say(type='ready', protocol=2)", "", "speaks protocol 2"),
        ("odd", "ready(); say(type='picture')", "", "unknown name `picture`"),
        ("huge", "ready(); say(type='frame', bytes=10**12)", "", "outside 0 to 8"),
        (
            "turned",
            "ready(); say(type='frame', width=4, height=1, bytes=8); print('1234567')",
            "",
            "frame of 4x1",
        ),
        ("honest", "say(type='fault', detail='the lens cap is on')", "", "reports: the lens cap is on"),
    ];
    for cases in cases.chunks(5) {
        let bench = Bench::new(cases.iter().map(|(name, code, keys, _)| (*name, camera(code) + keys)));
        let mut daemon = bench.run();
        for (name, _, _, cause) in cases {
            assert_eq!(bench.await_status(name, cause)["state"], "stale");
        }
        daemon.signal(Signal::SIGTERM);
        assert_eq!(daemon.exit(), Some(0), "{}", daemon.log);
    }
}

#[test]
fn a_missing_program_and_a_broken_rule_fail_the_checks() {
    let missing = "driver = \"plugin\"\nkind = \"printer\"\ncommand = [\"./absent\"]".to_owned();
    let deaf = "ready()\nwhile not hello['probe']: say(type='sample', values={'a': 1}); time.sleep(0.05)";
    let bench = Bench::new([("printer", missing), ("io", script("signals", deaf) + "signals = [\"a\"]")]);
    let ran = bench.command("check");
    assert!(
        ran.exit == 1 && ran.stdout.contains("could not be started: ./absent: No such file"),
        "{}",
        ran.stdout
    );
    let ran = bench.command("check-plugin io --json");
    let verdicts: Vec<_> =
        ran.json()["rules"].as_array().unwrap().iter().map(|rule| rule["verdict"].clone()).collect();
    assert_eq!(verdicts, ["ok", "ok", "ok", "ok", "failed"], "{}", ran.stdout);
    assert!(ran.exit == 1 && ran.stdout.contains("was killed"));
}

#[test]
fn signals_are_started_again_ever_more_slowly_and_a_printer_never() {
    let signals = "\
note('io', time.monotonic()); ready()
if len(open('io').readlines()) < 5: say(type='sample', values={'a': 'warm'})
else: say(type='sample', values={'a': 7.5}); sys.stdin.read()";
    let bench = Bench::new([
        ("io", script("signals", signals) + "signals = [\"a\"]\nstale_after_s = 600"),
        ("printer", script("printer", "note('printer', 1); ready(); say(type='accepted', id=9)")),
    ]);
    let mut daemon = bench.run();
    daemon.wait_for("no number for `a`");
    bench.await_status("io", "7.5");
    let starts: Vec<f64> = noted(&bench.0.path().join("io")).iter().map(|at| at.parse().unwrap()).collect();
    assert!(starts[3] - starts[2] >= 0.5 && starts[4] - starts[3] >= 1.0, "{starts:?}");
    assert_eq!(bench.await_status("printer", "accepted line 9 out of turn")["state"], "fault");
    assert_eq!(noted(&bench.0.path().join("printer")).len(), 1);
}

#[test]
fn a_printer_that_talks_but_has_stopped_reading_fails_the_build() {
    let code = "ready()\nwhile True: say(type='alive'); time.sleep(0.05)";
    let bench =
        Bench::new([("printer", script("printer", code) + "accept_timeout_s = 0.2\nlongest_wait_s = 0.2")]);
    fs::write(bench.0.path().join("a.gcode"), "G90\nM83\nG1 X0 Y0 Z1 F6000\nG1 X9 E1\n").unwrap();
    let ran = bench.command("run --job a.gcode --exit-when-done");
    ran.assert_refused(1, "has not accepted line 1");
}

#[test]
fn a_dac_that_hangs_trips_the_machine_and_its_successor_is_made_safe() {
    let code = "\
ready()
for line in sys.stdin:
    write = json.loads(line)
    if write['value_v'] and os.path.exists('hang'): time.sleep(600)
    note(f\"volts/channel{write['channel']}\", write['value_v']); say(type='written', id=write['id'])";
    let bed = plugged_bed(&script("dac", code));
    let _daemon = bed.run("--start");
    await_volts(&bed, 4.5);
    fs::write(bed.path("hang"), "").unwrap();
    await_volts(&bed, 0.0);
    eventually("an alarm names the cause", || bed.status()["alarms"].to_string().contains("(timeout_s)"));
}

#[test]
fn standard_error_reaches_the_log_bounded_and_without_passwords() {
    let code = "\
for n in range(3000): print(n, hello['settings'], 'x' * (9000 if n < 5 else 1), file=sys.stderr)
ready(); say(type='sample', values={'a': 7.5}); sys.stdin.read()";
    let keys = "signals = [\"a\"]\nstale_after_s = 600\nsettings = { password = \"opensesame\" }";
    let bench = Bench::new([("io", script("signals", code) + keys)]);
    let mut daemon = bench.run();
    bench.await_status("io", "7.5");
    daemon.signal(Signal::SIGTERM);
    daemon.exit();
    assert!(daemon.log.contains("io: 0 {'password': '***'}") && daemon.log.len() < 20_000, "{}", daemon.log);
}
