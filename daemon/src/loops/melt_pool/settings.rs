//! The `melt-pool` loop's section of the machine file, and the files that it names.

use std::path::{Path, PathBuf};
use std::sync::{Arc, LazyLock, OnceLock};

use layerloop_anomaly::{Detector, Model};
use layerloop_api::Mode;
use layerloop_drivers::{Section, SettingError};
use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use serde::Deserialize;

use super::MeltPool;
use super::positions::Positions;
use crate::loops::{Context, Setup, Watching};

/// Frames that wait to be scored, and those kept around one event, may each take this much memory.
const FRAMES_BYTES: usize = 64 << 20;
/// A fifth of a second at 10,000 frames a second, which outlasts a busy scheduler's delays.
const USUAL_QUEUE_FRAMES: usize = 2048;
const MOST_FRAMES: usize = 10_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Record,
    #[default]
    Alarm,
    Pause,
    Abort,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Debounce {
    pub k: usize,
    pub n: usize,
}

impl Default for Debounce {
    fn default() -> Self {
        Self { k: 5, n: 10 }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Keep {
    pub before: usize,
    pub after: usize,
    /// In one build.
    pub events: usize,
}

impl Default for Keep {
    fn default() -> Self {
        Self { before: 20, after: 20, events: 200 }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    camera: String,
    model: PathBuf,
    #[serde(default)]
    action: Action,
    #[serde(default)]
    debounce: Debounce,
    #[serde(default)]
    keep: Keep,
    laser: Option<LaserKeys>,
    positions: Option<PathBuf>,
    queue_frames: Option<usize>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LaserKeys {
    signal: String,
    on_above: Option<f64>,
    lag_s: Option<f64>,
}

#[derive(Clone)]
pub struct LaserSettings {
    pub device: String,
    pub on_above: f64,
    pub lag_s: f64,
    pub stale_after_s: f64,
}

pub struct Settings {
    pub name: String,
    pub camera: String,
    pub action: Action,
    pub debounce: Debounce,
    pub keep: Keep,
    pub laser: Option<LaserSettings>,
    section: Section,
    model: PathBuf,
    positions: Option<PathBuf>,
    files: OnceLock<Result<Files, SettingError>>,
}

pub struct Files {
    pub model: Model,
    pub positions: Option<Arc<Positions>>,
}

impl Settings {
    /// Read once, when first needed, so that `safe` waits for no file and loads no library.
    pub fn files(&self) -> Result<&Files, &SettingError> {
        let read = || {
            let model = read_model(&self.model).map_err(|problem| self.section.error("model", problem))?;
            let positions = self.positions.as_deref().map(Positions::read).transpose();
            let positions = positions.map_err(|problem| self.section.error("positions", problem))?;
            Ok(Files { model, positions: positions.map(Arc::new) })
        };
        self.files.get_or_init(read).as_ref()
    }

    pub fn detector(&self) -> Result<Detector, SettingError> {
        Detector::new(&self.files().map_err(Clone::clone)?.model).map_err(|problem| {
            self.section
                .error("model", format!("the file from `layerloop baseline` cannot be run: {problem}"))
        })
    }
}

fn read_model(path: &Path) -> Result<Model, String> {
    let bytes = read_bytes(path, LARGEST_WHOLE_BYTES).map_err(|error| error.to_string());
    bytes.and_then(|bytes| Model::from_bytes(&bytes)).map_err(|problem| {
        let path = path.display();
        format!("cannot use {path}: {problem}. Make it with `layerloop baseline FRAMES --out {path}`")
    })
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    let Keys { mode, action, debounce, keep, .. } = keys;
    let (spec, _) = context.camera(section, &keys.camera)?;
    let fitting = (FRAMES_BYTES / (2 * spec.width * spec.height)).clamp(1, MOST_FRAMES);
    let within = |key, value: usize, least: usize, most: usize| {
        section.require((least..=most).contains(&value), key, &format!("must be from {least} to {most}"))
    };
    within("debounce.n", debounce.n, 1, MOST_FRAMES)?;
    within("debounce.k", debounce.k, 1, debounce.n)?;
    within("keep.before", keep.before, 0, (fitting / 2).max(Keep::default().before))?;
    within("keep.after", keep.after, 0, (fitting / 2).max(Keep::default().after))?;
    let queue_frames = keys.queue_frames.unwrap_or(fitting.min(USUAL_QUEUE_FRAMES));
    within("queue_frames", queue_frames, 1, MOST_FRAMES)?;
    let halts = matches!(action, Action::Pause | Action::Abort);
    section.require(
        !halts || context.devices.iter().any(|named| named.device.prints()),
        "action",
        "needs a printer to stop, such as a device with the driver `modbus-plc`",
    )?;

    let (mut signals, mut laser) = (Vec::new(), None);
    if let Some(LaserKeys { signal, on_above, lag_s }) = keys.laser {
        let signal = context.signal(section, "laser.signal", &signal)?;
        let (on_above, lag_s) = (on_above.unwrap_or(0.5), lag_s.unwrap_or(0.05));
        section.not_negative("laser.lag_s", lag_s)?;
        let (device, stale_after_s) = (signal.device.clone(), signal.stale_after_s);
        laser = Some(LaserSettings { device, on_above, lag_s, stale_after_s });
        signals.push(signal);
    }
    let settings = Arc::new(Settings {
        name: section.own_name().into(),
        camera: keys.camera.clone(),
        action,
        debounce,
        keep,
        laser,
        section: section.clone(),
        model: section.resolve(&keys.model),
        positions: keys.positions.map(|path| section.resolve(&path)),
        files: OnceLock::new(),
    });
    let tried = settings.clone();
    let unready = LazyLock::new(Box::new(move || tried.detector().err()) as Box<_>);
    Ok(Setup {
        cameras: vec![keys.camera],
        signals,
        watching: Some(Watching { queue_frames, halts: halts && mode == Mode::Control, unready }),
        ..Setup::new(mode, move || MeltPool::new(settings.clone()))
    })
}
