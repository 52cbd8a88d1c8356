//! The calls to the kernel.

use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::PollFlags;
use nix::time::{ClockId, clock_gettime};
use serde::Serialize;
use v4l::buffer::{Flags, Type};
use v4l::framesize::FrameSizeEnum;
use v4l::io::traits::{CaptureStream, Stream as _};
use v4l::prelude::MmapStream;
use v4l::video::Capture;
use v4l::video::capture::Parameters;
use v4l::{Device, Format, FourCC, capability};

use super::{Buffer, PixelFormat, Request, Stream};

const VIDEO_MAJOR: u64 = 81;
const BUFFERS: u32 = 6;
/// The kernel grants no more.
const MOST_BUFFERS: usize = 64;

pub struct Description {
    pub name: String,
    /// Empty for a node that gives no pictures, such as a USB camera's second one.
    pub offers: Vec<Offer>,
}

#[derive(Serialize)]
pub struct Offer {
    /// Its four-letter code, without spaces.
    pub format: String,
    /// Empty where the device takes a range of sizes, or does not say.
    pub sizes_px: Vec<[usize; 2]>,
}

impl Offer {
    pub(super) fn may_have(&self, size_px: [usize; 2]) -> bool {
        self.sizes_px.is_empty() || self.sizes_px.contains(&size_px)
    }

    pub fn is_readable(&self) -> bool {
        [PixelFormat::Y16, PixelFormat::Grey].map(format_name).contains(&self.format.as_str())
    }
}

impl Description {
    /// The formats that the driver reads, with their sizes.
    pub fn summary(&self) -> String {
        let words = |offer: &Offer| {
            let sizes: Vec<_> =
                offer.sizes_px.iter().map(|[width, rows]| format!("{width} × {rows}")).collect();
            format!(
                "{} at {}",
                offer.format,
                if sizes.is_empty() { "many sizes".into() } else { sizes.join(", ") }
            )
        };
        let readable: Vec<_> = self.offers.iter().filter(|offer| offer.is_readable()).map(words).collect();
        match (readable.is_empty(), self.offers.is_empty()) {
            (false, _) => format!("it offers {}", readable.join("; ")),
            (true, false) => "it offers neither Y16 nor GREY, so use the `video` driver".into(),
            (true, true) => "it gives no pictures, so try the camera's other node".into(),
        }
    }
}

pub fn format_name(format: PixelFormat) -> &'static str {
    match format {
        PixelFormat::Y16 => "Y16",
        PixelFormat::Grey => "GREY",
    }
}

fn name_of(code: FourCC) -> String {
    // The top bit marks the big-endian form of a format.
    let name = String::from_utf8_lossy(&code.repr.map(|byte| byte & 0x7f)).trim_end().to_owned();
    if code.repr[3] < 0x80 { name } else { name + "-BE" }
}

fn explain(path: &Path, error: &io::Error) -> String {
    let path = path.display();
    match error.kind() {
        ErrorKind::NotFound => format!("cannot find {path}; plug the camera in, and see `layerloop devices`"),
        ErrorKind::PermissionDenied => {
            format!("no permission to use {path}; add this user to the group `video`")
        }
        ErrorKind::ResourceBusy => format!("another program is using {path}"),
        _ => format!("cannot use {path}: {error}"),
    }
}

/// Opens nothing but a video device: a slip in the path must not reset a printer.
fn device(path: &Path) -> Result<Device, String> {
    let found = path.metadata().map_err(|error| explain(path, &error))?;
    if !found.file_type().is_char_device() || nix::sys::stat::major(found.rdev()) != VIDEO_MAJOR {
        return Err(format!("{} is no video device; see `layerloop devices`", path.display()));
    }
    Device::with_path(path).map_err(|error| explain(path, &error))
}

/// Sets nothing and takes no frame, so a program that is using the camera goes on undisturbed.
pub fn describe(path: &Path) -> Result<Description, String> {
    let device = device(path)?;
    let ask = || {
        let found = device.query_caps()?;
        let captures = found.capabilities.contains(capability::Flags::VIDEO_CAPTURE);
        let formats = if captures { device.enum_formats()? } else { Vec::new() };
        let offers = formats.into_iter().map(|format| {
            let sizes = device.enum_framesizes(format.fourcc).unwrap_or_default();
            let sizes = sizes.into_iter().filter_map(|size| match size.size {
                FrameSizeEnum::Discrete(size) => Some([size.width as usize, size.height as usize]),
                FrameSizeEnum::Stepwise(_) => None,
            });
            Offer { format: name_of(format.fourcc), sizes_px: sizes.collect() }
        });
        Ok(Description { name: found.card, offers: offers.collect() })
    };
    // The v4l crate panics on a name that is not UTF-8.
    let answer = std::panic::catch_unwind(ask).unwrap_or_else(|_| Err(ErrorKind::InvalidData.into()));
    answer.map_err(|error| explain(path, &error))
}

