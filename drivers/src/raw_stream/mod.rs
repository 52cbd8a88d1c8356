//! The `raw-stream` camera: frames back to back on a pipe or in a file.

mod frames;
mod source;

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use layerloop_clock::Clock;
use nix::unistd::{AccessFlags, access};
use serde::Deserialize;

use crate::{Camera, CameraEvent, CameraSpec, Device, Landmark, Probe, Section, SettingError, Sink};

/// Beyond any machine-vision sensor's side, and a bound on the memory that a slip can ask for.
const LONGEST_SIDE_PX: usize = 8192;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Y16,
    #[serde(alias = "y8", alias = "gray")]
    Grey,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    path: PathBuf,
    width: usize,
    height: usize,
    format: Format,
    kelvin_per_count: Option<f64>,
    stale_after_s: Option<f64>,
    #[serde(default)]
    landmarks: Vec<Landmark>,
    fps: Option<f64>,
}

#[derive(Clone)]
struct RawStream {
    path: PathBuf,
    format: Format,
    fps: Option<f64>,
    spec: CameraSpec,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let Settings { path, width, height, format, kelvin_per_count, stale_after_s, landmarks, fps } =
        section.parse()?;
    section.require(!path.as_os_str().is_empty(), "path", "must name a pipe or a file")?;
    for (key, side_px) in [("width", width), ("height", height)] {
        let problem = format!("must be from 1 to {LONGEST_SIDE_PX} pixels, not {side_px}");
        section.require((1..=LONGEST_SIDE_PX).contains(&side_px), key, &problem)?;
    }
    for (key, value) in
        [("kelvin_per_count", kelvin_per_count), ("stale_after_s", stale_after_s), ("fps", fps)]
    {
        value.map_or(Ok(()), |value| section.positive(key, value))?;
    }
    let spec = CameraSpec {
        width,
        height,
        kelvin_per_count,
        stale_after_s: stale_after_s.unwrap_or(3.0),
        landmarks,
    };
    Ok(Device::Camera(Box::new(RawStream { path: section.resolve(&path), format, fps, spec })))
}

impl RawStream {
    fn frame_bytes(&self) -> usize {
        let pixel_bytes = match self.format {
            Format::Y16 => 2,
            Format::Grey => 1,
        };
        self.spec.width * self.spec.height * pixel_bytes
    }

    /// Opens nothing: a pipe's waiting writer would take that for a reader, and die when it left.
    fn inspect(&self) -> Result<std::fs::Metadata, String> {
        let path = self.path.display();
        let metadata = self.path.metadata().map_err(|error| {
            format!("cannot find {path}: {error}; make the pipe with `mkfifo` and start the program that writes it")
        })?;
        if !metadata.is_file() && !metadata.file_type().is_fifo() {
            return Err(format!("{path} is neither a pipe nor a file"));
        }
        access(&self.path, AccessFlags::R_OK).map_err(|_| format!("no permission to read {path}"))?;
        Ok(metadata)
    }
}

impl Camera for RawStream {
    fn spec(&self) -> &CameraSpec {
        &self.spec
    }

    fn probe(&self) -> Probe {
        let metadata = self.inspect()?;
        let (path, frame_bytes) = (self.path.display(), self.frame_bytes() as u64);
        if !metadata.is_file() {
            return Ok(format!("{path} is a pipe, for frames of {frame_bytes} bytes"));
        }
        let found = format!("{path} holds {} frames of {frame_bytes} bytes", metadata.len() / frame_bytes);
        Ok(match metadata.len() % frame_bytes {
            0 => found,
            rest => format!(
                "{found} and {rest} bytes more; unless it is growing, check `width`, `height` and `format`"
            ),
        })
    }

    fn start(&self, clock: Clock, sink: Sink<CameraEvent>) -> tokio::task::AbortHandle {
        tokio::spawn(source::follow(self.clone(), clock, sink)).abort_handle()
    }
}
