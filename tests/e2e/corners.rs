//! `compensate`, and the `corner-compensation` loop without a camera. Beads are judged by the twin's ground truth.

use std::f64::consts::PI;
use std::fs;
use std::path::Path;
use std::process::Command;

use layerloop::simulation::corners::{NOZZLE, serve, tube, uncompensated, worst_corner};
use layerloop_clock::Clock;
use layerloop_toolpath::{Layers, Limits, Stroke, check};
use layerloop_twins::corners::{Judged, judge};

use crate::support::{Ran, layerloop, needs, repository};

/// Filament per millimetre of a bead of 1 by 0.2 mm.
const FEED: f64 = 0.2 / (PI * 1.75 * 1.75 / 4.0);
const CORNER_MM: [f64; 2] = [150.0, 20.0];

/// Two legs of 100 mm with this angle between them.
fn corner(angle_deg: f64, speed_mm_s: f64) -> String {
    let (sin, cos) = angle_deg.to_radians().sin_cos();
    let (x, y, e, f) = (150.0 - 100.0 * cos, 20.0 + 100.0 * sin, 100.0 * FEED, 60.0 * speed_mm_s);
    format!("G90\nM83\nG1 X50 Y20 Z0.2 F{f}\nG1 X150 E{e:.5}\nG1 X{x:.3} Y{y:.3} E{e:.5}\n")
}

struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        fs::copy(repository().join("config/fff.toml"), desk.0.path().join("m.toml")).unwrap();
        desk
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.0.path().join(name)).unwrap()).into()
    }

    fn put(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    fn run(&self, args: &str) -> Ran {
        layerloop(self.0.path(), &format!("compensate {args} --config m.toml --json"))
    }

    fn compensated(&self, job: impl AsRef<[u8]>) -> String {
        self.put("in.gcode", job);
        let ran = self.run("in.gcode --out out.gcode");
        assert_eq!(ran.exit, 0, "{}", ran.stderr);
        self.text("out.gcode")
    }

    /// As the job has it, and compensated.
    fn judged(&self, angle_deg: f64, speed_mm_s: f64) -> [Judged; 2] {
        let job = corner(angle_deg, speed_mm_s);
        [&job, &self.compensated(&job)].map(|job| judge(job, &NOZZLE, CORNER_MM, 1.0))
    }
}

/// The share of the excess that has gone, the least width, and the share of the excess and missing area that is left.
fn outcome(angle_deg: f64, speed_mm_s: f64) -> [f64; 3] {
    let [plain, compensated] = Desk::new().judged(angle_deg, speed_mm_s);
    let [plain_mm2, left_mm2] = [plain, compensated].map(|it| it.excess_mm2 + it.missing_mm2);
    let fall = 1.0 - compensated.over_extrusion_index / plain.over_extrusion_index;
    let outcome = [fall, compensated.narrowest_share, left_mm2 / plain_mm2];
    println!("{angle_deg}° at {speed_mm_s} mm/s: index {:.3}, {outcome:.3?}", plain.over_extrusion_index);
    outcome
}

#[test]
fn the_excess_goes_and_the_bead_is_not_starved() {
    let slow = [(90.0, 20.0, 0.85), (60.0, 20.0, 0.7), (120.0, 20.0, 0.7)];
    for (angle_deg, speed_mm_s, least) in
        slow.into_iter().chain([60.0, 90.0, 120.0, 150.0].map(|it| (it, 50.0, 0.7)))
    {
        let [fall, narrowest, left] = outcome(angle_deg, speed_mm_s);
        assert!(fall >= least && narrowest >= 0.9 && left <= 0.5);
    }
}

/// No round nozzle fills the tip of such a mitre, so most of what is missing stays.
#[test]
fn a_corner_of_30_degrees_gains_less_and_one_that_the_head_does_not_slow_for_is_left_alone() {
    for speed_mm_s in [20.0, 50.0] {
        let [fall, narrowest, left] = outcome(30.0, speed_mm_s);
        assert!(fall > 0.35 && narrowest >= 0.9 && left < 0.9);
    }
    let [fall, narrowest, _] = outcome(150.0, 20.0);
    assert!(fall.abs() < 0.05 && narrowest > 0.99);
}

#[test]
fn at_100_mm_s_the_bounds_let_no_correction_keep_the_width_and_wider_ones_do() {
    for angle_deg in [30.0, 60.0, 90.0, 120.0, 150.0] {
        let [fall, narrowest, left] = outcome(angle_deg, 100.0);
        assert!(fall >= 0.6 && narrowest > 0.85 && left <= 0.5);
    }
    let desk = Desk::new();
    desk.put("m.toml", desk.text("m.toml").replace("[-2, 4]", "[-4, 4]"));
    let [plain, free] = desk.judged(90.0, 100.0);
    println!("with [-4, 4]: {:.3}, {free:?}", 1.0 - free.excess_mm2 / plain.excess_mm2);
    assert!(free.excess_mm2 < 0.3 * plain.excess_mm2 && free.narrowest_share >= 0.9);
    let Some(python) = needs("LAYERLOOP_PYTHON", "the bounded optimum") else { return };
    let ran =
        Command::new(python).arg(repository().join("tests/peers/bounded_corner.py")).arg("100").output();
    assert!(String::from_utf8(ran.unwrap().stdout).unwrap().trim().parse::<f64>().unwrap() < 0.0);
}

