//! The `recording` camera: a file or a folder of frames, played as if it were live.

mod player;

use std::path::PathBuf;

use layerloop_clock::Clock;
use layerloop_thermal::{Footage, RawLayout, SceneChanges, Shot};
use serde::Deserialize;

use crate::camera::{CameraSettings, CameraSetup, Feed, PixelFormat};
use crate::{Camera, CameraEvent, CameraSpec, Device, Probe, Section, SettingError, Sink, tasks};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    path: PathBuf,
    width: usize,
    height: usize,
    format: Option<PixelFormat>,
    #[serde(default)]
    radiometric: bool,
    fps: Option<f64>,
    #[serde(default)]
    repeat: bool,
}

#[derive(Clone)]
struct Recording {
    path: PathBuf,
    raw: Option<RawLayout>,
    /// Set where each frame brings its own calibration.
    radiometric: Option<Corrections>,
    fps: Option<f64>,
    repeat: bool,
    setup: CameraSetup,
}

/// What the machine file lays over a frame's own constants.
#[derive(Clone, Copy)]
struct Corrections {
    scene: SceneChanges,
    clip_c: Option<f64>,
    kelvin_per_count: f64,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let (common, own) = CameraSettings::take(section)?;
    let Settings { path, width, height, format, radiometric, fps, repeat } = own.parse()?;
    section.require(!path.as_os_str().is_empty(), "path", "must name a file or a folder")?;
    fps.map_or(Ok(()), |fps| section.positive("fps", fps))?;
    let (setup, radiometric) = if radiometric {
        let problem = "takes the calibration from the frames, so leave out kelvin_per_count and planck";
        section.require(!common.declares_calibration(), "radiometric", problem)?;
        let (scene, clip_c) = (common.scene.unwrap_or_default(), common.clip_c);
        let (setup, kelvin_per_count) = common.validate_corrected(section, [width, height])?;
        (setup, Some(Corrections { scene, clip_c, kelvin_per_count }))
    } else {
        (common.validate(section, [width, height], format.map_or(u16::MAX, PixelFormat::top_count))?, None)
    };
    let raw = format.map(|format| RawLayout { width, height, bits: 8 * format.bytes() as u8 });
    Ok(Device::Camera(Box::new(Recording {
        path: section.resolve(&path),
        raw,
        radiometric,
        fps,
        repeat,
        setup,
    })))
}

impl Recording {
    fn open(&self) -> Result<Footage, String> {
        Footage::open(&self.path, self.raw.as_ref()).map_err(|error| match error.problem {
            layerloop_thermal::Problem::Unknown { .. } => format!("{error}, with `format`"),
            _ => error.to_string(),
        })
    }

    /// Refuses a frame that is not what the machine file declares.
    fn admit(&self, shot: Shot) -> Result<Shot, String> {
        let Shot { width, height, source, .. } = &shot;
        let spec = &self.setup.spec;
        if (*width, *height) != (spec.width, spec.height) {
            return Err(format!(
                "{source} has frames of {width} × {height} pixels; correct `width` and `height`"
            ));
        }
        match (self.radiometric.is_some(), shot.calibration().is_some()) {
            (true, false) => Err(format!(
                "{source} holds no calibration; give `kelvin_per_count` in place of `radiometric`"
            )),
            // Scaling a FLIR camera's signal would give temperatures that are wrong, yet believable.
            (false, true) if spec.kelvin_per_count.is_some() && !self.setup.has_planck => Err(format!(
                "{source} has its own calibration; set `radiometric = true` in place of `kelvin_per_count`"
            )),
            _ => Ok(shot),
        }
    }
}

impl Camera for Recording {
    fn spec(&self) -> &CameraSpec {
        &self.setup.spec
    }

    fn probe(&self) -> Probe {
        let path = self.path.display();
        let first = self.open()?.next().ok_or_else(|| format!("{path} holds no frame"))?;
        let shot = self.admit(first.map_err(|error| error.to_string())?)?;
        let unused = self.spec().kelvin_per_count.is_none() && shot.calibration().is_some();
        let hint = if unused { "; `radiometric = true` would give temperatures" } else { "" };
        Ok(format!("{path} holds {} frames of {} × {} pixels{hint}", shot.format, shot.width, shot.height))
    }

    fn start(&self, clock: Clock, sink: Sink<CameraEvent>) -> tokio::task::AbortHandle {
        let (recording, feed) = (self.clone(), Feed::new(self.setup.clone(), clock, sink));
        tasks::on_thread(move |stop| player::play(&recording, feed, clock, stop))
    }
}
