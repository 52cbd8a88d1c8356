//! `learn height`: the next layer's wire feed and Z step, from the height profiles so far.

mod learned;

use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::{ArgGroup, Args};
use layerloop_control::HeightSettings;
use layerloop_toolpath::{Layer, Layers, Limits, Rewriter, Summary, check};

use self::learned::Learned;
use crate::cells;
use crate::cli::rewrite::{in_job, rewrite};
use crate::cli::writing::{self, cannot_write};
use crate::cli::{Failure, Report, bad_input, failed};
use crate::figures::board_svg;
use crate::job;
use crate::loops::layer_height::{Reading, Settings, Source, Spot, faults, read_scan};
use crate::machine::{Machine, Motion};
use crate::output::Output;

/// Begins the comment by which a job that we wrote is known. The format's version follows it.
const MARK: &str = "; layerloop learn height";

#[derive(Args)]
#[command(group = ArgGroup::new("path").required(true).args(["job", "layer_mm"]))]
pub struct Height {
    /// One for each layer so far, lowest first. Columns: height_mm, and distance_mm or else x_mm and y_mm
    #[arg(required = true, value_name = "PROFILE.csv")]
    profiles: Vec<PathBuf>,
    /// The job as it was sliced, which gives the path, the layer height and the speed
    #[arg(long, value_name = "FILE")]
    job: Option<PathBuf>,
    /// In place of a job: the layer height of one bead that is always laid the same way, from Z 0
    #[arg(long, value_name = "MM", conflicts_with = "job")]
    layer_mm: Option<f64>,
    /// That bead's speed, which only lag_s needs
    #[arg(long, value_name = "MM_S", conflicts_with = "job", default_value = "10")]
    speed_mm_s: f64,
    /// The layer that the first profile shows
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u32).range(1..100_000))]
    first_layer: u32,
    /// The first N profiles are of layers laid as sliced, and the others as this command said
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u32).range(1..))]
    uncorrected: u32,
    /// Write the job with every corrected layer so far, and the next
    #[arg(long, value_name = "FILE.gcode", conflicts_with = "layer_mm")]
    out: Option<PathBuf>,
    /// Write the next layer's feed along its path
    #[arg(long, value_name = "FILE.csv")]
    feed: Option<PathBuf>,
    /// Draw the heights and the feed
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
}

/// What the machine file says, or the defaults without one.
#[derive(Default)]
struct Rules {
    law: HeightSettings,
    within_mm: Option<f64>,
    zero_mm: f64,
    motion: Motion,
}

impl Rules {
    fn of(machine: &Machine) -> Result<Self, Failure> {
        let named = machine.loops.iter().find(|named| named.kind == "layer-height");
        let named = named.ok_or_else(|| bad_input("the machine file has no layer-height loop"))?;
        let Settings { law, within_mm, source, .. } = Settings::read(&named.section).map_err(bad_input)?;
        let zero_mm = if let Source::Files(exports) = source { exports.zero_mm } else { 0.0 };
        Ok(Self { law, within_mm: Some(within_mm), zero_mm, motion: machine.motion.clone() })
    }
}

