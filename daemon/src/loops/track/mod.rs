//! The `track` loop: measures the sintered track behind the laser, and warns when it stays broken. It drives nothing.

mod board;
mod watch;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use layerloop_api::Mode;
use layerloop_drivers::{Section, SettingError};
use layerloop_thermal::{Footage, Shot};
use layerloop_vision::{FlatField, Image, Segmenter};
use serde::Deserialize;

use self::watch::{Angle, Settings, Watch};
use super::{Context, Setup, Watching};

/// More frames than this add nothing to a flat field.
const MOST_FLAT_FRAMES: usize = 64;
/// A track stays in view for many frames, so dropping some is better than falling behind.
const QUEUE_FRAMES: usize = 4;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Option<Mode>,
    camera: String,
    scan_angle_deg: Option<f64>,
    scan_angle: Option<String>,
    #[serde(default)]
    clockwise: bool,
    flat: Option<PathBuf>,
    dark: Option<PathBuf>,
    #[serde(default)]
    alarm: Alarm,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Alarm {
    broken: usize,
    of: usize,
}

impl Default for Alarm {
    fn default() -> Self {
        Self { broken: 5, of: 8 }
    }
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let keys: Keys = section.parse()?;
    let (camera, _) = context.camera(section, &keys.camera)?;
    let signal = keys.scan_angle.map(|name| context.signal(section, "scan_angle", &name)).transpose()?;
    let angle = match (keys.scan_angle_deg, &signal) {
        (Some(degrees), None) if degrees.is_finite() => Angle::Fixed(degrees),
        (None, Some(signal)) => Angle::Signal { stale_after_s: signal.stale_after_s },
        _ => {
            return Err(section.error("scan_angle_deg", "give either this number or the signal `scan_angle`"));
        }
    };
    let sound = (1..=keys.alarm.of).contains(&keys.alarm.broken) && keys.alarm.of <= 10_000;
    section.require(sound, "alarm", "needs `broken` from 1 to `of`, and `of` at most 10000")?;
    let [flat, dark] = [keys.flat, keys.dark].map(|path| path.map(|path| section.resolve(&path)));
    let measured = flat_field(flat.as_deref(), dark.as_deref()).and_then(|field| {
        let fits = field.as_ref().map(|field| field.fits(camera.width, camera.height));
        fits.transpose().map(|_| field).map_err(|error| error.to_string())
    });
    // Missing frames must not keep `safe` from reading the machine file.
    let key = if flat.is_some() { "flat" } else { "dark" };
    let unready = measured.as_ref().err().map(|problem| section.error(key, problem));
    let segmenter = Segmenter { flat_field: measured.ok().flatten(), try_mirrored: false };
    let settings = Settings {
        segmenter,
        angle,
        clockwise: keys.clockwise,
        camera: keys.camera.clone(),
        alarm: keys.alarm,
    };
    let setup = Setup::new(keys.mode.unwrap_or(Mode::Advise), move || Watch::new(settings.clone()));
    let watching = Some(Watching {
        queue_frames: QUEUE_FRAMES,
        halts: false,
        unready: LazyLock::new(Box::new(|| None)),
    });
    Ok(Setup {
        watching,
        cameras: vec![keys.camera],
        signals: signal.into_iter().collect(),
        unready,
        ..setup
    })
}

/// From files or folders of flat and dark frames.
pub fn flat_field(flat: Option<&Path>, dark: Option<&Path>) -> Result<Option<FlatField>, String> {
    fn images(shots: &[Shot]) -> Vec<Image<'_>> {
        shots.iter().map(|shot| Image { width: shot.width, counts: &shot.counts }).collect()
    }
    let read = |path: Option<&Path>| -> Result<Vec<Shot>, String> {
        let shots = path.map(|path| Footage::open(path, None)?.take(MOST_FLAT_FRAMES).collect());
        shots.unwrap_or(Ok(Vec::new())).map_err(|error| error.to_string())
    };
    FlatField::measure(&images(&read(flat)?), &images(&read(dark)?)).map_err(|error| error.to_string())
}
