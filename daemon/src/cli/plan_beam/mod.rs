//! `plan beam`: a part's beam files, with no machine.

mod folder;
mod summary;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use layerloop_beam::{PlanOutcome, Refusal, Settings, baselines};
use layerloop_beam_files::obf;

use self::folder::{BaselineRow, Folder, Row};
use super::args::seconds;
use super::{BAD_INPUT, FAILED, Failure, Report, bad_input, failed, warn};
use crate::figures::board_svg;
use crate::job::Part;
use crate::loops::beam_plan::{Comparison, Layers, Planned, is_sampled};
use crate::machine::Machine;
use crate::output::Output;
use crate::text::printable;

/// Where no terminal shows a bar.
const LINE_EVERY: Duration = Duration::from_secs(5);
const MELT_ONLY: &str = "the build holds the melt alone, with no start heat, preheat, post-heat or layer feed, and \
                         must not be run as it is. Name a build that has them with --steps-from";

#[derive(clap::Args)]
pub struct PlanBeam {
    /// A mask in which white melts, a folder of masks, or an STL in millimetres
    part: PathBuf,
    /// The folder for the beam files. Those of another plan are removed from it
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// A build whose start heat, preheat, post-heat and layer feed go into build.obf [default: the loop's `steps_from`]
    #[arg(long, value_name = "TEMPLATE")]
    steps_from: Option<PathBuf>,
    /// Stop after this long. The same command then goes on from the last whole layer
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    time_limit_s: Option<Duration>,
    /// Draw this many layers beside their baselines, spread over the part
    #[arg(long, value_name = "LAYERS", default_value = "10")]
    pictures: u32,
    /// Plan every layer, even those that DIR has already
    #[arg(long)]
    afresh: bool,
}

/// Shows how far the work has come, and says whether it may go on.
struct Watch {
    bar: ProgressBar,
    layers: u32,
    said: Mutex<Instant>,
    signalled: Arc<AtomicBool>,
    deadline: Option<Instant>,
}

impl Watch {
    fn new(layers: u32, deadline: Option<Instant>) -> io::Result<Self> {
        let signalled = Arc::new(AtomicBool::new(false));
        let (runtime, flag) =
            (tokio::runtime::Builder::new_current_thread().enable_io().build()?, signalled.clone());
        let entered = runtime.enter();
        crate::runtime::on_stop_signal(move |_| flag.store(true, Ordering::Relaxed))?;
        drop(entered);
        std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
        let style = ProgressStyle::with_template("{msg} {wide_bar} {percent} %, {eta} left")
            .map_err(io::Error::other)?;
        let bar = ProgressBar::new(1000 * u64::from(layers)).with_style(style);
        Ok(Self { bar, layers, said: Mutex::new(Instant::now()), signalled, deadline })
    }

    fn at(&self, layer: u32, done: usize, regions: usize) -> bool {
        let mut place = format!("layer {layer} of {}", self.layers);
        if regions > 1 {
            place += &format!(", {done} of {regions} regions done");
        }
        if let Ok(mut said) = self.said.lock()
            && said.elapsed() >= LINE_EVERY
            && !io::stderr().is_terminal()
        {
            *said = Instant::now();
            let _ = writeln!(io::stderr(), "{place}");
        }
        self.bar.set_message(place);
        self.bar.set_position(1000 * u64::from(layer - 1) + (1000 * done / regions.max(1)) as u64);
        self.stopped().is_none()
    }

    /// The outcome, if the work must stop.
    fn stopped(&self) -> Option<&'static str> {
        let late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
        self.signalled.load(Ordering::Relaxed).then_some("stopped").or(late.then_some("out_of_time"))
    }
}

