//! What is read, what is refused, and the state that commands leave.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod common;

use std::io::Read;

use common::{assert_near, read, read_with, refusal};
use layerloop_toolpath::{Layers, Limits, State, StepKind, Steps, Switch, check};

/// <https://github.com/OrcaSlicer/OrcaSlicer/issues/5176>
#[test]
fn one_damaged_move_late_in_a_job_is_named_before_anything_is_printed() {
    let moves = |count| "G1 X10 Y10 E1 F600\nG1 X20 Y20 E1\n".repeat(count);
    let job = format!("M83\n{}G1 X12.3.4 Y5 E1\n{}", moves(40_000), moves(9_000));
    assert_eq!(refusal(job).to_string(), "line 80002: X has a malformed number, in `G1 X12.3.4 Y5 E1`");
}

#[test]
fn each_kind_of_damage_is_refused_with_its_line_and_cause() {
    let cases: &[(&[u8], &str)] = &[
        (b"G1 X Y5", "X has no number"),
        (b"G1 X1O", "O has no number"),
        (b"G1 X1O5", "O has no meaning"),
        (b"G1 Xnan", "X has no number"),
        (b"G1 Yinf", "has no number"),
        (b"G1 X1,5", "malformed"),
        (b"G1 X--1", "unexpected '-'"),
        (b"G1 X1 5", "no letter"),
        (b"G1 X1 Y2 X3", "X is given twice"),
        (b"G1 X1 Y2G1 X3 Y4", "run together"),
        (b"G1 X1 E2M106 S255", "run together"),
        (b"M106 S25G1 X3 Y4", "run together"),
        (b"G1 X1 G92 E0", "run together"),
        (b"G1 X1\0\0\0", "NUL"),
        (b"; a comment\0\0", "NUL"),
        (b"G1 X1 ; a comment\0", "NUL"),
        (b"G1 X1 \x07", "control byte"),
        (b"\xC3\xA0\xFF\xFE", "damaged"),
        (b"G1 X1 #$%", "unexpected '#'"),
        (b"G2 X5 Y5", "no centre"),
        (b"G3 X5 I0 J0", "no centre"),
        (b"G1 X99999999", "beyond the reach"),
        (b"G1 E99999999999", "out of all range"),
        (b"G1 X1 F0", "above zero"),
        (b"G1 X1 F-100", "above zero"),
        (b"G1 X1 Y-", "unexpected '-'"),
        (b"G", "G has no number"),
        (b"G92 E", "E has no number"),
        (b"3.4 Y5 E1", "no letter"),
        (b"Y5 E1", "without a G0 or G1"),
        (b"Gl X1 Y5 E1", "G code is damaged"),
        (b"G11 X1 Y5 E1", "G code is damaged"),
        (b"YPE:WALL-OUTER", "not a command"),
        (b"G1 X1(0 Y5", "never closed"),
        (b"G4 P-5", "dwell"),
        (b"M104 S2O0", "not a number"),
        (b"M109 S{temperature}", "placeholder"),
        (b"M220 S0", "speed factor"),
    ];
    for (line, cause) in cases {
        let error = refusal([b"M83\nG1 X9 E1 F600\n", *line, b"\nG1 X0\n"].concat());
        assert!(error.line == 3 && error.problem.contains(cause), "{}: {error}", line.escape_ascii());
    }
    assert_eq!(refusal("G1 X1\nG1").line, 2);
}

#[test]
fn every_real_spelling_is_accepted_and_sent_as_written() {
    let lines = [
        "PRINT_START BED=60 EXTRUDER=210",
        "print_end",
        "_PARK",
        "EXCLUDE_OBJECT_DEFINE NAME=part(1).stl POLYGON=[[1,2],[3,4]]",
        "g1 x10 y5 e1 f600",
        "G1X10Y5E1",
        "G01 X 10. Y+.5 Z-.5",
        "G1\tX1 E1:2",
        "G28 X Y",
        "G28 W",
        "M84 X Y E",
        "M117 Layer (1/3): G1 X1.2.3 at 5*3",
        "M117 Würfel",
        "M291 P\"Clear the bed; then (only then) go on\" S3",
        "M862.3 P \"MK4S\"",
        "M115 U6.1.3+7898",
        "M486 AShape (copy",
        "M572 D0:3 S0.40",
        "M150 R255 G0 B0",
        "M1002 gcode_claim_action : 2",
        "M221 S",
        "M5T2D1F0T2D1F0",
        "G53 G90 G40",
        "G2 Z0.6 I1.2 J0 P1",
        "G10 P0 R150 S210",
        "G29.1 Z-0.04",
        "T-1",
        "T1000",
        "Tx",
        "T?",
        "S900",
        "O1000",
    ];
    assert_eq!(read(lines.join("\n")).steps.iter().map(|step| &step.text).collect::<Vec<_>>(), lines);
}

