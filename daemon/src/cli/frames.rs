//! The frames that an offline command works on: a folder, a recording, raw frames or a video.

use std::path::PathBuf;

use layerloop_anomaly::Picture;
use layerloop_drivers::plugin::read_video;
use layerloop_thermal::{Footage, FootageError, Problem, RawLayout, Shot};

#[derive(clap::Args)]
pub struct Frames {
    /// A folder of pictures, read in natural order; or a video, a recording or a file of raw frames
    #[arg(value_name = "FRAMES")]
    pub path: PathBuf,
    /// Of raw frames, which have no header
    #[arg(long, value_name = "PX", requires = "height")]
    width: Option<usize>,
    /// Of raw frames
    #[arg(long, value_name = "PX", requires = "width")]
    height: Option<usize>,
    /// Of raw frames: 16 little-endian (the default), or 8
    #[arg(long, value_parser = ["8", "16"], requires = "width")]
    bits: Option<String>,
}

impl Frames {
    /// Gives `sink` each frame until it answers false. A damaged frame is an error.
    pub fn each(&self, sink: &mut dyn FnMut(Shot) -> bool) -> Result<(), String> {
        let bits = if self.bits.as_deref() == Some("8") { 8 } else { 16 };
        let raw = self.width.zip(self.height).map(|(width, height)| RawLayout { width, height, bits });
        match Footage::open(&self.path, raw.as_ref()) {
            Err(FootageError { problem: Problem::Unknown { .. }, .. }) if self.path.is_file() => {
                read_video(&self.path, sink)
                    .map_err(|why| format!("{why}. Raw frames need --width and --height"))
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
