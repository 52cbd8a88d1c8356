//! `compensate`: a job, with its extrusion reshaped so that the bead keeps its width at corners.

use std::f64::consts::FRAC_PI_4;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use layerloop_corners::{Extruder, Misses, plan};
use layerloop_toolpath::{Along, Layer, Layers, Limits, Reshape, Rewriter, Summary};
use rayon::prelude::*;
use serde_json::json;

use super::rewrite::{in_job, is_in_place, rewrite};
use super::writing::{self, cannot_write};
use super::{Failure, Report, bad_input, failed, warn};
use crate::job;
use crate::job::advance::{Advance, MARK};
use crate::loops::corners::{KIND, Settings};
use crate::machine::Machine;
use crate::output::Output;

/// Beads that differ from `bead_width_mm` by more than this factor are warned of.
const WIDTH_FACTOR: f64 = 1.5;

#[derive(Args)]
pub struct Compensate {
    /// The G-code file
    job: PathBuf,
    /// Where to write the new job [default: in place of the old, as a slicer's post-processing script must]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Default)]
struct Tally {
    before: Misses,
    after: Misses,
    filament_mm: f64,
    added_mm: f64,
    added_lines: usize,
    thinned_layers: u32,
    /// The beads' length times the step in Z under them, and the height of the last layer.
    side_mm2: f64,
    z_mm: f64,
}

struct Planned {
    layer: Layer,
    reshape: Reshape,
    misses: [Misses; 2],
    filament_mm: [f64; 2],
}

pub fn compensate(arguments: &Compensate, machine: &Machine) -> Result<Report, Failure> {
    let named = machine.loops.iter().find(|named| named.kind == KIND);
    let named = named.ok_or_else(|| bad_input(format!("the machine file has no loop of kind `{KIND}`")))?;
    let extruder = Settings::read(&named.section, &machine.context()).map_err(bad_input)?.extruder;
    let (path, limits) = (&arguments.job, machine.motion.limits());
    let out = arguments.out.as_ref().unwrap_or(path);
    let open = || job::open(path).map_err(bad_input);
    let in_place = is_in_place(path, out)?;
    let summary = layerloop_toolpath::check(open()?, limits).map_err(|error| in_job(path, error))?;
    if summary.commands == 0 {
        return Err(in_job(path, "holds no G-code"));
    }
    let Advance { compensated, mut warnings } =
        Advance::find(open()?).map_err(|error| in_job(path, error))?;
    warnings.extend(summary.warnings.iter().cloned());
    let left_alone = match compensated {
        Some(line) => Some(format!("it was compensated already, as line {line} says")),
        None => (!summary.has_extruder).then(|| "it lays no bead with an E axis".into()),
    };

    let mut tally = Tally::default();
    if left_alone.is_none() || !in_place {
        let mut output = writing::create(out)?;
        match left_alone {
            Some(_) => output.copy(&mut open()?).map_err(|error| unwritten(out, error))?,
            None => tally = compensate_layers([path, out], &summary, limits, &extruder, output.seekable())?,
        }
        Output::finish([output]).map_err(|error| unwritten(out, error))?;
    }
    warnings.extend(left_alone.iter().map(|why| format!("the job is left as it is: {why}")));
    warnings.extend(tally.warnings(machine, &extruder));
    for warning in &warnings {
        warn(warning);
    }
    Ok(tally.report(out, summary.layers, left_alone.is_none(), &warnings))
}

fn unwritten(out: &Path, error: io::Error) -> Failure {
    failed(cannot_write(out, error))
}

/// Holds a few layers at a time, which are planned side by side.
fn compensate_layers(
    [path, out]: [&Path; 2],
    summary: &Summary,
    limits: Limits,
    extruder: &Extruder,
    output: impl Write,
) -> Result<Tally, Failure> {
    let mut layers = Layers::new(job::open(path).map_err(bad_input)?, summary, limits);
    let plan_layer = |layer: Layer| {
        let plan = plan(&layer, extruder, &Along::default());
        let (misses, filament_mm) = ([plan.before, plan.after], [plan.filament_mm, plan.added_mm]);
        Planned { layer, reshape: plan.reshape, misses, filament_mm }
    };
    let batch = || {
        let batch: Vec<_> = layers.by_ref().take(4 * rayon::current_num_threads()).collect();
        let planned: Vec<_> = batch.into_par_iter().map(|layer| layer.map(plan_layer)).collect();
        Some(planned).filter(|planned| !planned.is_empty())
    };
    let mut tally = Tally::default();
    let plans = std::iter::from_fn(batch).flatten().map(|planned| {
        planned.map(|planned| {
            tally.add(&planned);
            (planned.layer, Some(Arc::new(planned.reshape)))
        })
    });
    let Extruder { lag_s, correction_mm_s, .. } = extruder;
    let mark = format!("{MARK} 1: extrusion_lag_s = {lag_s}, correction_mm_s = {correction_mm_s:?}");
    let added_lines = rewrite([path, out], summary, limits, &mark, Rewriter::default(), plans, output)?;
    Ok(Tally { added_lines, ..tally })
}

impl Tally {
    fn add(&mut self, Planned { layer, misses, filament_mm, .. }: &Planned) {
        self.before += misses[0];
        self.after += misses[1];
        self.filament_mm += filament_mm[0];
        self.added_mm += filament_mm[1];
        self.thinned_layers += u32::from(layer.is_thinned());
        self.side_mm2 +=
            layer.bead_length_mm * (layer.z_mm - std::mem::replace(&mut self.z_mm, layer.z_mm)).max(0.0);
    }

    fn warnings(&self, machine: &Machine, extruder: &Extruder) -> impl Iterator<Item = String> {
        let thinned = (self.thinned_layers > 0).then(|| {
            format!("{} of the layers have too many moves, and are left as they are", self.thinned_layers)
        });
        let section_mm2 = machine.material.filament_diameter_mm.map(|mm| FRAC_PI_4 * mm * mm);
        let width_mm = section_mm2.map(|section_mm2| section_mm2 * self.filament_mm / self.side_mm2);
        let is_off =
            |mm: &f64| mm.is_normal() && (mm / extruder.bead_width_mm).ln().abs() > WIDTH_FACTOR.ln();
        let width = width_mm.filter(|mm| thinned.is_none() && is_off(mm)).map(|mm| {
            format!(
                "the job's beads are about {mm:.2} mm wide, and material.bead_width_mm is {}",
                extruder.bead_width_mm
            )
        });
        thinned.into_iter().chain(width)
    }

    fn report(&self, out: &Path, layers: u32, changed: bool, warnings: &[String]) -> Report {
        let Self { before, after, added_lines, .. } = self;
        let percent = 100.0 * self.added_mm / self.filament_mm.max(f64::MIN_POSITIVE);
        let text = if changed {
            format!(
                "{}: {layers} layers, {added_lines} moves added, filament {percent:+.2} %\n  \
                 by the model, excess goes from {:.2} to {:.2} mm², and what is missing from {:.2} to {:.2} mm²",
                out.display(),
                before.excess_mm2,
                after.excess_mm2,
                before.missing_mm2,
                after.missing_mm2,
            )
        } else {
            format!("{}: {layers} layers, unchanged", out.display())
        };
        let areas = |it: &Misses| json!({ "excess_mm2": it.excess_mm2, "missing_mm2": it.missing_mm2 });
        let json = json!({
            "out": out.to_string_lossy(),
            "layers": layers,
            "changed": changed,
            "added_moves": added_lines,
            "filament_change_percent": percent,
            "before": areas(before),
            "after": areas(after),
            "warnings": warnings,
        });
        Report::new(json, text)
    }
}
