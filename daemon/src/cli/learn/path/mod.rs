//! `learn path`: the next command for an XY path, from the last trial.

mod files;
mod history;
mod plot;

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use layerloop_control::learning::{Law, Learner, NextTrial, Trial, contour_errors_mm, rms};
use serde_json::json;

use self::files::{Timed, read_model};
use self::history::{History, Run, Score};
use crate::cli::writing::{self, cannot_write};
use crate::cli::{Failure, Report, bad_input, failed};
use crate::output::Output;

const AXES: [&str; 2] = ["x", "y"];
/// Below this, people are told to doubt the model.
const GOOD_FIT_PERCENT: f64 = 90.0;

#[derive(Args)]
pub struct LearnPath {
    /// Where the head should be. Columns: time_s, evenly spaced, x_mm and y_mm
    #[arg(long, value_name = "D.csv")]
    desired: PathBuf,
    /// What the axes were told in this trial, at the same times. For the first trial it is the desired path
    #[arg(long, value_name = "U.csv")]
    command: PathBuf,
    /// Where the head was, on the same clock at any rate
    #[arg(long, value_name = "Y.csv")]
    measured: PathBuf,
    /// The next trial's command. It may replace --command
    #[arg(long, value_name = "NEXT.csv")]
    out: PathBuf,
    /// What `identify --json` printed: one file for both axes, or X's and then Y's [default: from the trial]
    #[arg(long, value_name = "MODEL.json", num_args = 1..=2)]
    model: Vec<PathBuf>,
    #[arg(long, default_value = "norm-optimal")]
    law: Choice,
    /// For two-gain: the shares of the error at each row and at the row before [default: 0.9,0.1]
    #[arg(long, value_name = "NOW,BEFORE", value_parser = pair)]
    gains: Option<[f64; 2]>,
    /// The share of the law's change that is made
    #[arg(long, value_name = "SHARE", default_value = "1", value_parser = share)]
    gain: f64,
    /// The zero-phase filter's cutoff [default: where the axis has all but stopped following]
    #[arg(long, value_name = "HZ", value_parser = positive)]
    cutoff_hz: Option<f64>,
    /// The lowest and highest command in X
    #[arg(long, value_name = "LOW,HIGH", value_parser = range, allow_hyphen_values = true)]
    travel_x_mm: Option<[f64; 2]>,
    /// The same in Y
    #[arg(long, value_name = "LOW,HIGH", value_parser = range, allow_hyphen_values = true)]
    travel_y_mm: Option<[f64; 2]>,
    /// How far the command may be from the desired position, in X and in Y
    #[arg(long, value_name = "MM", value_parser = positive)]
    shift_mm: Option<f64>,
    /// Draw the path, the contour error and the next command
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Keep each trial's errors and the best trial here, and go on from the best if this one is worse
    #[arg(long, value_name = "DIR")]
    history: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Choice {
    /// The change that a model of each axis expects most of
    NormOptimal,
    /// Desai's law, to compare with. It need not converge
    TwoGain,
}

fn positive(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|value: &f64| value.is_finite() && *value > 0.0)
        .ok_or("must be a number above 0")
}

fn share(text: &str) -> Result<f64, &'static str> {
    positive(text).ok().filter(|share| *share <= 1.0).ok_or("must be above 0, and at most 1")
}

fn pair(text: &str) -> Result<[f64; 2], &'static str> {
    let number = |text: &str| text.trim().parse().ok().filter(|value: &f64| value.is_finite());
    let both = text.split_once(',').and_then(|(one, other)| Some([number(one)?, number(other)?]));
    both.ok_or("must be two numbers with a comma between")
}

fn range(text: &str) -> Result<[f64; 2], &'static str> {
    Some(pair(text)?).filter(|[low, high]| low < high).ok_or("must have the lowest first")
}

impl LearnPath {
    fn validate(&self) -> Result<(), Failure> {
        match self.law {
            Choice::TwoGain if !self.model.is_empty() || self.cutoff_hz.is_some() => {
                Err(bad_input("--law two-gain uses neither --model nor --cutoff-hz"))
            }
            Choice::NormOptimal if self.gains.is_some() => Err(bad_input("--gains needs --law two-gain")),
            _ if self.model.len() > 2 => Err(bad_input("--model takes at most two files")),
            // No later trial could be as good, so the history would always go back to it.
            _ if self.history.is_some() && self.measured == self.desired => {
                Err(bad_input("--measured names the desired path: give where the head really was"))
            }
            _ => Ok(()),
        }
    }

    fn learner(&self, axis: usize, gain: f64) -> Result<Learner, Failure> {
        let model = self.model.get(axis).or(self.model.first()).map(|path| read_model(path)).transpose()?;
        let free = Learner::default();
        Ok(Learner {
            law: match self.law {
                Choice::NormOptimal => Law::NormOptimal { model, cutoff_hz: self.cutoff_hz },
                Choice::TwoGain => Law::TwoGain(self.gains.unwrap_or([0.9, 0.1])),
            },
            gain: gain * self.gain,
            travel_mm: [self.travel_x_mm, self.travel_y_mm][axis].unwrap_or(free.travel_mm),
            shift_mm: self.shift_mm.unwrap_or(free.shift_mm),
        })
    }
}

