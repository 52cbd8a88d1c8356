//! The electron beam's demo: the daemon plans a small part, and a twin melts what reaches the spool.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use layerloop_beam::{BaselineKind, Mask, Settings, baselines};
use layerloop_clock::Clock;
use layerloop_twins::beam::{Melted, melt};
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::job::Part;
use crate::loops::beam_plan::{Layers, beam_file};
use crate::machine::Machine;
use crate::simulation::write_machine;
use crate::text::columns;

const LAYERS: u32 = 4;
const SIDE_PX: usize = 24;
/// Of the machine's time, for the powder and the heating around each melt.
const LAYER_S: f64 = 10.0;
const SECTIONS: &str = include_str!("beam.toml");

/// A boss with a bore that widens from layer to layer.
fn mask(layer: u32) -> Mask {
    Mask::from_fn(SIDE_PX, SIDE_PX, |x, y| {
        let radius_px = (x as f64 - 11.5).hypot(y as f64 - 11.5);
        (2.0 + 0.7 * f64::from(layer)..8.6).contains(&radius_px)
    })
}

fn draw(folder: &Path) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    (1..=LAYERS).try_for_each(|layer| {
        let file = fs::File::create(folder.join(format!("layer{layer}.png")))?;
        let mut writer = png::Encoder::new(file, SIDE_PX as u32, SIDE_PX as u32).write_header()?;
        writer.write_image_data(
            &mask(layer).melts.iter().map(|melts| 255 * u8::from(*melts)).collect::<Vec<_>>(),
        )?;
        Ok(writer.finish()?)
    })
}

/// The machine's own software: it takes the spool's files in the order of their names.
struct Consumer {
    spool: PathBuf,
    taken: Mutex<Vec<Vec<u8>>>,
}

impl Consumer {
    /// False if no file was waiting.
    fn take(&self) -> bool {
        let mut taken = self.taken.lock().unwrap_or_else(PoisonError::into_inner);
        let files = fs::read_dir(&self.spool).into_iter().flatten().flatten().map(|entry| entry.path());
        let first = files.filter(|file| file.extension().is_some_and(|ending| ending == "obp")).min();
        let obp = first.and_then(|file| fs::read(&file).ok().filter(|_| fs::remove_file(file).is_ok()));
        obp.map(|obp| taken.push(obp)).is_some()
    }
}

pub fn stage(_: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let part = folder.join("simulated-part");
    draw(&part).map_err(failed)?;
    let machine_file = write_machine(folder, "simulated-beam", SECTIONS, clock.rate()).map_err(failed)?;
    let model = Machine::load(&machine_file)?.exposing().ok_or_else(|| failed("the demo has no beam"))?.model;
    let part = Part::read(&part, &model).map_err(failed)?;
    let consumer = Arc::new(Consumer { spool: folder.join("simulated-spool"), taken: Mutex::default() });
    let (working, layer_time) = (Arc::downgrade(&consumer), Duration::from_secs_f64(LAYER_S / clock.rate()));
    std::thread::spawn(move || {
        while Weak::upgrade(&working).map(|consumer| consumer.take()).is_some() {
            std::thread::sleep(layer_time);
        }
    });
    let outcome = move || {
        while consumer.take() {}
        let taken = consumer.taken.lock().unwrap_or_else(PoisonError::into_inner).clone();
        compare(&part, &model, &taken).map_err(failed)
    };
    Ok(Stage { machine_file, is_over: Box::new(|| false), outcome: Box::new(outcome) })
}

fn compare(part: &Part, model: &Settings, taken: &[Vec<u8>]) -> Result<Report, String> {
    let mut layers = Layers::new(part, model).map_err(|refusal| refusal.to_string())?;
    let mut rows: Vec<[Melted; 2]> = Vec::new();
    for (layer, obp) in (1..=LAYERS).zip(taken) {
        // The baseline gets the plan's exposure time, and so the same energy.
        let planned = layers.plan(layer, None, &|_, _| true).map_err(|refusal| refusal.to_string())?;
        let others = planned.plan.iter().flat_map(|plan| baselines(model, &planned.mask, plan));
        let uniform = others
            .into_iter()
            .find(|it| it.kind == BaselineKind::UniformSpots)
            .ok_or("the layer has no baseline")?;
        let judge = |obp: &[u8]| melt(obp, &planned.mask.melts, SIDE_PX, model.voxel_um, model.start_k);
        let (ours, theirs) = rayon::join(|| judge(obp), || judge(&beam_file(model, &uniform.spots)));
        rows.push([ours?, theirs?]);
    }
    if rows.is_empty() {
        return Ok(Report::new(json!({ "layers": 0 }), "No layer reached the simulated machine.".into()));
    }
    let mean = |value: fn(&Melted) -> f64| {
        [0, 1].map(|side| rows.iter().map(|row| value(&row[side])).sum::<f64>() / rows.len() as f64)
    };
    let (variance, melted, over) =
        (mean(|it| it.variance_k2_s), mean(|it| it.melted_percent), mean(|it| it.overmelted_percent));
    let cells = |(side, name): (usize, &str)| {
        let [melted, over] = [melted[side], over[side]].map(|percent| format!("{percent:.1} %"));
        vec![name.into(), format!("{:.1} K²·s", variance[side]), melted, over]
    };
    let header = ["", "variance", "of the mask melted", "melted outside"];
    let table = columns(&header, [(1, "uniform spots"), (0, "planned")].into_iter().map(cells));
    let text = format!(
        "Simulated electron beam on 316L: a ring, mean of {} layers\n{}\n\
         The twin has a finer grid than the planner, and properties that change with temperature.",
        rows.len(),
        table.join("\n")
    );
    let json = json!({
        "metric": "variance_k2_s",
        "result": variance[0],
        "baseline": variance[1],
        "lower_is_better": true,
        "layers": rows.len(),
        "melted_percent": melted[0],
        "baseline_melted_percent": melted[1],
        "overmelted_percent": over[0],
        "baseline_overmelted_percent": over[1],
    });
    Ok(Report::new(json, text))
}