/// The job's time, and each layer's beads.
fn layers(job: &str) -> (f64, Vec<Vec<Stroke>>) {
    let summary = check(job.as_bytes(), Limits::default()).unwrap();
    let layers: Vec<_> =
        Layers::new(job.as_bytes(), &summary, Limits::default()).map(Result::unwrap).collect();
    let beads = layers.iter().map(|layer| layer.strokes().filter(|stroke| stroke.bead).collect());
    (layers.iter().map(|layer| layer.duration_s).sum(), beads.collect())
}

/// Read without the product's own reader.
fn filament_mm(job: &str) -> f64 {
    let (mut is_relative, mut at_mm, mut fed_mm) = (false, 0.0, 0.0);
    for command in job.lines().filter_map(|line| line.split(';').next()) {
        let mut words = command.split_whitespace();
        match (words.next(), words.find_map(|word| word.strip_prefix('E')?.parse::<f64>().ok())) {
            (Some(code @ ("M82" | "M83" | "G90" | "G91")), _) if code != "G90" || !job.contains("M83") => {
                is_relative = code == "M83" || code == "G91"
            }
            (Some("G92"), Some(mm)) => at_mm = mm,
            (Some("G0" | "G1" | "G2" | "G3"), Some(mm)) => {
                let step_mm = if is_relative { mm } else { mm - at_mm };
                (at_mm, fed_mm) = (at_mm + step_mm, fed_mm + step_mm);
            }
            _ => {}
        }
    }
    fed_mm
}

/// Gives the share by which the filament has changed.
#[track_caller]
fn assert_same_path(name: &str, old: &str, new: &str) -> f64 {
    let ([(old_s, old_layers), (new_s, new_layers)], [old_mm, new_mm]) =
        ([old, new].map(layers), [old, new].map(filament_mm));
    assert_eq!(old_layers.len(), new_layers.len(), "{name}");
    assert!((new_s - old_s).abs() <= 0.01 * old_s, "{name}: {old_s} s became {new_s}");
    assert!((new_mm - old_mm).abs() <= 0.02 * old_mm.abs(), "{name}: {old_mm} mm became {new_mm}");
    let is_move = |line: &&str| {
        let code = line.split([' ', ';']).next().unwrap_or_default();
        ["G0", "G1", "G2", "G3", "G01", "G02", "G03"].contains(&code)
    };
    let others = |job| {
        let lines = str::lines(job).map(str::trim).filter(|line| !is_move(line));
        lines.filter(|line| !line.starts_with("; layerloop")).collect::<Vec<_>>()
    };
    assert!(others(old) == others(new), "{name}: a line that is no move has changed");
    // Both are in laying order, so each new point lies on the old stroke that the last one did, or a later one.
    let mut left = old_layers.iter().flatten().peekable();
    for point in new_layers.iter().flatten().map(|stroke| stroke.to_mm) {
        while left.next_if(|stroke| off_mm(stroke, point) > 0.03).is_some() {}
        assert!(left.peek().is_some(), "{name}: it goes through {point:?}");
    }
    new_mm / old_mm - 1.0
}

fn off_mm(stroke: &Stroke, point: [f64; 3]) -> f64 {
    let dot = |a: [f64; 3], b: [f64; 3]| (0..3).map(|axis| a[axis] * b[axis]).sum::<f64>();
    let [way, to] = [stroke.to_mm, point].map(|end| [0, 1, 2].map(|axis| end[axis] - stroke.from_mm[axis]));
    let share = (dot(way, to) / dot(way, way).max(1e-18)).clamp(0.0, 1.0);
    let miss = [0, 1, 2].map(|axis| to[axis] - share * way[axis]);
    dot(miss, miss).sqrt()
}

#[test]
fn real_slicer_files_keep_their_path_their_time_and_their_filament() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "real slicer files") else { return };
    let desk = Desk::new();
    desk.put("m.toml", desk.text("m.toml").replace("bead_width_mm = 1.0", "bead_width_mm = 0.45"));
    let mut count = 0;
    for folder in ["preprocess_cancellation", "simplify3d", "gcode-preview", "libbgcode"] {
        for path in fs::read_dir(samples.join("gcode").join(folder)).unwrap().map(|it| it.unwrap().path()) {
            if path.extension().is_some_and(|it| it == "gcode") {
                let (name, job) = (path.display().to_string(), fs::read(&path).unwrap());
                let change = assert_same_path(&name, &String::from_utf8_lossy(&job), &desk.compensated(&job));
                println!("{name}: filament {:+.2} %", 100.0 * change);
                count += 1;
            }
        }
    }
    assert!(count >= 20);
}

