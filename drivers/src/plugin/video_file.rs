//! Every frame of a video file, as fast as it decodes, through the program behind the `video` driver.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};

use layerloop_thermal::{LONGEST_SIDE_PX, Shot};
use serde_json::{Value, json};

use super::camera::format_name;
use crate::PixelFormat;

/// Gives `sink` each frame until it answers false. 16-bit grey video keeps its values, and any other becomes 8 bits.
pub fn read_video(path: &Path, sink: &mut dyn FnMut(Shot) -> bool) -> Result<(), String> {
    let mut began = false;
    let deep = decode(path, PixelFormat::Y16, &mut |shot| {
        began = true;
        sink(shot)
    });
    if began { deep } else { decode(path, PixelFormat::Grey, sink) }
}

fn decode(path: &Path, format: PixelFormat, sink: &mut dyn FnMut(Shot) -> bool) -> Result<(), String> {
    let program = super::video::program();
    let mut child =
        (Command::new(&program).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn())
            .map_err(|error| format!("cannot run {}, which reads video: {error}", program.display()))?;
    let settings = json!({ "path": path.to_string_lossy(), "unpaced": true });
    let hello = json!({ "settings": settings, "format": format_name(format) });
    // A program that has already ended is noticed when its answer is read.
    let _ = child.stdin.as_ref().map(|mut input| writeln!(input, "{hello}"));
    let outcome = child.stdout.take().map_or(Ok(()), |output| frames(BufReader::new(output), format, sink));
    let _ = child.kill().and_then(|()| child.wait());
    outcome
}

fn frames(
    mut output: impl BufRead,
    format: PixelFormat,
    sink: &mut dyn FnMut(Shot) -> bool,
) -> Result<(), String> {
    let stopped = || "the video's decoder stopped early".to_owned();
    loop {
        let mut line = Vec::new();
        output.by_ref().take(1 << 16).read_until(b'\n', &mut line).map_err(|_| stopped())?;
        let header: Value = serde_json::from_slice(&line).map_err(|_| stopped())?;
        match header["type"].as_str() {
            Some("end") => return Ok(()),
            Some("fault") => return Err(header["detail"].as_str().map_or_else(stopped, String::from)),
            Some("frame") => {}
            _ => continue,
        }
        let side = |key: &str| header[key].as_u64().map(|px| px as usize).filter(|px| *px <= LONGEST_SIDE_PX);
        let (width, height) = side("width").zip(side("height")).ok_or("the video's frames are too large")?;
        let mut bytes = vec![0; width * height * format.bytes()];
        output.read_exact(&mut bytes).map_err(|_| stopped())?;
        let mut counts = Vec::new();
        format.append(&bytes, &mut counts);
        if !sink(Shot::plain("video", [width, height], 8 * format.bytes() as u8, counts)) {
            return Ok(());
        }
    }
}
