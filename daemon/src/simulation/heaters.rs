//! The loops' sections for the heater twins, and how a bed is judged.

use layerloop_twins::heaters::{Bed, Profile};
use layerloop_twins::rig::Process;

use super::Bench;
use crate::commission::{Experiment, Kind};

pub const SETPOINT_C: f64 = 150.0;
/// Jiang's zones and their gains.
const ZONES: [(&str, f64); 9] = [
    ("back-left", 13.41),
    ("back", 15.82),
    ("back-right", 13.11),
    ("left", 11.45),
    ("centre", 8.29),
    ("right", 11.15),
    ("front-left", 13.41),
    ("front", 15.22),
    ("front-right", 13.11),
];

pub const HOT_END: &str = "[loops.nozzle]\nkind = \"hot-end\"\nmode = \"control\"\ncontroller = \"pid\"\n\
    temperature = \"io.nozzle_c\"\ndac = \"dac\"\nchannel = 0\nsetpoint_c = 200\ntrip_c = 240\nperiod_s = 0.2\n";

/// More keys and tables may follow it.
pub fn bed_loop(controller: &str) -> String {
    let zone = |(channel, (name, kp)): (usize, &(&str, f64))| {
        let px = [16 * (1 + channel % 3), 12 * (1 + channel / 3)];
        format!(
            "  {{ name = \"{name}\", channel = {channel}, px = {px:?}, kp = {kp}, ti_s = 1.63, td_s = 0.41 }},\n"
        )
    };
    format!(
        "[loops.bed]\nkind = \"preheat\"\nmode = \"control\"\ncontroller = \"{controller}\"\ndac = \"dac\"\n\
         camera = \"ir\"\nsetpoint_c = {SETPOINT_C}\ntrip_c = 170\nperiod_s = 0.2\nradius_px = 1\nzones = [\n{}]\n",
        ZONES.iter().enumerate().map(zone).collect::<String>()
    )
}

/// What `tune` would write for this loop.
pub fn tune(process: impl Process, loops: &str, kind: Kind) -> Result<String, String> {
    let mut bench = Bench::new(process, loops)?;
    let heater = bench.setup().heater.clone().ok_or("the loop heats nothing")?;
    let trial;
    (*bench.setup(), trial) = Experiment::setup(&heater, kind, 3600.0, |_| {});
    bench.run(3600.0);
    match bench.trip {
        Some((_, fault)) => Err(fault.message),
        None => Ok(trial().tuning(&bench.machine.loops[0].name, &heater)?.toml),
    }
}

/// By the twin's ground truth.
#[derive(Clone, Copy, Debug, Default)]
pub struct Score {
    /// When every zone had come within 1.5 K of the setpoint or passed it.
    pub risen_s: Option<f64>,
    pub overshoot_k: f64,
    /// Over the whole build area and the whole run.
    pub rms_k: f64,
    /// From `SETTLED_S` on: the same, the worst zone's error, and the mean standard deviation across zones.
    pub settled_rms_k: f64,
    pub settled_worst_k: f64,
    pub deviation_k: f64,
}

impl Score {
    pub const SETTLED_S: f64 = 90.0;
    pub const RUN_S: f64 = 180.0;
}

/// A bed that keeps its own score, from when it is first heated.
pub struct Judged {
    pub bed: Bed,
    began_s: Option<f64>,
    /// Of the squared error, the same once settled, and the deviation, each over time.
    sums: [f64; 3],
    score: Score,
}

impl Judged {
    pub fn new(seed: u64, profile: Profile) -> Self {
        Self { bed: Bed::new(seed, profile), began_s: None, sums: [0.0; 3], score: Score::default() }
    }

    pub fn is_over(&self) -> bool {
        self.bed.now_s() >= Score::RUN_S
    }

    pub fn score(&self) -> Score {
        let ([all, settled, deviation], run_s) = (self.sums, self.bed.now_s().min(Score::RUN_S));
        let settled_s = (run_s - Score::SETTLED_S).max(f64::MIN_POSITIVE);
        Score {
            rms_k: (all / run_s).sqrt(),
            settled_rms_k: (settled / settled_s).sqrt(),
            deviation_k: deviation / settled_s,
            ..self.score
        }
    }
}

impl Process for Judged {
    fn channels(&self) -> usize {
        self.bed.channels()
    }

    fn advance(&mut self, to_s: f64, volts: &[f64]) {
        if self.began_s.is_none() && volts.iter().all(|volts| *volts == 0.0) {
            return;
        }
        let before_s = self.bed.now_s();
        self.bed.advance(to_s - *self.began_s.get_or_insert(to_s), volts);
        let (now_s, score) = (self.bed.now_s(), &mut self.score);
        if now_s > Score::RUN_S {
            return;
        }
        let errors_k: Vec<f64> = self.bed.zones_c().iter().map(|celsius| celsius - SETPOINT_C).collect();
        let squared = self.bed.error_k(SETPOINT_C).powi(2) * (now_s - before_s);
        score.risen_s = score.risen_s.or(errors_k.iter().all(|error_k| *error_k > -1.5).then_some(now_s));
        score.overshoot_k = errors_k.iter().copied().fold(score.overshoot_k, f64::max);
        self.sums[0] += squared;
        if now_s > Score::SETTLED_S {
            let mean =
                |of: &dyn Fn(&f64) -> f64| errors_k.iter().map(of).sum::<f64>() / errors_k.len() as f64;
            let mean_k = mean(&|error_k| *error_k);
            score.settled_worst_k =
                errors_k.iter().map(|error_k| error_k.abs()).fold(score.settled_worst_k, f64::max);
            self.sums[1] += squared;
            self.sums[2] += mean(&|error_k| (error_k - mean_k).powi(2)).sqrt() * (now_s - before_s);
        }
    }

    fn frame_period_s(&self) -> Option<f64> {
        self.bed.frame_period_s()
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        self.bed.frame()
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        self.bed.signals()
    }

    fn devices(&self) -> String {
        self.bed.devices()
    }
}

/// A trip is an error.
pub fn score(seed: u64, profile: Profile, loops: &str) -> Result<Score, String> {
    let mut bench = Bench::new(Judged::new(seed, profile), loops)?;
    bench.run(Score::RUN_S + 1.0);
    bench.trip.map_or(Ok(bench.process.score()), |(_, fault)| Err(fault.message))
}