#[test]
fn thin_beads_in_many_short_moves_are_solved_too() {
    let side = |step: u32| {
        let (x, y) = (50.0 + 3.0 * f64::from((step / 2) % 2), 50.0 + 0.4 * f64::from(step.div_ceil(2)));
        format!("G1 X{x} Y{y:.1} E{:.4}\n", if step.is_multiple_of(2) { 0.045 } else { 0.006 })
    };
    let job = format!("M83\nG1 X50 Y50 Z0.1 F3600\n{}", (1..200).map(side).collect::<String>());
    let desk = Desk::new();
    desk.put("m.toml", desk.text("m.toml").replace("bead_width_mm = 1.0", "bead_width_mm = 0.4"));
    assert_same_path("zigzag", &job, &desk.compensated(&job));
    let told = desk.run("in.gcode --out out.gcode").json();
    let missed_mm2 = |when: &str| {
        ["excess_mm2", "missing_mm2"].map(|key| told[when][key].as_f64().unwrap()).iter().sum::<f64>()
    };
    assert!(missed_mm2("after") < 0.25 * missed_mm2("before"), "{told}");
}

#[test]
fn absolute_extrusion_comments_and_line_endings_stay() {
    let e = 30.0 * FEED;
    let job = format!(
        "; head\r\nG90\r\nM82\r\nG92 E0\r\nG1 X0 Y0 Z0.2 F1200\r\nG1 X30 E{e:.5} ; out\r\nM106 S80\r\n\
         G1 Y30 E{:.5}\r\nG1 E{:.5} F2400 ; retract\r\nG92 E0\r\nM84",
        2.0 * e,
        2.0 * e - 1.0
    );
    let new = Desk::new().compensated(&job);
    assert_same_path("absolute", &job, &new);
    assert!(
        new.lines().count() > job.lines().count() + 5 && new.contains(" ; out\r\n") && new.ends_with("M84")
    );
    assert_eq!(new.matches('\n').count(), new.matches("\r\n").count());
    let fed_mm = |line: &str| line.split(' ').find_map(|word| word.strip_prefix('E')?.parse::<f64>().ok());
    let fed: Vec<_> = new.lines().filter(|line| line.starts_with("G1")).filter_map(fed_mm).collect();
    assert!((fed[fed.len() - 2] - fed[fed.len() - 1] - 1.0).abs() < 1e-4, "the retraction has changed");
}

#[test]
fn a_slicers_file_is_replaced_once_and_a_bad_one_is_left_whole() {
    let desk = Desk::new();
    desk.put("part.gcode", format!("M900 K0.05\n{}", tube(2)));
    let first = desk.run("part.gcode");
    assert!(
        first.json()["changed"] == true
            && first.stderr.contains("line 1: `M900 K0.05` sets pressure advance")
    );
    let once = desk.text("part.gcode");
    let second = desk.run("part.gcode");
    assert!(second.json()["changed"] == false && second.stderr.contains("compensated already"));
    assert_eq!(desk.text("part.gcode"), once);

    let bad = tube(2) + "G1 X1e999 E1\n";
    desk.put("bad.gcode", &bad);
    desk.run("bad.gcode").assert_refused(2, "line");
    assert_eq!(desk.text("bad.gcode"), bad);
    desk.run("missing.gcode --out out.gcode").assert_refused(2, "missing.gcode");
    desk.put("m.toml", desk.text("m.toml").replace("[-2, 4]", "[4, -2]"));
    desk.run("part.gcode --out out.gcode").assert_refused(2, "correction_mm_s");
    assert!(!Path::exists(&desk.0.path().join("out.gcode")));
}

#[test]
fn the_loop_compensates_from_the_model_alone_and_refuses_a_job_that_is_compensated() {
    let folder = tempfile::tempdir().unwrap();
    let (rig, file) = serve(folder.path(), Clock::new(4.0), 1, 2, NOZZLE.lag_s).unwrap();
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("camera = \"nozzle\"\n", "")).unwrap();
    let command = |args: &str| layerloop(folder.path(), &format!("{args} --config machine.toml"));
    assert_eq!(command("run --start --exit-when-done").exit, 0);
    let judged = rig.with(|filmed| worst_corner(&filmed.wall, 2));
    assert!(judged.over_extrusion_index < 0.15 * uncompensated().over_extrusion_index, "{judged:?}");
    assert_eq!(command("report --out page.html").exit, 0);
    assert!(fs::read_to_string(folder.path().join("page.html")).unwrap().contains("Boundaries"));
    assert_eq!(command("compensate part.gcode").exit, 0);
    command("run --start --exit-when-done").assert_refused(2, "compensated already");
}