pub fn learn_path(args: &LearnPath) -> Result<Report, Failure> {
    args.validate()?;
    let desired = Timed::read(&args.desired)?;
    let step_s = desired.step_s()?;
    let command_mm = Timed::read(&args.command)?.at_the_times_of(&desired, step_s)?;
    let run = Run { command_mm, measured_mm: Timed::read(&args.measured)?.resampled(&desired, step_s)? };
    let (desired_mm, measured_mm) = (points(&desired.mm), points(&run.measured_mm));
    let contour_mm = contour_errors_mm(&desired_mm, &measured_mm);
    let tracking = desired_mm.iter().zip(&measured_mm).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1]));
    let score = Score {
        rms_error_mm: rms(&tracking.collect::<Vec<_>>()),
        rms_contour_error_mm: rms(&contour_mm),
        max_contour_error_mm: contour_mm.iter().map(|mm| mm.abs()).fold(0.0, f64::max),
    };
    let history =
        args.history.as_ref().map(|folder| History::with(folder, &desired.mm, &run, score)).transpose()?;
    let (from, gain) = history.as_ref().and_then(History::fallback).unwrap_or((&run, 1.0));
    let learn = |axis: usize| {
        let (command_mm, measured_mm) = (&from.command_mm[axis], &from.measured_mm[axis]);
        let trial = Trial { step_s, desired_mm: &desired.mm[axis], command_mm, measured_mm };
        args.learner(axis, gain)?
            .next(&trial)
            .map_err(|error| bad_input(format!("{}_mm: {error}", AXES[axis])))
    };
    let next = [learn(0)?, learn(1)?];
    let next_mm = next.each_ref().map(|next| next.command_mm.clone());

    let mut files = vec![(args.out.clone(), desired.csv(&next_mm))];
    if let Some(path) = &args.plot {
        let trials = history.as_ref().map_or(&[][..], History::trials);
        files.push((path.clone(), plot::svg(&desired, &run.measured_mm, &contour_mm, &next_mm, trials)));
    }
    if let Some((history, folder)) = history.as_ref().zip(args.history.as_ref()) {
        files.extend(history.files(folder, &desired)?);
    }
    let begun = |(path, text): &(PathBuf, String)| {
        let mut output = writing::create(path)?;
        output.write(text).map_err(|error| failed(cannot_write(path, error))).map(|()| output)
    };
    Output::finish(files.iter().map(begun).collect::<Result<Vec<_>, _>>()?).map_err(failed)?;
    Ok(report(args, score, &next, history.as_ref()))
}

fn points([x_mm, y_mm]: &[Vec<f64>; 2]) -> Vec<[f64; 2]> {
    x_mm.iter().zip(y_mm).map(|(x, y)| [*x, *y]).collect()
}

fn report(args: &LearnPath, score: Score, next: &[NextTrial; 2], history: Option<&History>) -> Report {
    let Score { rms_error_mm, rms_contour_error_mm, max_contour_error_mm } = score;
    let mut json = json!(score);
    let mut lines = vec![format!(
        "Tracking error {rms_error_mm:.3} mm RMS; contour error {rms_contour_error_mm:.3} mm RMS, and \
         {max_contour_error_mm:.3} mm at worst"
    )];
    if let Some(history) = history {
        let (trial, best, is_worse) =
            (history.trials().len(), history.best_trial(), history.fallback().is_some());
        (json["trial"], json["best_trial"], json["from_best"]) = (trial.into(), best.into(), is_worse.into());
        lines.push(match is_worse {
            true => format!(
                "  trial {trial} is worse than trial {best}, so the next is a smaller step from that one"
            ),
            false => format!("  trial {trial}; the best is trial {best}"),
        });
    }
    for (name, NextTrial { limited, forecast, .. }) in AXES.into_iter().zip(next) {
        json[name] = json!({
            "limited_rows": limited,
            "fit_percent": forecast.map(|it| it.fit_percent),
            "noise_mm": forecast.map(|it| it.noise_mm),
            "cutoff_hz": forecast.map(|it| it.cutoff_hz),
            "expected_rms_error_mm": forecast.map(|it| it.rms_mm),
        });
        if let Some(it) = forecast {
            lines.push(format!(
                "  {name}: the model fits {:.1} %, noise {:.3} mm, cutoff {:.2} Hz; expect {:.3} mm RMS next",
                it.fit_percent, it.noise_mm, it.cutoff_hz, it.rms_mm
            ));
            if it.fit_percent < GOOD_FIT_PERCENT {
                lines.push(format!("  {name}: that is a poor fit, so use --history and a --gain of 0.5"));
            }
        } else if args.law == Choice::NormOptimal {
            lines.push(format!(
                "  {name}: the command never moves, so it stays as it is unless --model is given"
            ));
        }
        if *limited > 0 {
            lines.push(format!("  {name}: {limited} rows of the command are on a limit"));
        }
    }
    json["out"] = args.out.to_string_lossy().into();
    lines.push(format!("Wrote {}", args.out.display()));
    Report::new(json, lines.join("\n"))
}
