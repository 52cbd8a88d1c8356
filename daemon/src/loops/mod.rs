//! The control loops, by the `kind` that a machine file gives them.

pub mod beam_plan;
mod contract;
pub mod corners;
mod heater;
mod history;
mod hot_end;
pub mod layer_height;
pub mod layer_speed;
pub mod layer_time;
mod melt_pool;
mod path_learning;
mod pool_width;
mod preheat;
pub mod track;

use std::sync::LazyLock;

use layerloop_api::Mode;
use layerloop_drivers::{BeamSpec, CameraSpec, DacSpec, Device, Section, SettingError, SignalSpec};

pub use self::contract::{
    ComingLayer, Condition, Decision, Exposure, Halt, Kept, LayerPlan, LayerProgress, Loop, Observation,
    Spool,
};
pub use self::heater::{Heater, Tuned};
pub use self::history::History;
use crate::gate::{Pacing, Rewriting, Timing, Wiring};
use crate::machine::{Material, Motion, NamedDevice};

type Configure = fn(&Section, &Context) -> Result<Setup, SettingError>;

const LOOPS: &[(&str, Configure)] = &[
    ("beam-plan", beam_plan::configure),
    (corners::KIND, corners::configure),
    ("hot-end", hot_end::configure),
    ("layer-speed", layer_speed::configure),
    ("layer-height", layer_height::configure),
    ("layer-time", layer_time::configure),
    ("melt-pool", melt_pool::configure),
    ("path-learning", path_learning::configure),
    ("pool-width", pool_width::configure),
    ("preheat", preheat::configure),
    ("track", track::configure),
];

/// Validates a `[loops.NAME]` section, less its `kind` key.
pub fn configure(kind: &str, section: &Section, context: &Context) -> Result<Setup, SettingError> {
    section.choose("kind", kind, LOOPS)?(section, context)
}

/// Every few of them, so that at most `most` are left to show.
fn thinned<T>(all: Vec<T>, most: usize) -> impl Iterator<Item = T> {
    let stride = all.len().div_ceil(most).max(1);
    all.into_iter().step_by(stride)
}

/// A validated loop, and what the safety gate must know of it.
pub struct Setup {
    pub mode: Mode,
    /// The devices whose frames it observes.
    pub cameras: Vec<String>,
    pub signals: Vec<Signal>,
    /// Present if it times the printer's layers.
    pub pacing: Option<Pacing>,
    /// Present if it drives outputs.
    pub wiring: Option<Wiring>,
    /// Present if it rewrites the printer's moves.
    pub rewriting: Option<Rewriting>,
    /// Present if it plans a beam's layers.
    pub exposing: Option<beam_plan::Exposing>,
    /// Present if it judges every frame of a camera.
    pub watching: Option<Watching>,
    /// Why the loop cannot run, though its settings can be used. Mostly, commissioning has yet to find something.
    pub unready: Option<SettingError>,
    /// Present if `tune` can work on it.
    pub heater: Option<Heater>,
    /// Makes the loop, with nothing learned.
    pub make: Box<dyn Fn() -> Box<dyn Loop> + Send + Sync>,
}

impl Setup {
    /// A loop that is joined to no device yet.
    pub fn new<L: Loop + 'static>(mode: Mode, make: impl Fn() -> L + Send + Sync + 'static) -> Self {
        Self {
            mode,
            cameras: Vec::new(),
            signals: Vec::new(),
            pacing: None,
            wiring: None,
            rewriting: None,
            exposing: None,
            watching: None,
            unready: None,
            heater: None,
            make: Box::new(move || Box::new(make())),
        }
    }

    /// How long it may go without an observation.
    pub fn tick_s(&self) -> Option<f64> {
        let planning_s = self.exposing.as_ref().map(|_| beam_plan::TICK_S);
        let rewriting_s =
            self.rewriting.filter(|it| it.timing != Timing::Latest).map(|it| (it.wait_s / 20.0).min(0.5));
        let watching_s = self.watching.as_ref().map(|_| Watching::TICK_S);
        self.wiring.as_ref().map(|wiring| wiring.tick_s).or(planning_s).or(watching_s).or(rewriting_s)
    }
}