#[test]
fn comments_line_numbers_and_checksums_are_not_sent() {
    let job = read(
        b"\xEF\xBB\xBF%\r\n(a; b)\rN1 M115*39\n  G1 (fast (very)) X1 ; 20\xB0C\r\n\nM117 5\" \xB0 ; 6\"\nN3 G1 X2*0\n\x1A",
    );
    let steps: Vec<_> = job.steps.iter().map(|step| (step.line, step.text.as_str())).collect();
    assert_eq!(steps, [(3, "M115"), (4, "G1 X1"), (6, "M117 5\" ?"), (7, "G1 X2")]);
    assert_eq!(job.summary.warnings, ["line 7: the checksum does not match the line"]);
}

#[test]
fn e_is_never_an_exponent() {
    let state = read("G1X1e3").last().state;
    assert_eq!((state.position_mm[0], state.extruder_mm), (Some(1.0), 3.0));
}

#[test]
fn no_break_spaces_are_sent_as_spaces_and_a_decimal_comma_is_named() {
    assert_eq!(read("\u{a0}M106\u{a0}S255\n").last().text, "M106 S255");
    assert!(refusal("G1 X1,5\n").problem.contains("write decimals with a point"));
}

#[test]
fn a_comment_may_be_any_length_and_a_command_may_not() {
    let long = "a".repeat(1 << 20);
    assert_eq!(read(format!("G1 X1 ;{long}\r\nG1 X2\n")).last().line, 2);
    assert_eq!(refusal(format!("G1 X1\nM117 {long}\n")).line, 2);
}

#[test]
fn a_command_too_long_for_the_printer_is_refused_but_a_message_is_cut() {
    let limits = Limits { longest_command: Some(12), ..Limits::default() };
    assert_eq!(check(&b"G1 X1 ; any length of comment\nG1 X1.000 Y2.000"[..], limits).unwrap_err().line, 2);
    assert_eq!(read_with("M117 äääääää", limits).last().text, "M117 äää");
}

#[test]
fn impossible_limits_are_refused() {
    for acceleration in [0.0, -1.0, f64::NAN] {
        let limits = Limits { acceleration_mm_s2: Some(acceleration), ..Limits::default() };
        assert!(check(&b"G1 X1"[..], limits).unwrap_err().problem.contains("acceleration"));
    }
}

#[test]
fn modes_offsets_and_overrides_are_followed() {
    let job =
        read("G20\nG1 X1 Y2 Z0 F60\nG92 X0 E1\nG91\nG1 X1 E1\nG1 E-.5\nM220 S50\nM221 S90\nT2\nM101\nG10");
    let expected = State {
        position_mm: [Some(25.4), Some(50.8), Some(0.0)],
        offset_mm: [25.4, 0.0, 0.0],
        extruder_mm: 50.8 - 12.7,
        retracted_mm: 12.7,
        firmware_retracted: true,
        feed_mm_s: Some(25.4),
        relative: true,
        relative_extrusion: false,
        inches: true,
        speed_percent: 50.0,
        flow_percent: 90.0,
        tool: 2,
        depositing: Some(Switch::Pump),
    };
    assert_eq!(job.last().state, expected);
    assert_eq!(job.summary.bounds_mm, Some([[25.4, 50.8, 0.0], [50.8, 50.8, 0.0]]));
}

#[test]
fn saved_modes_come_back() {
    assert!(!read("SAVE_GCODE_STATE\nG91\nRESTORE_GCODE_STATE").last().state.relative);
    assert_eq!(read("M220 S80\nM220 B\nM220 S100\nM220 R").last().state.speed_percent, 80.0);
    assert_eq!(read("M220 S80\nM220 B S50\nM220 R").last().state.speed_percent, 80.0);
}

#[test]
fn a_state_is_restored_by_its_name_and_with_its_offsets() {
    let saved = "G1 X10 Y0 Z1\nSAVE_GCODE_STATE NAME=a\nG92 X0\nG91\nsave_gcode_state name=A\nG92 X-5\n";
    for (words, expected) in [
        ("NAME=a", (false, Some(10.0), 0.0)),
        ("NAME=A", (true, Some(0.0), 10.0)),
        ("", (true, Some(-5.0), 15.0)),
    ] {
        let state = read(format!("{saved}RESTORE_GCODE_STATE {words}\n")).last().state;
        assert_eq!((state.relative, state.position_mm[0], state.offset_mm[0]), expected, "{words}");
    }
}

