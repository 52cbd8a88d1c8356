//! The pauses before each layer that a controller which runs the job itself needs.

use std::io::{self, Read, Write};
use std::path::Path;

use layerloop_drivers::Role;
use layerloop_toolpath::{StepKind, Steps, Summary};

use super::JobError;
use super::lines::Lines;
use crate::machine::Machine;

/// The lines between a layer's first bead and the bead before it.
struct Gap {
    layer: u32,
    after_line: u64,
    /// The layer's first command, before which a pause is added.
    first_line: u64,
    bead_line: u64,
}

/// The pauses that a job lacks.
pub struct Missing {
    template: Vec<String>,
    gaps: Vec<Gap>,
}

/// Refuses a job that this machine's layer-time loop could not hold.
pub fn require<R: Read>(
    open: impl Fn() -> Result<R, JobError>,
    path: &Path,
    summary: &Summary,
    machine: &Machine,
) -> Result<(), JobError> {
    let paced = machine.loops.iter().any(|named| named.setup.pacing.is_some());
    if !paced || machine.controller().is_none() || machine.controller_role() == Role::Watch {
        return Ok(());
    }
    let Some(&Gap { layer, .. }) = Missing::find(open, path, summary, machine)?.gaps.first() else {
        return Ok(());
    };
    let problem = format!(
        "has no pause before layer {layer}, so the machine would not wait there. Add the pauses with \
         `layerloop insert-pauses JOB --config FILE --out NEW`"
    );
    Err(JobError::Bad { path: path.into(), problem })
}

impl Missing {
    /// `open` gives the bytes that `summary` was made from.
    pub fn find<R: Read>(
        open: impl Fn() -> Result<R, JobError>,
        path: &Path,
        summary: &Summary,
        machine: &Machine,
    ) -> Result<Self, JobError> {
        let bad = |problem: String| JobError::Bad { path: path.into(), problem };
        let Some((named, controller)) = machine.controller() else {
            return Err(JobError::Unfit("this machine has no controller that runs the job itself".into()));
        };
        if summary.spiral_layers > 0 {
            return Err(bad(format!(
                "is a spiral, with no place to stop before {} of its layers, and {} can only wait between layers. \
                 Slice it without the spiral",
                summary.spiral_layers, named.name
            )));
        }
        let layers = summary.layers.to_string();
        let template =
            controller.pause_lines().iter().map(|line| line.replace("{layers}", &layers)).collect();
        let (mut gaps, mut after_line) = (Vec::<Gap>::new(), 0);
        for step in Steps::new(open()?, summary, machine.job_limits()) {
            let step = step.map_err(|error| bad(error.to_string()))?;
            if step.layer > gaps.last().map_or(0, |gap| gap.layer) {
                gaps.push(Gap { layer: step.layer, after_line, first_line: step.line, bead_line: u64::MAX });
            }
            if step.kind == StepKind::Bead {
                after_line = step.line;
                gaps.last_mut().into_iter().for_each(|gap| gap.bead_line = gap.bead_line.min(step.line));
            }
        }
        let mut missing = Self { template, gaps: Vec::new() };
        let mut lines = Lines::new(open()?);
        for gap in gaps {
            if !missing.is_in(&gap, &mut lines).map_err(|error| bad(format!("cannot be read: {error}")))? {
                missing.gaps.push(gap);
            }
        }
        Ok(missing)
    }

    pub fn count(&self) -> usize {
        self.gaps.len()
    }

    fn pause(&self, layer: u32) -> Vec<String> {
        self.template.iter().map(|line| line.trim().replace("{layer}", &layer.to_string())).collect()
    }

    fn is_in(&self, gap: &Gap, lines: &mut Lines<impl Read>) -> io::Result<bool> {
        let (pause, mut matched) = (self.pause(gap.layer), 0);
        while matched < pause.len() && lines.number < gap.bead_line && lines.advance()? {
            let inside = lines.begins_line && lines.number > gap.after_line;
            let is = |index: usize| inside && lines.piece.trim_ascii() == pause[index].as_bytes();
            matched = if is(matched) { matched + 1 } else { usize::from(is(0)) };
        }
        Ok(matched == pause.len())
    }

    /// Copies the job's text byte for byte, with the pauses added in its own line ending.
    pub fn insert(&self, job: impl Read, out: &mut impl Write) -> io::Result<()> {
        let (mut lines, mut gaps) = (Lines::new(job), self.gaps.iter().peekable());
        while lines.advance()? {
            if let Some(gap) = gaps.next_if(|gap| gap.first_line == lines.number) {
                let ending = if lines.piece.ends_with(b"\r\n") { "\r\n" } else { "\n" };
                self.pause(gap.layer).iter().try_for_each(|line| write!(out, "{line}{ending}"))?;
            }
            out.write_all(&lines.piece)?;
        }
        out.flush()
    }
}
