//! The `v4l2` camera: a Linux video device that gives grey pixels.

mod capture;
mod kernel;
mod lepton;

use std::path::PathBuf;
use std::time::Duration;

use layerloop_clock::Clock;
use serde::Deserialize;
use tokio::task::AbortHandle;

pub use self::kernel::{Description, Offer, describe, open};
use self::lepton::{Gain, Lepton};
pub use crate::camera::PixelFormat;
use crate::camera::{CameraSettings, CameraSetup, Feed};
use crate::{Camera, CameraEvent, CameraSpec, Device, Probe, Section, SettingError, Sink, tasks};

/// The preset for a USB vendor and product, as the kernel spells them.
pub fn preset_for(usb_id: &str) -> Option<&'static str> {
    [("1e4e:0100", "lepton"), ("09cb:4007", "boson")]
        .into_iter()
        .find(|(id, _)| *id == usb_id)
        .map(|(_, name)| name)
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Preset {
    Lepton,
    Boson,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    path: PathBuf,
    preset: Option<Preset>,
    width: Option<usize>,
    height: Option<usize>,
    format: Option<PixelFormat>,
    fps: Option<u32>,
    gain: Option<Gain>,
    telemetry: Option<bool>,
}

/// What the device is asked for.
#[derive(Clone, Debug)]
pub struct Request {
    pub path: PathBuf,
    pub format: PixelFormat,
    pub width: usize,
    /// With any rows of telemetry.
    pub rows: usize,
    /// Bytes from one row to the next. 0 leaves it to the device.
    pub stride: usize,
    pub fps: Option<u32>,
}

/// One buffer from the device.
pub struct Buffer<'a> {
    /// Those that were filled. None are, if the kernel marked it as damaged.
    pub bytes: &'a [u8],
    pub stride: usize,
    pub sequence: u32,
    /// Real seconds since the kernel stamped it, or 0 without a stamp.
    pub age_s: f64,
}

/// A device that is streaming. After an error it is dropped, and another is opened.
pub trait Stream {
    fn take(&mut self, patience: Duration) -> Result<Option<Buffer<'_>>, String>;
}

#[derive(Clone)]
pub struct V4l2 {
    request: Request,
    /// Such a camera freezes or pauses behind its shutter, and its noise never repeats otherwise.
    has_shutter: bool,
    lepton: Option<Lepton>,
    setup: CameraSetup,
}

pub(crate) fn configure(section: &Section) -> Result<Device, SettingError> {
    Ok(Device::Camera(Box::new(V4l2::new(section)?)))
}

impl V4l2 {
    pub fn new(section: &Section) -> Result<Self, SettingError> {
        let (mut common, own) = CameraSettings::take(section)?;
        let Settings { path, preset, width, height, format, fps, gain, telemetry } = own.parse()?;
        section.require(!path.as_os_str().is_empty(), "path", "must name a video device")?;
        section.require(fps != Some(0), "fps", "must be above 0")?;
        let usual_px = preset.map(|preset| if preset == Preset::Lepton { [160, 120] } else { [640, 512] });
        let missing = |key| section.error(key, "must be given, unless a `preset` is");
        let width = width.or(usual_px.map(|size| size[0])).ok_or_else(|| missing("width"))?;
        let height = height.or(usual_px.map(|size| size[1])).ok_or_else(|| missing("height"))?;
        let format = format.or(preset.map(|_| PixelFormat::Y16)).ok_or_else(|| missing("format"))?;
        let problem = "must be y16 with a preset: the camera's other formats are pictures for the eye";
        section.require(preset.is_none() || format == PixelFormat::Y16, "format", problem)?;

        let (lepton, rows) = if preset == Some(Preset::Lepton) {
            let lepton =
                Lepton::new(section, &mut common, gain.unwrap_or(Gain::High), telemetry.unwrap_or(true))?;
            (lepton, lepton.map_or(height, |_| height.saturating_add(lepton::telemetry_rows(width))))
        } else {
            for (key, absent) in [("gain", gain.is_none()), ("telemetry", telemetry.is_none())] {
                section.require(absent, key, "belongs to the `lepton` preset")?;
            }
            (None, height)
        };
        let setup = common.validate(section, [width, height], format.top_count())?;
        let request = Request { path: section.resolve(&path), format, width, rows, stride: 0, fps };
        Ok(Self { request, has_shutter: preset.is_some(), lepton, setup })
    }

    /// As `start`, with `open` in the kernel's place.
    pub fn start_with<S: Stream>(
        &self,
        open: impl FnMut(&Request) -> Result<S, String> + Send + 'static,
        clock: Clock,
        sink: Sink<CameraEvent>,
    ) -> AbortHandle {
        let (camera, feed) = (self.clone(), Feed::new(self.setup.clone(), clock, sink));
        tasks::on_thread(move |stop| capture::run(camera, open, feed, clock, stop))
    }
}

impl Camera for V4l2 {
    fn spec(&self) -> &CameraSpec {
        &self.setup.spec
    }

    fn probe(&self) -> Probe {
        let Request { path, format, width, rows, .. } = &self.request;
        let found = describe(path)?;
        let (path, name, format) = (path.display(), &found.name, kernel::format_name(*format));
        if found.offers.iter().any(|offer| offer.format == format && offer.may_have([*width, *rows])) {
            return Ok(format!("{path} is {name}, and offers {format} at {width} × {rows}"));
        }
        let hint = if self.lepton.is_some() { "; older firmware needs `telemetry = false`" } else { "" };
        Err(format!("{path} is {name}, and has no {format} at {width} × {rows}: {}{hint}", found.summary()))
    }

    fn start(&self, clock: Clock, sink: Sink<CameraEvent>) -> AbortHandle {
        self.start_with(open, clock, sink)
    }
}
