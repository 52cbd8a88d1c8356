//! `plan speed`, and the `layer-speed` loop against the twin over a real pty and pipe.

use std::fs;

use layerloop_twins::large_format::{Draught, Scenario};
use serde_json::{Value, json};

use crate::support::{Plant, Ran, example_machine, layerloop, needs, repository};

const HEADER: &str = "distance_mm,temperature_c,beta0,beta1\n";

fn plan_on(machine: &str, rows: &str, args: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("m.toml"), machine).unwrap();
    fs::write(folder.path().join("s.csv"), format!("{HEADER}{rows}")).unwrap();
    layerloop(folder.path(), &format!("plan speed s.csv --config m.toml{args}"))
}

fn plan(rows: &str, args: &str) -> Ran {
    plan_on(&fs::read_to_string(repository().join("config/layer-speed.toml")).unwrap(), rows, args)
}

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

#[test]
fn the_reference_wall_is_planned_with_the_interfaces_machine_file() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "the reference wall") else { return };
    let table = fs::read_to_string(samples.join("../cases/wall-surface.csv")).unwrap();
    let cost_k2 = |args: &str| {
        let args =
            format!("plan speed ../cases/wall-surface.csv --config ../interface/extrusion.toml{args} --json");
        let plan = layerloop(&samples, &args).json();
        assert_eq!((&plan["feasible"], numbers(&plan["arrival_s"]).len()), (&json!(true), 150));
        let error_k2 = |(line, at_s): (&str, f64)| {
            let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            let settled_c = 24.0 - cells[2] / cells[3];
            (settled_c + (cells[1] - settled_c) * (cells[3] * at_s).exp() - 135.0).powi(2)
        };
        table.lines().skip(1).zip(numbers(&plan["arrival_s"])).map(error_k2).sum::<f64>() / 150.0
    };
    assert!((cost_k2("") / 1.033 - 1.0).abs() < 0.02);
    assert!((cost_k2(" --planner start --speed-mm-s 226") - 2.947).abs() < 0.002);
    assert!(cost_k2(" --planner partitions") < cost_k2(" --planner partitions --partitions 2"));
}

#[test]
fn a_window_that_cannot_be_met_gives_the_least_bad_plan_and_says_where_it_misses() {
    let rows = "0,150,0.341,-0.011\n100,250,0.341,-0.011\n";
    let ran = plan(rows, " --json");
    let found = ran.json();
    assert_eq!(
        (ran.exit, &found["feasible"], found["misses"].as_array().unwrap().len()),
        (0, &json!(false), 2)
    );
    assert!(numbers(&found["speed_mm_s"]).iter().all(|speed| (135.0..136.0).contains(speed)), "{found}");
    let text = plan(rows, "").stdout;
    assert!(text.contains("too cold at 0 mm") && text.contains("too hot at 100 mm"), "{text}");
}

#[test]
fn a_surface_or_a_machine_that_cannot_be_planned_is_refused_with_the_cause() {
    let row = "50,180,0.341,-0.011\n";
    for (more, cause) in [
        ("20,180,0.341,-0.011", "line 3: distance_mm falls"),
        ("90,180,0.341,0.011", "line 3: beta1 must be below 0"),
        ("90,1e300,0.341,-0.011", "line 3: temperature_c"),
        ("90,180,1e300,-0.011", "line 3: ambient_c - beta0 / beta1"),
        ("90,,0.341,-0.011", "is empty"),
    ] {
        plan(&format!("{row}{more}\n"), "").assert_refused(2, cause);
    }
    plan("", "").assert_refused(2, "no rows");
    plan(row, " --planner start --speed-mm-s 50").assert_refused(2, "motion.speed_mm_s");
    plan(row, " --speed-mm-s 200").assert_refused(2, "--planner start");
    let unlimited = example_machine().replace("\nacceleration_mm_s2", "\n# acceleration_mm_s2");
    plan_on(&unlimited, row, "").assert_refused(2, "motion.acceleration_mm_s2");
    let klipper = fs::read_to_string(repository().join("config/klipper.toml")).unwrap();
    plan_on(&klipper.replace("\"layer-time\"", "\"layer-speed\""), row, "")
        .assert_refused(2, "runs the job by itself");
}

#[test]
fn a_build_gets_planned_speeds_and_is_reported_and_replayed() {
    let scenario = Scenario { layers: 4, draught: Draught::Standing, agile: true, ..Scenario::new(3, 100.0) };
    let plant = Plant::of(&scenario, 25.0);
    plant.edit(|text| text.replace("\"layer-time\"", "\"layer-speed\""));
    let ran = plant.command("run --job part.gcode --exit-when-done --json");
    assert_eq!(ran.exit, 0, "{}", ran.stderr);
    let (truth, timed) = (plant.cell(|cell| cell.truth()), scenario.run_oracle());
    assert_eq!(truth.layers.len(), 3);
    assert!(truth.in_window_percent > timed.in_window_percent, "{truth:?} against {timed:?}");

    assert_eq!(plant.command("report --out page.html").exit, 0);
    let page = fs::read_to_string(plant.path("page.html")).unwrap();
    assert!(page.contains("Head speed") && page.contains("equal wait"));
    let replay = plant.command("replay --json").json();
    let rows = replay["loops"][0]["layers"].as_array().unwrap();
    assert_eq!(rows.len(), 3);
    for row in rows {
        let [recorded_s, replayed_s] =
            ["recorded", "replayed"].map(|it| row[it]["layer_time_s"].as_f64().unwrap());
        assert!((replayed_s / recorded_s - 1.0).abs() < 0.05, "{row}");
    }
}
