//! `plan` and `inspect`.

use crate::support::{Ran, example_machine, layerloop, needs};

/// Plans from the first 100 s of curves that start at 260 °C and settle at each asymptote.
fn plan(asymptotes_c: &[f64], time_weight: u32) -> Ran {
    let mut table =
        (0..asymptotes_c.len()).fold("time_s".to_owned(), |header, index| format!("{header},p{index}"));
    for time_s in 0..100 {
        let celsius =
            |settled_c: &f64| settled_c + (260.0 - settled_c) * (-0.01003 * f64::from(time_s)).exp();
        table += &asymptotes_c
            .iter()
            .fold(format!("\n{time_s}"), |row, settled_c| format!("{row},{:.4}", celsius(settled_c)));
    }
    plan_table(&table, time_weight)
}

fn plan_table(table: &str, time_weight: u32) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let machine = example_machine().replace("time_weight = 0", &format!("time_weight = {time_weight}"));
    std::fs::write(folder.path().join("m.toml"), machine).unwrap();
    std::fs::write(folder.path().join("cooling.csv"), table).unwrap();
    layerloop(folder.path(), "plan layer-time cooling.csv --config m.toml --json")
}

#[test]
fn the_published_curve_gives_the_published_layer_times() {
    for (time_weight, expected_s) in [(0, 254.1), (1, 225.5)] {
        let plan = plan(&[24.0 + 1.007 / 0.01003], time_weight).json();
        assert!((plan["layer_time_s"].as_f64().unwrap() - expected_s).abs() < 0.2, "{plan}");
        assert_eq!(plan["feasible"], true);
    }
}

#[test]
fn a_window_that_cannot_be_met_gives_the_least_bad_time_and_says_where_it_misses() {
    let ran = plan(&[60.0, 148.0], 0);
    let plan = ran.json();
    assert_eq!((ran.exit, &plan["feasible"]), (0, &false.into()));
    let misses: Vec<_> = plan["misses"]
        .as_array()
        .unwrap()
        .iter()
        .map(|miss| format!("{} {}", miss["position"], miss["too_hot"]))
        .collect();
    assert!(misses.contains(&"\"p0\" false".into()) && misses.contains(&"\"p1\" true".into()), "{plan}");
}

#[test]
fn a_table_that_cannot_be_planned_from_is_refused_with_the_cause() {
    plan_table("", 0).assert_refused(2, "is empty");
    plan_table("a,b\n0,260\n", 0).assert_refused(2, "time_s");
    plan_table("time_s,a\n0,260\n1,hot\n", 0).assert_refused(2, "line 3, column `a`");
    plan_table("time_s,a\n0,260\n1,259\n", 0).assert_refused(2, "readings");
}

#[test]
fn inspect_counts_layers_and_names_a_damaged_line() {
    let folder = tempfile::tempdir().unwrap();
    let job = "G1 X0 Y0 Z1 F600\nG1 X50 E1\nG1 Z2\nG1 X0 E2\nG1 Z3\nG1 X50 E3\n";
    std::fs::write(folder.path().join("a.gcode"), job).unwrap();
    assert_eq!(layerloop(folder.path(), "inspect a.gcode --json").json()["layers"], 3);
    std::fs::write(folder.path().join("a.gcode"), job.replace("X0 E2", "X0 E2x!")).unwrap();
    layerloop(folder.path(), "inspect a.gcode").assert_refused(2, "line 4");
    layerloop(folder.path(), "inspect b.gcode").assert_refused(2, "b.gcode");
}

#[test]
fn inspect_reads_every_real_text_file() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "inspecting real G-code") else { return };
    let reference = std::fs::read_to_string(samples.join("gcode/reference.tsv")).unwrap();
    for row in reference
        .lines()
        .skip(1)
        .map(|row| row.split('\t').collect::<Vec<_>>())
        .filter(|row| row[0].ends_with(".gcode"))
    {
        let ran = layerloop(&samples.join("gcode"), &format!("inspect {} --json", row[0]));
        assert_eq!(ran.exit, 0, "{}", ran.stderr);
        if let Some((markers, _)) = row[3].split_once(" x ") {
            // Simplify3D marks a layer again for each tool; the toolpath crate's tests show that.
            let key = if row[0].starts_with("simplify3d") { "markers" } else { "layers" };
            assert_eq!(ran.json()[key].to_string(), markers, "{}", row[0]);
        }
    }
}

#[test]
fn no_command_writes_over_a_file_that_it_reads_or_writes_one_twice() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("frames")).unwrap();
    let names = ["a", "b", "frames/1.png"];
    names.iter().for_each(|name| std::fs::write(folder.path().join(name), "kept").unwrap());
    for args in [
        "baseline a --out ./a",
        "baseline frames --out frames/1.png",
        "prepare a --out a",
        "compensate a --config b --out b",
        "report --config b --out b",
        "identify a --plot a",
        "inspect a --picture a",
        "learn height a --job b --out c --feed c",
        "calibrate lag --config b --write b",
    ] {
        layerloop(folder.path(), args).assert_refused(2, "would be replaced");
    }
    assert!(names.iter().all(|name| std::fs::read(folder.path().join(name)).unwrap() == b"kept"));
}
