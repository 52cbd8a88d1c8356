//! The `raw-stream` camera: frames back to back on a pipe or in a file.

mod frames;
mod source;

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use layerloop_clock::Clock;
use nix::unistd::{AccessFlags, access};
use serde::Deserialize;

use crate::camera::{CameraSettings, CameraSetup, PixelFormat};
use crate::{Camera, CameraEvent, CameraSpec, Device, Probe, Section, SettingError, Sink};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    path: PathBuf,
    width: usize,
    height: usize,
    format: PixelFormat,
    fps: Option<f64>,
    pipe_frames: Option<u16>,
}

#[derive(Clone)]
struct RawStream {
    path: PathBuf,
    format: PixelFormat,
    fps: Option<f64>,
    pipe_frames: usize,
    setup: CameraSetup,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let (common, own) = CameraSettings::take(section)?;
    let Settings { path, width, height, format, fps, pipe_frames } = own.parse()?;
    let pipe_frames = pipe_frames.unwrap_or(1).into();
    section.require((1..=1024).contains(&pipe_frames), "pipe_frames", "must be from 1 to 1024")?;
    section.require(!path.as_os_str().is_empty(), "path", "must name a pipe or a file")?;
    fps.map_or(Ok(()), |fps| section.positive("fps", fps))?;
    let setup = common.validate(section, [width, height], format.top_count())?;
    Ok(Device::Camera(Box::new(RawStream { path: section.resolve(&path), format, fps, pipe_frames, setup })))
}

impl RawStream {
    fn frame_bytes(&self) -> usize {
        self.setup.spec.width * self.setup.spec.height * self.format.bytes()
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
        &self.setup.spec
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
