//! The pass over a whole job that comes before anything moves.

use std::io::Read;
use std::sync::Arc;

use crate::beads::Survey;
use crate::machine::Action;
use crate::markers::Marked;
use crate::reader::{Item, Reader};
use crate::starts::Starts;
use crate::{Error, Limits};

/// What a sound job holds.
#[derive(Debug, Clone, PartialEq)]
pub struct Summary {
    /// Every layer has at least one bead, so a job without beads has none.
    pub layers: u32,
    /// How many times `marker` occurs.
    pub markers: u32,
    /// The style of marker that the layers come from. With `None` they come from the beads' heights.
    pub marker: Option<&'static str>,
    /// How many layers follow the one before with no break in the bead.
    pub spiral_layers: u32,
    pub lines: u64,
    pub commands: u64,
    /// Moves and dwells. Heating, homing and macros take a time that the job does not tell.
    pub duration_s: f64,
    /// This and `bounds_mm` include priming lines.
    pub bead_length_mm: f64,
    /// The least and the greatest machine coordinates of the beads.
    pub bounds_mm: Option<[[f64; 3]; 2]>,
    /// The tools that are selected or lay beads, in ascending order.
    pub tools: Vec<u8>,
    /// Beads come from an E axis, and not from switching a pump or a laser.
    pub has_extruder: bool,
    /// It switches a laser on, as a wire feed does beside its E axis.
    pub has_laser: bool,
    pub heats_bed: bool,
    pub heats_chamber: bool,
    pub warnings: Vec<String>,
    pub(crate) starts: Arc<Starts>,
}

/// Reads a whole job, and refuses it at the first damaged line.
pub fn check(source: impl Read, limits: Limits) -> Result<Summary, Error> {
    let mut reader = Reader::new(source, limits);
    // What counts as a bead is open until the first extrusion, which may never come.
    let (mut extruded, mut switched) = (Survey::new(true), Survey::new(false));
    let (mut commands, mut duration_s) = (0, 0.0);
    loop {
        let item = reader.next()?;
        while let Some(profile) = reader.planner.planned.pop_front() {
            duration_s += profile.duration_s();
        }
        let undecided = (!reader.machine.has_extruded).then_some(&mut switched);
        let surveys = std::iter::once(&mut extruded).chain(undecided);
        match item {
            None => break,
            Some(Item::Marker(style)) => surveys.for_each(|survey| survey.mark(style, reader.line())),
            Some(Item::Command { action, .. }) => {
                commands += 1;
                if let Action::Dwell { duration_s: dwell_s } = action {
                    duration_s += dwell_s;
                }
                surveys.for_each(|survey| survey.follow(action, &reader.machine, reader.line()));
            }
        }
    }

    let machine = &reader.machine;
    let survey = if machine.has_extruded { extruded } else { switched };
    let mut warnings = reader.warnings();
    let by_height = survey.heights.finish();
    let (marker, markers, starts) = match survey.markers.finish() {
        Some(marked) if is_credible(&marked, &by_height) => {
            (Some(marked.name), marked.markers, marked.starts)
        }
        _ => (None, 0, by_height),
    };
    let layers = starts.count();
    if layers > Starts::MOST {
        return Err(Error::new(0, format!("the job has more than {} layers", Starts::MOST)));
    }
    if markers > layers {
        warnings
            .push(format!("{markers} markers make {layers} layers: some repeat a height, or lay nothing"));
    }
    Ok(Summary {
        layers,
        markers,
        marker,
        spiral_layers: starts.iter().filter(|start| start.continuous).count() as u32,
        lines: reader.line(),
        commands,
        duration_s,
        bead_length_mm: survey.length_mm,
        bounds_mm: (survey.length_mm > 0.0).then_some(survey.bounds.0),
        tools: (0..=u8::MAX).filter(|tool| machine.tools[usize::from(*tool)]).collect(),
        has_extruder: machine.has_extruded,
        has_laser: machine.has_laser,
        heats_bed: machine.heats_bed,
        heats_chamber: machine.heats_chamber,
        warnings,
        starts: Arc::new(starts),
    })
}

/// A lone marker in a job of several heights is a remark, not a system of marking.
fn is_credible(marked: &Marked, by_height: &Starts) -> bool {
    match marked.starts.count() {
        0 => false,
        1 => by_height.count() <= 2,
        _ => true,
    }
}
