//! An interrupted build's job, read up to the place where it goes on.

use layerloop_api::{BrokenLayer, Mode, Recovery};
use layerloop_toolpath::{Error, Layer, Layers, State, StepKind, Steps};

use super::{Job, JobError, Origin, Print, Readers, check, open, read_ahead};
use crate::engine::Interrupted;
use crate::gate::{Rejoin, Remembered};
use crate::machine::Machine;
use crate::record;

/// How far below a finished layer the nozzle may seem to be, from rounding and bed levelling.
const Z_TOLERANCE_MM: f64 = 0.2;

impl Job {
    /// Refuses unless the operator's answers are complete, and fit what the printer says.
    pub fn recover(
        interrupted: &Interrupted,
        answers: Recovery,
        machine: &Machine,
    ) -> Result<Self, JobError> {
        let open = &interrupted.open;
        if let Some(exposing) = machine.exposing().filter(|_| open.layers > 0) {
            return Self::recover_part(open, answers, exposing, machine);
        }
        let rejoin = if machine.controller().is_some() { rejoin_controller } else { rejoin };
        let print = (open.layers > 0).then(|| rejoin(interrupted, answers, machine)).transpose()?;
        Ok(Self {
            id: open.id.clone(),
            name: open.job.clone(),
            origin: Origin::Interrupted,
            print,
            part: None,
        })
    }
}

/// The controller has kept its place, so there is nothing to ask.
fn rejoin_controller(
    interrupted: &Interrupted,
    answers: Recovery,
    machine: &Machine,
) -> Result<Print, JobError> {
    if answers != Recovery::default() {
        return Err(JobError::Unfit(
            "the controller knows its own layer and position: say only `ctl resume`".into(),
        ));
    }
    let path = record::build_folder(&machine.general.state_dir, &interrupted.open.id).join(record::JOB_FILE);
    let summary = check(open(&path)?, &path, machine)?;
    let mut layers = Layers::new(open(&path)?, &summary, machine.job_limits());
    let laid = layers.by_ref().take(interrupted.open.progress.layer.saturating_sub(1) as usize);
    let skipped_s = laid.flatten().map(|layer| layer.duration_s).sum();
    let readers = Readers { steps: Box::new(std::iter::empty()), layers: read_ahead(layers, 1) };
    Ok(Print { summary, readers, rejoin: None, skipped_s })
}

fn first_layer(interrupted: &Interrupted, answers: Recovery) -> Result<u32, String> {
    let (progress, layers) = (&interrupted.open.progress, interrupted.open.layers);
    let broken = progress.layer;
    let Some([x, y, z]) = interrupted.reported_mm else { return Err("this machine has no printer".into()) };
    match answers.broken_layer {
        _ if broken == 0 => {
            Err("no layer was begun, so there is nothing to resume: close it and start again".into())
        }
        None => {
            let laid = if progress.layer_complete { "is known to be whole" } else { "may be partly laid" };
            Err(format!(
                "layer {broken} {laid}. Say `--layer repeat` to lay it again, or `--layer skip` to go on with the \
                 next. The printer has its head at X{x} Y{y} Z{z}: if that is true, add `--confirm-position`; if \
                 it has lost its position, add `--z-mm MM --home-xy` too"
            ))
        }
        _ if !answers.position_confirmed => Err(format!(
            "the printer has its head at X{x} Y{y} Z{z}. Check that at the machine, then add `--confirm-position`"
        )),
        _ if [x, y, z] == [0.0; 3] && !(answers.home_xy && answers.z_mm.is_some()) => {
            Err("the printer says X0 Y0 Z0, as after a reset. Measure the nozzle's height, and add \
                 `--z-mm MM --home-xy`"
                .into())
        }
        Some(BrokenLayer::Skip) if broken >= layers => {
            Err(format!("layer {broken} is the last, so skipping it leaves nothing: close the build"))
        }
        Some(BrokenLayer::Skip) => Ok(broken + 1),
        Some(BrokenLayer::Repeat) => Ok(broken),
    }
}