pub struct Streaming {
    /// None only while it is dropped.
    stream: Option<MmapStream<'static>>,
    stride: usize,
}

pub fn open(request: &Request) -> Result<Streaming, String> {
    let Request { path, width, rows, .. } = request;
    let (device, name, failed) = (device(path)?, format_name(request.format), |error| explain(path, &error));
    let mut code = FourCC::new(b"    ");
    code.repr[..name.len()].copy_from_slice(name.as_bytes());
    let asked = Format { stride: request.stride as u32, ..Format::new(*width as u32, *rows as u32, code) };
    // A device answers a request that it cannot meet with the nearest that it can.
    let given = match device.set_format(&asked) {
        Ok(given) if (given.width, given.height, given.fourcc) == (asked.width, asked.height, code) => given,
        Err(error) if error.kind() != ErrorKind::InvalidInput => return Err(failed(error)),
        _ => {
            return Err(format!(
                "{} has no {name} at {width} × {rows}: {}",
                path.display(),
                describe(path)?.summary()
            ));
        }
    };
    if let Some(fps) = request.fps {
        let refused = |error| format!("{} takes no `fps`: {error}", path.display());
        device.set_params(&Parameters::with_fps(fps)).map_err(refused)?;
    }
    let stream = MmapStream::with_buffers(&device, Type::VideoCapture, BUFFERS).map_err(failed)?;
    let mut streaming = Streaming { stream: None, stride: given.stride as usize };
    let stream = streaming.stream.insert(stream);
    // The crate's `next` is spoilt by one time-out, so it is called only when a buffer is ready, and the stream is
    // started here. Its first call queues buffer 0. It does not tell how many others there are.
    stream.set_timeout(Duration::ZERO);
    (1..MOST_BUFFERS).find(|&index| stream.queue(index).is_err());
    stream.start().map_err(failed)?;
    Ok(streaming)
}

impl Stream for Streaming {
    fn take(&mut self, patience: Duration) -> Result<Option<Buffer<'_>>, String> {
        let Some(stream) = &mut self.stream else { return Ok(None) };
        let lost = |error: io::Error| match error.raw_os_error().map(Errno::from_raw) {
            Some(Errno::ENODEV) => "was unplugged".to_owned(),
            _ => format!("has failed: {error}"),
        };
        match stream.handle().poll(PollFlags::POLLIN.bits(), patience.as_millis().max(1) as i32) {
            Ok(0) => return Ok(None),
            Err(error) if error.kind() == ErrorKind::Interrupted => return Ok(None),
            ready => ready.map_err(lost)?,
        };
        let (bytes, about) = stream.next().map_err(lost)?;
        let filled =
            if about.flags.contains(Flags::ERROR) { 0 } else { bytes.len().min(about.bytesused as usize) };
        let is_stamped = about.flags & Flags::TIMESTAMP_MASK == Flags::TIMESTAMP_MONOTONIC;
        let stamp_s = about.timestamp.sec as f64 + 1e-6 * about.timestamp.usec as f64;
        let now = clock_gettime(ClockId::CLOCK_MONOTONIC).ok().filter(|_| is_stamped && stamp_s > 0.0);
        let age_s = now.map_or(0.0, |now| (Duration::from(now).as_secs_f64() - stamp_s).max(0.0));
        Ok(Some(Buffer { bytes: &bytes[..filled], stride: self.stride, sequence: about.sequence, age_s }))
    }
}

impl Drop for Streaming {
    /// The crate would panic twice over a stream that refuses to stop, and that ends the process.
    fn drop(&mut self) {
        let Some(mut stream) = self.stream.take() else { return };
        if stream.stop().is_err_and(|error| error.raw_os_error() != Some(Errno::ENODEV as i32)) {
            std::mem::forget(stream);
        }
    }
}
