//! The melt pool's demo: a baseline from the twin's first frames, and the daemon watching the rest.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use layerloop_anomaly::{Detector, Kind, Model};
use layerloop_api::State;
use layerloop_clock::Clock;
use serde_json::json;

use super::{LOOK_EVERY, Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::melt_pool::{
    Shot, as_picture, baseline, connect, counts, install, positions, shoot, status,
};
use crate::simulation::write_machine;
use crate::text::columns;

/// For the baseline, and then to be watched.
const FRAMES: [usize; 2] = [6000, 8000];
const FRAMES_PER_S: f64 = 2000.0;

struct Coaxial {
    folder: PathBuf,
    shots: Vec<Shot>,
}

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let [first, shots] = shoot(seed, FRAMES);
    let model = baseline(Kind::Frame, &first).map_err(failed)?;
    std::fs::write(folder.join("positions.csv"), positions(&shots)).map_err(failed)?;
    let sections =
        install(folder, &model).map_err(failed)? + "mode = \"advise\"\npositions = \"positions.csv\"\n";
    let camera = Arc::new(Coaxial { folder: folder.into(), shots });
    let (filming, watched) = (Arc::downgrade(&camera), camera.clone());
    std::thread::spawn(move || film(&filming, clock));
    let is_over = move || {
        counts(&watched.folder).is_some_and(|[scored, dropped, _]| scored + dropped >= watched.shots.len())
    };
    Ok(Stage {
        machine_file: write_machine(folder, "simulated-laser", &sections, clock.rate()).map_err(failed)?,
        is_over: Box::new(is_over),
        outcome: Box::new(move || compare(seed, &model, &camera).map_err(failed)),
    })
}

/// Like a camera that the machine triggers, it begins with each build, so that frame 0 is the table's.
fn film(camera: &Weak<Coaxial>, clock: Clock) {
    let mut filmed = None;
    while let Some(camera) = camera.upgrade() {
        let running = status(&camera.folder).filter(|status| status.state == State::Running);
        let build = running.and_then(|status| Some(status.build?.id));
        if build.is_some()
            && build != filmed
            && let Ok(mut pipe) = connect(&camera.folder, true)
        {
            filmed = build;
            let began_s = clock.now_s();
            // An error means that the daemon has gone.
            let _ = camera.shots.iter().enumerate().try_for_each(|(frame, (bytes, _))| {
                std::thread::sleep(clock.until(began_s + frame as f64 / FRAMES_PER_S));
                pipe.write_all(bytes)
            });
        }
        std::thread::sleep(LOOK_EVERY);
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    found: f64,
    missed: f64,
    false_alarms: f64,
    healthy: f64,
}

impl Tally {
    fn add(&mut self, flagged: bool, faulty: bool) {
        self.found += f64::from(flagged && faulty);
        self.missed += f64::from(!flagged && faulty);
        self.false_alarms += f64::from(flagged && !faulty);
        self.healthy += f64::from(!faulty);
    }

    fn f1(self) -> f64 {
        2.0 * self.found / (2.0 * self.found + self.missed + self.false_alarms).max(1.0)
    }

    fn recall(self) -> f64 {
        self.found / (self.found + self.missed).max(1.0)
    }

    fn false_alarm_share(self) -> f64 {
        self.false_alarms / self.healthy.max(1.0)
    }
}

/// The daemon tells of events, not of single frames, so its model scores the same frames again.
fn compare(seed: u64, model: &Model, camera: &Coaxial) -> Result<Report, String> {
    let mut detector = Detector::new(model)?;
    let [mut area, mut charts] = [Tally::default(); 2];
    for (bytes, truth) in &camera.shots {
        let score = as_picture(bytes, |picture| detector.score(picture))?;
        area.add(score.area_anomaly, truth.fault.is_some());
        charts.add(score.anomaly, truth.fault.is_some());
    }
    let rows = [("pool-area chart", area), ("auto-encoder, T² and S²", charts)];
    let cells = |(name, tally): &(&str, Tally)| {
        let shares =
            [tally.recall(), tally.false_alarm_share()].map(|share| format!("{:.1} %", 100.0 * share));
        [(*name).into(), format!("{:.3}", tally.f1())].into_iter().chain(shares).collect()
    };
    let table = columns(&["", "F1", "faults found", "false alarms"], rows.iter().map(cells)).join("\n");
    let (frames, flagged) = (camera.shots.len(), charts.found + charts.false_alarms);
    let live = counts(&camera.folder);
    let said = live.map(|[scored, dropped, flagged]| {
        format!(" The daemon scored {scored} live, dropped {dropped} and flagged {flagged}.")
    });
    let text = format!(
        "Simulated melt pool, seed {seed}: a baseline from {} unlabelled frames, then {frames} more\n{table}\n\
         The second row flags {flagged} frames.{}",
        FRAMES[0],
        said.unwrap_or_default()
    );
    let detectors = rows.map(|(name, tally)| {
        let (f1, recall, false_alarms) = (tally.f1(), tally.recall(), tally.false_alarm_share());
        json!({ "detector": name, "f1": f1, "recall": recall, "false_alarm_share": false_alarms })
    });
    let json = json!({
        "metric": "f1",
        "result": charts.f1(),
        "baseline": area.f1(),
        "lower_is_better": false,
        "detectors": detectors,
        "frames": frames,
        "flagged": flagged as usize,
        "live": live.map(|[scored, dropped, flagged]| json!({ "scored": scored, "dropped": dropped, "flagged": flagged })),
    });
    Ok(Report::new(json, text))
}