/// How far above the job's Z layer `number` goes. `heights` has the job's Z of each layer up to it.
fn raise_to_resume(
    interrupted: &Interrupted,
    number: u32,
    heights: &[(f64, f64)],
    machine: &Machine,
) -> Result<f64, JobError> {
    let starts_afresh = matches!(heights.get(..number as usize), Some([.., below, own]) if own.0 < below.0);
    let raised_mm = if starts_afresh { 0.0 } else { interrupted.open.raised_mm(number) };
    let rewrites =
        machine.loops.iter().any(|it| it.setup.rewriting.is_some() && it.setup.mode == Mode::Control);
    if raised_mm != 0.0 && !rewrites {
        return Err(JobError::Unfit(format!(
            "the part was laid {raised_mm:+.2} mm from the job's Z, and no loop would now keep it so. Start the \
             daemon with the layer-height loop in `control` mode"
        )));
    }
    Ok(raised_mm)
}

fn rejoin(interrupted: &Interrupted, answers: Recovery, machine: &Machine) -> Result<Print, JobError> {
    let number = first_layer(interrupted, answers).map_err(JobError::Unfit)?;
    let progress = &interrupted.open.progress;
    let path = record::build_folder(&machine.general.state_dir, &interrupted.open.id).join(record::JOB_FILE);
    let bad = |error: Error| JobError::Bad { path: path.clone(), problem: error.to_string() };
    let summary = check(open(&path)?, &path, machine)?;
    let limits = machine.job_limits();
    let no_bead = || bad(Error { line: 0, problem: format!("has no bead in layer {number}") });

    // The printer may have run on into the layer above the broken one, from its planner alone.
    let mut heights: Vec<(f64, f64)> = Vec::new();
    let mut layers = Layers::new(open(&path)?, &summary, limits);
    let mut coming: Vec<Layer> = Vec::new();
    for layer in layers.by_ref().take(progress.layer as usize + 1) {
        let layer = layer.map_err(bad)?;
        heights.push((layer.z_mm, layer.duration_s));
        coming.extend((layer.number >= number).then_some(layer));
    }

    let mut steps = Steps::new(open(&path)?, &summary, limits);
    let (mut state, mut remembered) = (State::default(), Remembered::default());
    let bead = loop {
        let step = steps.next().ok_or_else(no_bead)?.map_err(bad)?;
        if step.layer >= number && step.kind == StepKind::Bead {
            break step;
        }
        remembered.note(&step);
        state = step.state;
    };
    if state.position_mm.contains(&None) {
        return Err(JobError::Unfit(format!(
            "the job does not say where layer {number} begins, at line {}",
            bead.line
        )));
    }
    remembered.fill_from(&progress.heaters, state.tool);

    let raised_mm = raise_to_resume(interrupted, number, &heights, machine)?;
    state.position_mm[2] = state.position_mm[2].map(|z_mm| z_mm + raised_mm);
    let laid_mm = |layer: u32, z_mm: f64| z_mm + interrupted.open.raised_mm(layer);

    let offset_z = state.offset_mm[2];
    let machine_z = answers.z_mm.unwrap_or(interrupted.reported_mm.unwrap_or_default()[2] + offset_z);
    // The head may not yet have risen from the last layer that is known to be whole.
    let floor_mm = match progress.layer as usize - usize::from(!progress.layer_complete) {
        0 => 0.0,
        whole => {
            let laid = (1..).zip(&heights).map(|(layer, (z_mm, _))| laid_mm(layer, *z_mm));
            laid.skip(whole - 1).fold(f64::INFINITY, f64::min)
        }
    };
    if !(machine_z >= floor_mm - Z_TOLERANCE_MM && machine.motion.travel_mm.allows(2, machine_z)) {
        return Err(JobError::Unfit(format!(
            "the nozzle cannot be at Z {machine_z} mm: the part is at least {floor_mm} mm tall, and Z must be \
             inside motion.travel_mm. Measure its height, and give it with `--z-mm MM`"
        )));
    }
    let rejoin = Rejoin {
        layer: number,
        state,
        raised_mm,
        remembered,
        done_s: heights.iter().take(number as usize - 1).map(|(_, duration_s)| duration_s).sum(),
        top_mm: heights.iter().map(|(z_mm, _)| *z_mm).fold(f64::NEG_INFINITY, f64::max)
            + interrupted.open.most_raised_mm,
        head_z_mm: machine_z - offset_z,
        sets_z: answers.z_mm.is_some(),
        home_xy: answers.home_xy,
        retracted: progress.retracted,
    };
    let readers = Readers {
        steps: read_ahead([Ok(bead)].into_iter().chain(steps), super::STEPS_AHEAD),
        layers: read_ahead(coming.into_iter().map(Ok).chain(layers), 1),
    };
    Ok(Print { summary, readers, rejoin: Some(rejoin), skipped_s: 0.0 })
}