#[test]
fn the_position_is_unknown_after_whatever_may_move_the_head() {
    let after = |commands: &str| read(format!("G1 X1 Y2 Z3\n{commands}")).last().state.position_mm;
    for commands in ["G28", "G29", "CLEAN_NOZZLE", "M84", "G28\nG91\nG1 X1"] {
        assert_eq!(after(commands), [None; 3], "{commands}");
    }
    assert_eq!(after("G28 X0"), [None, Some(2.0), Some(3.0)]);
    for commands in ["M400", "M84 E", "M84 S600", "SET_FAN_SPEED FAN=a SPEED=1", "TIMELAPSE_TAKE_FRAME"] {
        assert_eq!(after(commands), [Some(1.0), Some(2.0), Some(3.0)], "{commands}");
    }
}

#[test]
fn only_a_sideways_move_that_adds_material_is_a_bead() {
    use StepKind::{Bead, Dwell, Other, Travel, Wait};
    let job = read("M83\nG1 E5\nG1 X1 E1\nG1 X2 E-1\nG1 X3 E1\nG1 Z1 E1\nG1 E-9\nG1 X4 E1\nG4 S1\nM109 S200");
    let kinds: Vec<_> = job.steps.iter().map(|step| step.kind).collect();
    assert_eq!(kinds, [Other, Travel, Bead, Travel, Travel, Travel, Travel, Bead, Dwell, Wait]);
}

#[test]
fn a_switch_makes_beads_only_where_there_is_no_extruder() {
    let program = "M3 S100\nG0 X5\nG1 X15\nY10\nM5\nG1 X0\n";
    assert_near(read(program).summary.bead_length_mm, 20.0, 1e-9);
    assert_near(read(format!("{program}G1 X7 E1")).summary.bead_length_mm, 7.0, 1e-9);
}

#[test]
fn a_laser_lays_beads_while_its_last_s_is_above_zero() {
    for on in ["M4 S0", "M3 S0", "M3 I S0"] {
        let job = read(format!("{on}\nG1 X1\nG1 X3 S500\nX7\nX15 S0\nS20\nX31\nM5\nG1 X63 S500\n"));
        assert_near(job.summary.bead_length_mm, 2.0 + 4.0 + 16.0, 1e-9);
    }
    let laser = |dynamic, inline, power| Some(Switch::Laser { dynamic, inline, power });
    for (lines, expected) in [
        ("M4 S0", laser(true, false, Some(0.0))),
        ("M3 I\nG1 X1 S0.5\nG4 S2", laser(false, true, Some(0.5))),
        ("M3 I\nM5\nM3 S9", laser(false, true, Some(9.0))),
        ("M3 I S9\nM5 I\nG1 X1 S1\nM3", laser(false, false, None)),
        ("G1 X1 S1", None),
        ("M101\nM3 S0\nG1 X1 S0\nM5", Some(Switch::Pump)),
    ] {
        assert_eq!(read(lines).last().state.depositing, expected, "{lines}");
    }
    assert!(refusal("M3\nG1 X1 S-5\n").problem.contains("power"));
}

#[test]
fn unstated_extrusion_is_absolute_unless_the_moves_show_otherwise() {
    let job = |extrusion: fn(u32) -> u32| {
        read((1..=20).map(|x| format!("G1 X{x} E{}\n", extrusion(x))).collect::<String>())
    };
    for (job, relative) in [(job(|x| x), false), (job(|x| 1 + x % 3), true)] {
        assert_eq!((job.last().state.relative_extrusion, job.summary.bead_length_mm), (relative, 20.0));
    }
}

#[test]
fn a_job_that_changed_after_its_check_ends_in_an_error() {
    let summary = check(&b"G1 X1 E1\nG1 X2 E2\n"[..], Limits::default()).unwrap();
    let steps: Vec<_> = Steps::new(&b"G1 X1 E1\n"[..], &summary, Limits::default()).collect();
    assert!(matches!(&steps[..], [Ok(_), Err(error)] if error.problem.contains("changed")));
    let layers: Vec<_> = Layers::new(&b"G1 X1 E1\nG1 X\n"[..], &summary, Limits::default()).collect();
    assert!(matches!(&layers[..], [Err(error)] if error.line == 2));
}

#[test]
fn a_failing_disk_is_an_error_and_not_the_end_of_the_job() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            Err(std::io::Error::other("bad sector"))
        }
    }
    let error = check(b"G1 X1\n".chain(Failing), Limits::default()).unwrap_err();
    assert!(error.problem.contains("bad sector"));
}

#[test]
fn a_line_ending_split_between_two_reads_counts_once() {
    for padding in 0..7 {
        let job = format!(";{}\r\n{}", " ".repeat(padding), "G1 X1\r\n".repeat(50_000));
        assert_eq!(check(job.as_bytes(), Limits::default()).unwrap().lines, 50_001);
    }
}
