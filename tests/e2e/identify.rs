//! `identify`.

use std::fs;

use layerloop_control::TransferFunction;
use serde_json::Value;

use crate::support::{Ran, layerloop, needs};

fn identify(table: &str, flags: &str) -> (Ran, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("log.csv"), table).unwrap();
    (layerloop(folder.path(), &format!("identify log.csv {flags}")), folder)
}

fn table(rows: impl IntoIterator<Item = [f64; 3]>) -> String {
    let line = |[time_s, input, output]: [f64; 3]| format!("{time_s},{input},{output:.4}\n");
    "time_s,input,output\n".to_owned() + &rows.into_iter().map(line).collect::<String>()
}

/// A gain of 80, a lag of 20 s and a delay of 3 s, stepped at 5 s.
fn step_log() -> String {
    let output = |time_s: f64| 105.0 - 80.0 * (-(time_s - 8.0).max(0.0) / 20.0).exp();
    table((0..120).map(f64::from).map(|time_s| [time_s, f64::from(time_s >= 5.0), output(time_s)]))
}

fn model(json: &Value) -> TransferFunction {
    let terms = |key: &str| serde_json::from_value(json[key].clone()).unwrap();
    TransferFunction {
        numerator: terms("numerator"),
        denominator: terms("denominator"),
        delay_s: json["delay_s"].as_f64().unwrap(),
    }
}

#[test]
fn a_step_log_gives_its_plant_for_programs_for_people_and_as_a_plot() {
    let json = identify(&step_log(), "--json").0.json();
    let model = model(&json);
    assert!((model.gain() - 80.0).abs() < 0.01 && (model.delay_s - 3.0).abs() < 0.01, "{json}");
    assert!(json["fit_percent"].as_f64().unwrap() > 99.9);

    let (ran, folder) = identify(&step_log(), "--plot fit.svg");
    assert!(
        ran.stdout.starts_with("G(s) = (4) / (s + 0.05)\n  delay 3 s, gain 80, output 25 "),
        "{}",
        ran.stdout
    );
    assert!(fs::read_to_string(folder.path().join("fit.svg")).unwrap().contains("measured"));
}

#[test]
fn a_bad_log_or_place_for_the_plot_is_refused_by_name() {
    for (table, flags, naming) in [
        (step_log().replace("\n9,", "\n2,"), "--json", "line 11: time goes backward"),
        (step_log().replace("input", "fan"), "--json", "no column `input`"),
        (step_log().replace(",1,", ",0,"), "--json", "the input is 0 throughout"),
        (table([[0.0, 1.0, 2.0], [1.0, 1.0, 3.0]]), "--json", "2 rows are too few"),
        (step_log(), "--plot log.csv", "would be replaced"),
        (step_log(), "--plot missing/fit.svg", "missing/fit.svg"),
    ] {
        identify(&table, flags).0.assert_refused(2, naming);
    }
}

/// Time, duty and temperature, from `pwm: time duty` lines and `time °C` lines.
fn heater_rows(text: &str) -> Vec<[f64; 3]> {
    let pair = |line: &str| {
        let (time_s, value) = line.split_once(' ')?;
        time_s.parse::<f64>().ok().zip(value.parse::<f64>().ok())
    };
    let duties: Vec<_> = text.lines().filter_map(|line| pair(line.strip_prefix("pwm: ")?)).collect();
    let duty = |time_s: f64| duties.iter().rfind(|duty| duty.0 <= time_s).map_or(0.0, |duty| duty.1);
    text.lines().filter_map(pair).map(|(time_s, celsius)| [time_s, duty(time_s), celsius]).collect()
}

#[test]
fn the_model_of_a_real_hot_end_fits_its_whole_log_when_simulated_from_rest() {
    let Some(samples) = needs("LAYERLOOP_SAMPLES", "identify on real hot ends") else { return };
    for name in ["heattest_200", "heattest_fan_200"] {
        let rows = heater_rows(&fs::read_to_string(samples.join("thermal/hotend-steps").join(name)).unwrap());
        let json = identify(&table(rows.iter().copied()), "--json").0.json();
        // From the first reading, so that not even the reported offset is relied on.
        let mut errors: Vec<f64> = rows.iter().map(|row| row[2] - rows[0][2]).collect();
        for pair in rows.windows(2).filter(|pair| pair[0][1] != pair[1][1]) {
            let response =
                model(&json).step_response(&rows.iter().map(|row| row[0] - pair[1][0]).collect::<Vec<_>>());
            errors
                .iter_mut()
                .zip(response)
                .for_each(|(error, unit)| *error -= (pair[1][1] - pair[0][1]) * unit);
        }
        let mean = rows.iter().map(|row| row[2]).sum::<f64>() / rows.len() as f64;
        let spread: f64 = rows.iter().map(|row| (row[2] - mean).powi(2)).sum();
        let fit = 100.0 * (1.0 - (errors.iter().map(|error| error * error).sum::<f64>() / spread).sqrt());
        println!("{name}: {fit:.1} % from the first reading; {json}");
        assert!(fit >= 85.0 && json["fit_percent"].as_f64().unwrap() >= 85.0);
        assert!((200.0..600.0).contains(&model(&json).gain()), "2 K/s against a loss of 0.005 /s is 400 K");
        assert!(json["whole_fit_percent"].as_f64().unwrap() >= 85.0);
    }
}