pub fn height(args: &Height, machine: Option<&Machine>) -> Result<Report, Failure> {
    let rules = machine.map(Rules::of).transpose()?.unwrap_or_default();
    let scans = args.profiles.iter().map(|path| read_scan(path, rules.zero_mm).map_err(bad_input));
    let scans: Vec<Vec<Reading>> = scans.collect::<Result<_, _>>()?;
    let (bead, limits) = (args.bead(&scans)?, rules.motion.limits());
    let open = || -> Result<Box<dyn Read + '_>, Failure> {
        let Some(path) = &args.job else { return Ok(Box::new(bead.as_bytes())) };
        Ok(Box::new(job::open(path).map_err(bad_input)?))
    };
    let summary = check(open()?, limits).map_err(|error| args.in_job(error))?;
    if BufReader::new(open()?)
        .split(b'\n')
        .map_while(Result::ok)
        .any(|line| line.starts_with(MARK.as_bytes()))
    {
        return Err(args.in_job("is corrected already: name the job as it was sliced"));
    }
    let learned = Learned::new(args, &scans, &args.layers(open()?, &summary, limits)?, &rules)?;
    let Learned { stack, plan, story, reshapes, .. } = &learned;
    let next = &stack.ground.layer;
    if let Some(fault) = faults::part_too_high(next.number, plan) {
        return Err(failed(format!("{}. {}, and scan again", fault.message, fault.check)));
    }
    if !rules.motion.travel_mm.allows(2, next.z_mm + plan.raise_mm) {
        return Err(failed(format!("layer {} would lie outside motion.travel_mm.z", next.number)));
    }

    let mut outputs = Vec::new();
    if let Some((path, job)) = args.out.as_deref().zip(args.job.as_deref()) {
        let reshape = |layer: u32| reshapes.get(layer.checked_sub(args.first_layer)? as usize).cloned();
        let plan = |layer: Layer| {
            let reshape = reshape(layer.number);
            (layer, reshape)
        };
        let plans = Layers::new(open()?, &summary, limits).map(|layer| layer.map(plan));
        let rewriter = Rewriter::new(Some(rules.motion.travel_mm.range_mm(2)[1]), 0.0);
        let mut output = writing::create(path)?;
        rewrite([job, path], &summary, limits, &format!("{MARK} 1"), rewriter, plans, output.seekable())?;
        outputs.push(output);
    }
    let mut add = |path: &Path, text: &str| {
        let mut output = writing::create(path)?;
        output.write(text).map_err(|error| failed(cannot_write(path, error))).map(|()| outputs.push(output))
    };
    if let Some(path) = &args.feed {
        let rows = stack.learner.course().distances_mm().zip(&plan.feed);
        let rows = rows.map(|(mm, feed)| cells::row([cells::fixed(mm), format!("{:.2}", 100.0 * feed)]));
        let text = cells::row(["distance_mm", "feed_percent"]) + &rows.collect::<String>();
        add(path, &text)?;
    }
    if let Some(path) = &args.plot {
        add(path, &board_svg(&story.board(&rules.law, "")))?;
    }
    Output::finish(outputs).map_err(|error| failed(format!("cannot write the results: {error}")))?;
    Ok(learned.report(&rules.law))
}

impl Height {
    fn in_job(&self, problem: impl std::fmt::Display) -> Failure {
        in_job(self.job.as_deref().unwrap_or(Path::new("--layer-mm")), problem)
    }

    /// The job that `--layer-mm` stands for: one straight bead, as long as the profiles.
    fn bead(&self, scans: &[Vec<Reading>]) -> Result<String, Failure> {
        let Some(layer_mm) = self.layer_mm else { return Ok(String::new()) };
        if !(0.02..=100.0).contains(&layer_mm) || !(0.01..=1e4).contains(&self.speed_mm_s) {
            return Err(bad_input(
                "--layer-mm must be from 0.02 to 100, and --speed-mm-s from 0.01 to 10000",
            ));
        }
        let length_mm = scans.iter().flatten().try_fold(0.0, |most_mm: f64, reading| match reading.spot {
            Spot::Along(mm) => Ok(most_mm.max(mm)),
            Spot::At(_) => {
                Err(bad_input("profiles with x_mm and y_mm need the path: name the job with --job"))
            }
        })?;
        if !(1.0..=1e5).contains(&length_mm) {
            return Err(bad_input(format!("distance_mm reaches {length_mm} mm, and must reach 1 to 100000")));
        }
        let layer = |layer: u32| {
            format!(
                "G0 X0 Y0 Z{:.6}\nG1 X{length_mm} E1 F{}\n",
                f64::from(layer) * layer_mm,
                60.0 * self.speed_mm_s
            )
        };
        Ok(format!("M83\n{}", (1..=self.first_layer + scans.len() as u32).map(layer).collect::<String>()))
    }

    /// Those of the profiles, and the next.
    fn layers(&self, job: impl Read, summary: &Summary, limits: Limits) -> Result<Vec<Arc<Layer>>, Failure> {
        let next = self.first_layer as usize + self.profiles.len();
        if (summary.layers as usize) < next {
            return Err(
                self.in_job(format!("has no layer {next} to plan: its last is layer {}", summary.layers))
            );
        }
        if !summary.has_extruder {
            return Err(self.in_job("feeds no wire through an E axis, so there is no feed to change"));
        }
        let layers = Layers::new(job, summary, limits).take(next).skip(self.first_layer as usize - 1);
        layers.map(|layer| layer.map(Arc::new).map_err(|error| self.in_job(error))).collect()
    }
}