/// Why layers are missing: an outcome and a message.
type Unfinished = (&'static str, String);

pub fn plan_beam(args: &PlanBeam, machine: &Machine) -> Result<Report, Failure> {
    let began = Instant::now();
    let exposing =
        machine.exposing().ok_or_else(|| bad_input("the machine file has no loop of kind `beam-plan`"))?;
    let model = &exposing.model;
    let part = Part::read(&args.part, model).map_err(bad_input)?;
    let template = args.steps_from.as_ref().or(exposing.steps_from.as_ref());
    let load =
        |path: &PathBuf| obf::Steps::load(path).map_err(|error| format!("{}: {error}", path.display()));
    let steps = template.map(load).transpose().map_err(bad_input)?;
    let layers = Layers::new(&part, model).map_err(bad_input)?;

    let mut hasher = DefaultHasher::new();
    (env!("CARGO_PKG_VERSION"), format!("{model:?}"), &part).hash(&mut hasher);
    let in_folder = |error: io::Error| format!("cannot write in {}: {error}", args.out.display());
    let mut folder = Folder::open(&args.out, format!("{:016x}", hasher.finish()), part.layers(), args.afresh)
        .map_err(|error| bad_input(in_folder(error)))?;
    let kept = folder.done();
    let watch = Watch::new(part.layers(), args.time_limit_s.and_then(|limit| began.checked_add(limit)))
        .map_err(failed)?;
    let unfinished = plan_rest(layers, model, &mut folder, &watch, args.pictures);
    watch.bar.finish_and_clear();
    let saved = folder.save();
    let unfinished = unfinished
        .and_then(|unfinished| saved.map(|()| unfinished))
        .map_err(|error| failed(in_folder(error)))?;

    let mut report = summary::summary(folder.rows(), part.layers());
    report.json["kept_layers"] = kept.into();
    report.json["solidus_k"] = model.material.solidus_k.into();
    report.json["liquidus_k"] = model.material.liquidus_k.into();
    if let Some((outcome, message)) = unfinished {
        crate::logging::last_error(&printable(&message));
        (report.json["outcome"], report.json["error"]) = (outcome.into(), message.into());
        (report.text, report.exit) = (String::new(), if outcome == "bad_input" { BAD_INPUT } else { FAILED });
    } else {
        let files: Vec<_> = (1..=part.layers()).map(|layer| folder.layer(layer)).collect();
        let name = args.part.file_stem().map_or("part".into(), |stem| stem.to_string_lossy());
        let write = || {
            let mut build = Output::create(&folder.build())?;
            obf::write_build(build.seekable(), &name, &files, model.layer_um, steps.as_ref())
                .map_err(io::Error::other)?;
            Output::finish([build])
        };
        write().map_err(|error| failed(in_folder(error)))?;
        if steps.is_none() {
            warn(MELT_ONLY);
        }
        report.json["build"] = folder.build().to_string_lossy().into();
        report.json["melt_only"] = steps.is_none().into();
        report.text +=
            &format!("Wrote {} in {:.2} s", folder.build().display(), began.elapsed().as_secs_f64());
        if kept > 0 {
            report.text += &format!("; {kept} layers were there from an earlier run");
        }
    }
    report.json["elapsed_s"] = began.elapsed().as_secs_f64().into();
    Ok(report)
}

fn plan_rest(
    mut layers: Layers,
    model: &Settings,
    folder: &mut Folder,
    watch: &Watch,
    pictures: u32,
) -> io::Result<Option<Unfinished>> {
    let kept = folder.done();
    let unfinished = |layer: u32, refusal: Option<Refusal>| match (watch.stopped(), refusal) {
        (None, Some(refusal)) => (refusal.outcome(), format!("layer {layer}: {refusal}")),
        (stopped, _) => {
            let done = kept.max(layer - 1);
            let message =
                format!("stopped with {done} of {} layers planned; the same command goes on", watch.layers);
            (stopped.unwrap_or("stopped"), message)
        }
    };
    for layer in (1..=watch.layers).filter(|_| kept < watch.layers) {
        if !watch.at(layer, 0, 0) {
            return Ok(Some(unfinished(layer, None)));
        }
        if layer <= kept {
            layers.pass(layer, &folder.read_layer(layer)?);
            watch.bar.reset_eta();
            continue;
        }
        match layers.plan(layer, None, &|done, regions| watch.at(layer, done, regions)) {
            Ok(planned) => store(&planned, model, folder, is_sampled(layer, watch.layers, pictures))?,
            Err(refusal) => return Ok(Some(unfinished(layer, Some(refusal)))),
        }
    }
    Ok(None)
}

fn store(planned: &Planned, model: &Settings, folder: &mut Folder, drawn: bool) -> io::Result<()> {
    let Planned { layer, ref mask, ref plan, ref obp, planned_in_s } = *planned;
    let gap = Row { layer, outcome: PlanOutcome::Solved.name().into(), planned_in_s, ..Row::default() };
    let Some(plan) = plan else { return folder.add(gap, obp) };
    let baselines = &if drawn { baselines(model, mask, plan) } else { Vec::new() };
    let comparison = Comparison { layer, width: mask.width, model, plan, baselines };
    for (name, board) in drawn.then(|| comparison.pictures()).into_iter().flatten() {
        Output::quick(&folder.picture(layer, name), &board_svg(&board))?;
    }
    let baselines = baselines.iter().map(|baseline| BaselineRow {
        name: baseline.kind.name().into(),
        variance_k2_s: baseline.check.variance_k2_s,
        coldest_k: baseline.check.coldest_k,
        hottest_elsewhere_k: baseline.check.hottest_elsewhere_k,
    });
    let row = Row {
        outcome: plan.outcome.name().into(),
        points: plan.spots.len(),
        regions: plan.regions,
        reused: plan.reused,
        duration_s: plan.check.duration_s,
        variance_k2_s: plan.check.variance_k2_s,
        coldest_k: Some(plan.check.coldest_k),
        hottest_elsewhere_k: Some(plan.check.hottest_elsewhere_k),
        hottest_k: Some(plan.check.hottest_k),
        baselines: baselines.collect(),
        ..gap
    };
    folder.add(row, obp)
}
