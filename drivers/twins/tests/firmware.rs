//! The simulated printer, spoken to as a host would.
#![allow(clippy::unwrap_used)]

use layerloop_twins::printer::{
    Dialect::{self, Klipper, Marlin, Prusa, RepRap},
    Fault, Firmware, Settings,
};
use rand::{Rng, SeedableRng, seq::IndexedRandom};
use rand_chacha::ChaCha8Rng;

const DIALECTS: [Dialect; 4] = [Marlin, Prusa, RepRap, Klipper];

struct Desk {
    printer: Firmware,
    now_s: f64,
}

impl Desk {
    fn new(dialect: Dialect) -> Self {
        Self::with(Settings { allow_cold_extrusion: true, ..Settings::new(dialect) })
    }

    fn with(settings: Settings) -> Self {
        Self { printer: Firmware::new(settings), now_s: 0.0 }
    }

    /// What is said at once.
    fn send(&mut self, lines: &str) -> String {
        self.printer.receive(format!("{lines}\n").as_bytes(), self.now_s);
        self.wait(0.0)
    }

    fn wait(&mut self, for_s: f64) -> String {
        self.now_s += for_s;
        String::from_utf8(self.printer.advance(self.now_s)).unwrap()
    }

    /// What is said until every line has been answered.
    fn run(&mut self, lines: &str) -> String {
        let mut said = self.send(lines);
        while self.printer.is_busy() {
            self.now_s = self.printer.next_event_s();
            said += &self.wait(0.0);
        }
        said
    }
}

