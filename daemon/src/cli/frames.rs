//! The frames that an offline command works on: a folder, a recording, raw frames or a video.

use std::path::PathBuf;
use std::sync::Once;

use layerloop_anomaly::Picture;
use layerloop_drivers::plugin::read_video;
use layerloop_thermal::{Footage, FootageError, Problem, RawLayout, Shot};

use super::warn;

#[derive(clap::Args)]
pub struct Frames {
    /// A folder of pictures, read in natural order; or a video, a recording or a file of raw frames
    #[arg(value_name = "FRAMES")]
    pub path: PathBuf,
    #[command(flatten)]
    raw: Raw,
}

#[derive(clap::Args, Default, PartialEq)]
pub struct Raw {
    /// Of raw frames, which have no header
    #[arg(long, value_name = "PX", requires = "height")]
    width: Option<usize>,
    /// Of raw frames
    #[arg(long, value_name = "PX", requires = "width")]
    height: Option<usize>,
    /// Of raw frames: 16 bits little-endian (the default), or 8 bits
    #[arg(long, value_parser = ["y16", "grey"], requires = "width")]
    format: Option<String>,
}

impl Raw {
    pub fn layout(&self) -> Option<RawLayout> {
        let bits = if self.format.as_deref() == Some("grey") { 8 } else { 16 };
        self.width.zip(self.height).map(|(width, height)| RawLayout { width, height, bits })
    }
}

impl Frames {
    /// Gives `sink` each frame until it answers false. A damaged frame is an error.
    pub fn each(&self, sink: &mut dyn FnMut(Shot) -> bool) -> Result<(), String> {
        match Footage::open(&self.path, self.raw.layout().as_ref()) {
            Err(FootageError { problem: Problem::Unknown { .. }, .. }) if self.path.is_file() => {
                // A command may read its frames several times.
                static WARNED: Once = Once::new();
                let warning = read_video(&self.path, sink)
                    .map_err(|why| format!("{why}. Raw frames need --width and --height"))?;
                if let Some(warning) = warning {
                    WARNED.call_once(|| warn(&warning));
                }
                Ok(())
            }
            footage => {
                for shot in footage.map_err(|error| error.to_string())? {
                    if !sink(shot.map_err(|error| error.to_string())?) {
                        break;
                    }
                }
                Ok(())
            }
        }
    }
}

pub fn picture(shot: &Shot) -> Picture<'_> {
    Picture {
        width: shot.width,
        counts: &shot.counts,
        full_scale: if shot.bits == 8 { u8::MAX.into() } else { u16::MAX },
    }
}