type LateCheck = Box<dyn FnOnce() -> Option<SettingError> + Send>;

/// A loop that has work to do without a job, though it drives no output.
pub struct Watching {
    /// How many frames may wait for it.
    pub queue_frames: usize,
    /// It may pause or abort the machine.
    pub halts: bool,
    /// As `Setup::unready`, for what takes time to find out.
    pub unready: LazyLock<Option<SettingError>, LateCheck>,
}

impl Watching {
    const TICK_S: f64 = 0.25;
}

/// One signal of a device, which a machine file names as `DEVICE.SIGNAL`.
#[derive(Clone, Debug)]
pub struct Signal {
    pub device: String,
    pub name: String,
    /// Its place in the device's samples.
    pub index: usize,
    pub stale_after_s: f64,
}

/// The rest of the machine file, as a loop's settings may refer to it.
pub struct Context<'a> {
    pub material: &'a Material,
    pub motion: &'a Motion,
    pub devices: &'a [NamedDevice],
}

impl Context<'_> {
    /// The camera that the loop's `camera` key names, and that camera's own section.
    pub fn camera(&self, section: &Section, name: &str) -> Result<(&CameraSpec, &Section), SettingError> {
        self.find(section, "camera", name, |named| match &named.device {
            Device::Camera(camera) => Some((camera.spec(), &named.section)),
            _ => None,
        })
    }

    /// The same for a loop that reads temperatures, which a camera must be declared to give.
    pub fn thermal_camera(
        &self,
        section: &Section,
        name: &str,
    ) -> Result<(&CameraSpec, &Section), SettingError> {
        let (spec, camera) = self.camera(section, name)?;
        let problem = "must be given, or else `planck`: temperature control needs a calibrated camera";
        camera.require(spec.kelvin_per_count.is_some(), "kelvin_per_count", problem).map(|()| (spec, camera))
    }

    pub fn signal(&self, section: &Section, key: &str, wanted: &str) -> Result<Signal, SettingError> {
        let mut known = Vec::new();
        for named in self.devices {
            let Device::Signals(source) = &named.device else { continue };
            let SignalSpec { names, stale_after_s } = source.spec().clone();
            for (index, name) in names.into_iter().enumerate() {
                let full = format!("{}.{name}", named.name);
                if full == wanted {
                    return Ok(Signal { device: named.name.clone(), name, index, stale_after_s });
                }
                known.push(full);
            }
        }
        Err(section
            .error(key, format!("there is no signal `{wanted}`; the machine has [{}]", known.join(", "))))
    }

    pub fn dac(&self, section: &Section, name: &str) -> Result<DacSpec, SettingError> {
        self.find(section, "dac", name, |named| match &named.device {
            Device::Dac(dac) => Some(dac.spec()),
            _ => None,
        })
    }

    pub fn beam(&self, section: &Section, name: &str) -> Result<BeamSpec, SettingError> {
        self.find(section, "beam", name, |named| match &named.device {
            Device::Beam(beam) => Some(beam.spec()),
            _ => None,
        })
    }

    pub fn require_printer(&self, section: &Section, name: &str) -> Result<(), SettingError> {
        self.find(section, "printer", name, |named| named.device.prints().then_some(()))
    }

    fn find<'s, T>(
        &'s self,
        section: &Section,
        key: &str,
        name: &str,
        pick: impl Fn(&'s NamedDevice) -> Option<T>,
    ) -> Result<T, SettingError> {
        let found = self.devices.iter().find(|named| named.name == name).and_then(pick);
        found.ok_or_else(|| section.error(key, format!("there is no {key} in a section [devices.{name}]")))
    }
}

/// A `[material]` value that a loop cannot do without.
pub fn need<T>(value: Option<T>, key: &str) -> Result<T, SettingError> {
    value.ok_or_else(|| SettingError { key: format!("material.{key}"), problem: "must be given".into() })
}