fn framed(number: u32, text: &str) -> String {
    let body = format!("N{number} {text}");
    format!("{body}*{}", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

fn assert_near<const N: usize>(got: [f64; N], want: [f64; N], within: f64) {
    assert!(got.iter().zip(want).all(|(got, want)| (got - want).abs() <= within), "{got:?} is not {want:?}");
}

#[test]
fn the_published_checksums_are_accepted_and_there_is_no_banner() {
    for dialect in DIALECTS {
        let mut desk = Desk::new(dialect);
        assert_eq!(desk.wait(10.0), "");
        assert_eq!(desk.send("N0 M110 N0*125"), "ok\n");
        assert!(desk.send("N1 M115*39").contains("FIRMWARE_NAME:"));
        let temperatures = desk.send("N2 M105*37");
        assert!(temperatures.starts_with("ok ") && temperatures.contains("B:24.0"), "{temperatures}");
    }
}

#[test]
fn each_dialect_treats_a_repeated_line_in_its_own_way() {
    let resend = "Error:Line Number is not Last Line Number+1, Last Line: 1\nResend: 2\nok\n";
    for (dialect, answer, runs) in
        [(Marlin, "", 1), (Prusa, resend, 1), (RepRap, "ok\n", 2), (Klipper, "ok\n", 2)]
    {
        let mut desk = Desk::new(dialect);
        desk.send(&framed(1, "G1 X1"));
        assert_eq!(desk.send(&framed(1, "G1 X1")), answer);
        assert_eq!(desk.printer.executed().len(), runs);
    }
}

#[test]
fn each_line_fault_strikes_one_line() {
    let error = "Error:checksum mismatch, Last Line: 0\nResend: 1\n";
    for (dialect, fault, answer, runs) in [
        (Marlin, Fault::CorruptLine, format!("{error}ok\n").as_str(), 0),
        (Prusa, Fault::ResendWithoutOk, error, 0),
        (
            Marlin,
            Fault::ErrorWithoutResend,
            "Error:Line Number is not Last Line Number+1, Last Line: 0\nok\n",
            0,
        ),
        (Marlin, Fault::DropLine, "", 0),
        (Marlin, Fault::DropOk, "", 1),
        (RepRap, Fault::CorruptLine, "", 0),
        (Klipper, Fault::CorruptLine, "ok\n", 1),
    ] {
        let mut desk = Desk::new(dialect);
        desk.printer.inject(fault);
        assert_eq!(desk.send(&framed(1, "G90")), answer);
        assert_eq!(desk.printer.executed().len(), runs);
        assert_eq!(desk.send(&framed(1 + runs as u32, "G90")), "ok\n");
    }
}

#[test]
fn random_line_faults_come_at_about_their_rate() {
    let mut desk = Desk::with(Settings { line_fault_rate: 0.1, ..Settings::new(Marlin) });
    let struck = (0..2000).filter(|_| desk.send("N0 M110 N0*125") != "ok\n").count();
    assert!((150..250).contains(&struck), "{struck}");
}

#[test]
fn a_comment_or_an_overlong_line_costs_marlin_its_checksum() {
    for text in ["G90 ; absolute".to_owned(), format!("M117 {}", "x".repeat(90))] {
        assert!(Desk::new(Marlin).send(&framed(1, &text)).starts_with("Error:No Checksum with line number"));
    }
}

#[test]
fn the_seventeenth_move_is_acknowledged_when_the_first_has_ended() {
    let mut desk = Desk::new(Marlin);
    for step in 1..=16 {
        assert_eq!(desk.send(&format!("G1 X{step}0 F600")), "ok\n");
    }
    assert_eq!(desk.run("G1 X170"), "ok\n");
    assert_near(desk.printer.position_mm(), [10.0, 0.0, 0.0], 1e-6);
    assert!(desk.send("M114").starts_with("X:170.00 Y:0.00"));
    assert_eq!(desk.run("M400"), "echo:busy: processing\n".repeat(8) + "ok\n");
    assert_near([desk.now_s], [17.1], 0.02);
}

#[test]
fn the_head_slows_for_a_corner_and_not_for_a_joint() {
    let time_s = |second: &str| {
        let mut desk = Desk::new(Marlin);
        desk.run(&format!("G1 X100 F6000\n{second}\nM400"));
        desk.now_s
    };
    // Down to the jerk of 10 mm/s and up again loses (100 - 10)² / (100 × 1000) seconds.
    assert_near([time_s("G1 Y100") - time_s("G1 X200")], [0.081], 1e-6);
}

#[test]
fn a_speed_override_spares_the_moves_already_planned() {
    let mut desk = Desk::new(Marlin);
    desk.run("G1 X100 F600\nM220 S200\nG1 X200\nM400");
    assert_near([desk.now_s], [15.1], 0.05);
    assert_eq!(desk.send("M220"), "FR:200%\nok\n");
    let mut klipper = Desk::new(Klipper);
    klipper.send("M220 S50\nM221 S90\nM220");
    assert_eq!([klipper.printer.speed_percent(), klipper.printer.flow_percent()], [100.0, 90.0]);
}

#[test]
fn modes_offsets_and_inches_put_the_head_where_they_should() {
    let mut desk = Desk::new(Prusa);
    desk.run("G1 X10 Y10 E5\nG92 X0 E0\nG1 X5 E2\nM83\nG91\nG20\nG1 Z1 E1\nM400");
    assert_near(desk.printer.position_mm(), [15.0, 10.0, 25.4], 1e-9);
    assert_near([desk.printer.extruder_mm()], [27.4], 1e-9);
    desk.printer.inject(Fault::Jog([1.0, 0.0, 0.0]));
    assert!(desk.send("G21\nM114").contains("X:6.00 Y:10.00 Z:25.40"));
}

#[test]
fn only_marlin_forgets_m83_at_g90() {
    for dialect in DIALECTS {
        let mut desk = Desk::new(dialect);
        desk.send("M83\nG91\nG90");
        assert_eq!(desk.printer.relative_extrusion(), dialect != Marlin);
    }
}

#[test]
fn arcs_bulge_to_the_right_side() {
    let sagitta = 20.0 - 300f64.sqrt();
    for (arc, least_y, most_y) in [
        ("G2 X20 I10", 0.0, 10.0),
        ("G3 X20 I10", -10.0, 0.0),
        ("G2 I10", -10.0, 10.0),
        ("G2 X20 R20", 0.0, sagitta),
        ("G3 X20 R20", -sagitta, 0.0),
        ("G2 X20 R-20", 0.0, 40.0 - sagitta),
    ] {
        let mut desk = Desk::new(Marlin);
        desk.run(&format!("{arc}\nM400"));
        let (least, most) = desk.printer.travel_mm();
        assert_near([least[1], most[1]], [least_y, most_y], 0.02);
    }
}

#[test]
fn heating_takes_time_and_a_cold_nozzle_does_not_extrude() {
    let mut desk = Desk::with(Settings::new(Marlin));
    assert_eq!(desk.send("G1 X1 E1"), "echo: cold extrusion prevented\nok\n");
    assert!(desk.run("M109 S204").starts_with(" T:27.00 /204.00 B:24.00 /0.00 @:127 B@:0 W:?\n"));
    assert_near([desk.now_s], [60.0], 1e-6);
    assert_eq!(desk.send("G1 X2 E2\nM104 T1 S100\nM140 S60\nM155 S5"), "ok\n".repeat(4));
    assert_eq!(desk.printer.heater_targets_c(), [204.0, 100.0, 60.0]);
    assert_eq!(desk.wait(11.0).matches(" T:204.00").count(), 2);
}

#[test]
fn m108_breaks_a_heat_up_on_marlin_alone_and_leaves_the_target() {
    for dialect in DIALECTS {
        let mut desk = Desk::new(dialect);
        assert_eq!(desk.send("M109 S200\nM108"), if dialect == Marlin { "ok\nok\n" } else { "" });
        assert_eq!(desk.printer.heater_targets_c()[0], 200.0);
    }
}

#[test]
fn m112_passes_a_heat_up_only_where_the_firmware_looks_ahead() {
    let numbered = framed(5, "M112");
    for (dialect, emergency_parser, queued, stop, at_once) in [
        (Marlin, true, 9, "M112", true),
        (Marlin, false, 2, "M112", true),
        (Marlin, false, 3, "M112", false),
        (Prusa, true, 3, "M112", false),
        (RepRap, true, 0, "M112", false),
        (Klipper, true, 19, "M112", true),
        (Klipper, true, 20, "M112", false),
        (Klipper, true, 0, &numbered, false),
    ] {
        let mut desk = Desk::with(Settings { emergency_parser, ..Settings::new(dialect) });
        desk.send(&format!("M190 S60\n{}{stop}", "G90\n".repeat(queued)));
        assert_eq!(desk.printer.halted(), at_once, "{dialect:?} behind {queued}");
        desk.wait(100.0);
        assert!(desk.printer.halted());
        assert_eq!(desk.printer.heater_targets_c(), [0.0, 0.0]);
    }
}

#[test]
fn m410_ends_a_pending_m400_short_of_its_goal() {
    let mut desk = Desk::new(Marlin);
    desk.send("G1 X100 F600\nM400");
    desk.wait(1.1);
    assert_eq!(desk.send("M410"), "ok\nok\n");
    desk.wait(20.0);
    assert_near(desk.printer.position_mm(), [10.0, 0.0, 0.0], 0.02);
}

#[test]
fn the_idle_timeout_releases_the_motors_unless_they_move_or_it_is_extended() {
    for (dialect, timeout_s, extend) in
        [(Marlin, 120.0, "M84 S0"), (Klipper, 600.0, "SET_IDLE_TIMEOUT TIMEOUT=9000")]
    {
        let mut desk = Desk::new(dialect);
        desk.run("G28\nM104 S200");
        desk.wait(timeout_s - 1.0);
        desk.run("G1 Z0.1\nM400");
        desk.wait(timeout_s - 1.0);
        desk.run("M105\nG1 Z0.1");
        assert!(!desk.printer.motors_released());
        desk.wait(2.0);
        assert!(desk.printer.motors_released());
        assert_eq!(desk.printer.heater_targets_c()[0] == 0.0, dialect == Klipper);
        assert_eq!(desk.run("G1 X1").starts_with("!! Must home"), dialect == Klipper);
        desk.run(&format!("G28\n{extend}"));
        desk.wait(5000.0);
        assert!(!desk.printer.motors_released());
    }
}

#[test]
fn m84_counts_as_a_release_only_once_a_move_follows() {
    let mut desk = Desk::new(Marlin);
    desk.run("G28\nG1 X5\nM84");
    desk.wait(1000.0);
    assert!(!desk.printer.motors_released());
    desk.run("G1 X6");
    assert!(desk.printer.motors_released());
}

#[test]
fn a_halt_is_silent_until_a_reboot_which_forgets_the_job() {
    let mut desk = Desk::new(Marlin);
    desk.send(&format!("{}\nM104 S200\nG91", framed(1, "G1 X100 F600")));
    desk.wait(1.1);
    desk.printer.inject(Fault::Halt);
    assert!(desk.wait(5.0).contains("kill() called"));
    assert_eq!(desk.send("M105"), "");
    desk.printer.inject(Fault::Reboot);
    assert!(desk.send(&framed(1, "M114")).starts_with("start\nX:0.00"));
    assert_near(desk.printer.position_mm(), [10.0, 0.0, 0.0], 0.02);
    assert!(!desk.printer.relative() && desk.printer.heater_targets_c() == [0.0, 0.0]);
}

#[test]
fn a_silent_printer_still_obeys_and_a_hung_one_does_not() {
    for (fault, runs) in [(Fault::Silence, 1), (Fault::Hang, 0)] {
        let mut desk = Desk::new(Marlin);
        desk.printer.inject(fault);
        assert_eq!((desk.send("G90").as_str(), desk.printer.executed().len()), ("", runs));
        desk.printer.inject(Fault::Recover);
        assert_eq!(desk.send("G90"), "ok\n");
    }
}

#[test]
fn nonsense_never_breaks_the_printer() {
    let codes = "G0 G1 G1 G2 G3 G4 G20 G28 G91 G92 M84 M109 M110 M114 M118 M155 M203 M204 M205 M220 T9 N-1 é";
    let codes: Vec<&str> = codes.split(' ').collect();
    let values = ["", "0", "-1", "7", "0.0000001", "999999999", "99999999999999999999", "-.", "NaN", "é*;"];
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for dialect in DIALECTS.repeat(100) {
        let mut desk = Desk::new(dialect);
        for _ in 0..30 {
            let mut line = codes.choose(&mut random).unwrap().to_string();
            for _ in 0..random.random_range(0..5) {
                line.push(char::from(*b"XYZEFIJRSPTN(".choose(&mut random).unwrap()));
                line += values.choose(&mut random).unwrap();
            }
            desk.printer.receive(&[0xff, random.random(), b'\n'], f64::NAN);
            desk.send(&line);
            desk.wait(3.0);
            assert!(desk.printer.position_mm().iter().all(|mm| mm.is_finite()), "{line}");
            assert!(desk.printer.next_event_s() > desk.now_s, "{line}");
        }
    }
}
