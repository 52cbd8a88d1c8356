//! `identify`: a transfer function from a log.

use std::path::{Path, PathBuf};

use clap::Args;
use layerloop_control::{Identified, Log};
use layerloop_files::Table;
use serde_json::json;

use super::{Failure, Report, bad_input, failed, writing};
use crate::figures::{Mark, Plot, Series};

/// Below this, people are told not to rely on the model.
const GOOD_FIT_PERCENT: f64 = 70.0;

#[derive(Args)]
pub struct Identify {
    /// Columns: time_s, input and output. Each input holds until the next row
    #[arg(value_name = "LOG.csv")]
    log: PathBuf,
    /// Draw the measured output beside the model's
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

pub fn identify(Identify { log: path, plot }: &Identify) -> Result<Report, Failure> {
    let in_file = |problem: String| bad_input(format!("{}: {problem}", path.display()));
    let mut table = Table::read(path, "time_s").map_err(bad_input)?;
    let mut take = |name| table.take(name).map_err(in_file);
    let log = Log { time_s: &take("time_s")?, input: &take("input")?, output: &take("output")? };
    let found = layerloop_control::identify(&log).map_err(|error| {
        let line = error.row().and_then(|row| table.lines.get(row));
        in_file(line.map_or(error.to_string(), |line| format!("line {line}: {error}")))
    })?;
    if let Some(plot) = plot {
        draw(plot, &log, &found)?;
    }

    let Identified { model, offset, fit_percent, whole_fit_percent, .. } = &found;
    let mut lines = vec![
        format!("G(s) = ({}) / ({})", polynomial(&model.numerator), polynomial(&model.denominator)),
        format!(
            "  delay {} s, gain {}, output {} with no input",
            short(model.delay_s),
            short(model.gain()),
            short(*offset)
        ),
        format!("  fit {fit_percent:.1} % on rows held out, {whole_fit_percent:.1} % on the whole log"),
    ];
    if log.input.windows(2).all(|pair| pair[0] == pair[1]) {
        lines.push("  the input never changes, so it is taken as a step from 0 at the first row".into());
    }
    if *fit_percent < GOOD_FIT_PERCENT {
        lines.push("  that is a poor fit: look for a disturbance with --plot, or use a larger step".into());
    }
    let json = json!({
        "numerator": model.numerator,
        "denominator": model.denominator,
        "delay_s": model.delay_s,
        "gain": model.gain(),
        "offset": offset,
        "fit_percent": fit_percent,
        "whole_fit_percent": whole_fit_percent,
    });
    Ok(Report::new(json, lines.join("\n")))
}

fn draw(path: &Path, log: &Log, found: &Identified) -> Result<(), Failure> {
    let series = |label: &str, values: &[f64]| Series {
        label: label.into(),
        trace: log
            .time_s
            .iter()
            .zip(values)
            .map(|(time_s, value)| [time_s - log.time_s[0], *value])
            .collect(),
        mark: Mark::Line,
    };
    let plot = Plot {
        title: "The measured output and the model's".into(),
        x_label: "time (s)".into(),
        y_label: "output".into(),
        series: vec![series("measured", log.output), series("model", &found.simulated)],
        ..Plot::default()
    };
    let svg = plot.svg().ok_or_else(|| failed("the log's values cannot be drawn: leave out --plot"))?;
    writing::whole(path, &svg)
}

/// To four significant digits.
fn short(value: f64) -> String {
    let rounded = format!("{value:.3e}");
    match rounded.parse::<f64>() {
        Ok(plain) if plain == 0.0 || (1e-4..1e6).contains(&plain.abs()) => plain.to_string(),
        _ => rounded,
    }
}

fn polynomial(terms: &[f64]) -> String {
    let term = |(&value, power): (&f64, usize)| match (power, ["", "s", "s²", "s³"].get(power).unwrap_or(&""))
    {
        (0, _) => short(value),
        (_, variable) if value == 1.0 => (*variable).into(),
        (_, variable) => format!("{} {variable}", short(value)),
    };
    terms.iter().zip((0..terms.len()).rev()).map(term).collect::<Vec<_>>().join(" + ").replace("+ -", "- ")
}
