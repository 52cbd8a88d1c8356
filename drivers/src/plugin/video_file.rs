//! Every frame of a video file, as fast as it decodes, through the program behind the `video` driver.

use std::path::Path;

use layerloop_thermal::{LONGEST_SIDE_PX, Shot};
use serde_json::{Map, json};

use super::camera::{Said, format_name};
use super::program::Program;
use super::session::{Cause, Fault, Session};
use super::video;
use crate::{PixelFormat, Section};

/// Gives `sink` each frame until it answers false. 16-bit grey video keeps its values, and any other becomes 8 bits.
/// Returns a warning if deeper grey could be read only so.
pub fn read_video(path: &Path, sink: &mut dyn FnMut(Shot) -> bool) -> Result<Option<String>, String> {
    let mut began = false;
    let deep = decode(path, PixelFormat::Y16, &mut |shot| {
        began = true;
        sink(shot)
    });
    if began {
        return deep.map(|_| None);
    }
    let why = deep.err().map_or(String::new(), |why| format!(" ({why})"));
    let reduced_from_bits = decode(path, PixelFormat::Grey, sink)?;
    Ok(reduced_from_bits
        .map(|bits| format!("{} has {bits} bits a pixel, and only 8 could be read{why}", path.display())))
}

/// Returns the file's own depth, if the frames have less.
fn decode(
    path: &Path,
    format: PixelFormat,
    sink: &mut dyn FnMut(Shot) -> bool,
) -> Result<Option<u64>, String> {
    // It is read only as fast as `sink` works, so no rate is a flood.
    let patience = json!({ "start_timeout_s": 30.0, "max_messages_per_s": 1e9 });
    let section = Section::new("video", patience, Path::new("."));
    let (mut program, _) = Program::take(&section, "camera", vec![video::program().into()], Map::new(), 10.0)
        .map_err(|error| error.to_string())?;
    (program.title, program.longest_body) = (video::PROGRAM, LONGEST_SIDE_PX.pow(2) * format.bytes());
    let settings = json!({ "path": path.to_string_lossy(), "unpaced": true });
    program.tell(json!({ "settings": settings, "format": format_name(format) }));
    frames(&program, format, sink).map_err(|fault| match fault.cause {
        // These are about the file, and name it.
        Cause::Reported(header) => header["detail"].as_str().map_or(fault.detail, String::from),
        _ => fault.detail,
    })
}

fn frames(
    program: &Program,
    format: PixelFormat,
    sink: &mut dyn FnMut(Shot) -> bool,
) -> Result<Option<u64>, Fault> {
    let mut session = Session::start(program)?;
    session.ready()?;
    let mut reduced_from_bits = None;
    loop {
        let message = session.expect("frame")?;
        let (width, height) = match session.parse::<Said>(&message)? {
            Said::Frame { width, height, .. } => (width, height),
            Said::End => return Ok(reduced_from_bits),
            Said::Shutter | Said::Dropped { .. } => continue,
        };
        let bytes = message.body.len();
        if width.max(height) > LONGEST_SIDE_PX || bytes != width * height * format.bytes() {
            return Err(session.nonsense(&format!(
                "sent a frame of {width}x{height} in {bytes} bytes; a side may have {LONGEST_SIDE_PX} pixels"
            )));
        }
        reduced_from_bits = message.header["reduced_from_bits"].as_u64();
        let mut counts = Vec::new();
        format.append(&message.body, &mut counts);
        if !sink(Shot::plain("video", [width, height], 8 * format.bytes() as u8, counts)) {
            return Ok(reduced_from_bits);
        }
    }
}
