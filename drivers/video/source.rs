//! A file, stream or pipeline, opened by the OpenCV back end that keeps its values.

use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use layerloop_drivers::PixelFormat;
use layerloop_drivers::plugin::video::Settings;
use opencv::core::{CV_8UC1, CV_8UC3, CV_16UC1, Mat};
use opencv::imgproc::{COLOR_BGR2GRAY, cvt_color_def};
use opencv::prelude::*;
use opencv::videoio::{CAP_FFMPEG, CAP_GSTREAMER, CAP_PROP_CODEC_PIXEL_FORMAT, CAP_PROP_FPS, VideoCapture};

/// The first caps refuse anything that would have to be stretched to 16 bits. OpenCV swaps no bytes itself.
const Y16_TAIL: &str = "capsfilter caps=\"video/x-raw,format=(string){GRAY16_LE,GRAY16_BE}\" \
                        ! videoconvert dither=none ! video/x-raw,format=GRAY16_LE";
const GREY_TAIL: &str = "videoconvert ! video/x-raw,format=(string){GRAY8,BGR}";
/// OpenCV now and then misses GStreamer's refusal of a file, and waits for ever. The daemon would give up a second
/// later, and know no cause.
const FILE_OPENS_WITHIN: Duration = Duration::from_secs(9);

pub struct Frame {
    pub width: usize,
    pub height: usize,
    pub bytes: Vec<u8>,
}

pub struct Source {
    /// For messages. The daemon takes passwords out of them.
    pub name: String,
    /// The depth of grey video that has more than the 8 bits that are read.
    pub reduced_from_bits: Option<u8>,
    capture: VideoCapture,
    format: PixelFormat,
}

impl Source {
    pub fn open(settings: &Settings, format: PixelFormat) -> Result<Self, String> {
        let pipeline = |head: &str, sync: bool| {
            let tail = if format == PixelFormat::Y16 { Y16_TAIL } else { GREY_TAIL };
            (format!("{head} ! {tail} ! appsink sync={sync} max-buffers=2"), CAP_GSTREAMER)
        };
        // The FFmpeg back end of OpenCV 4.6 reduces everything to 8 bits.
        let (name, (address, back_end)) = match (settings, format) {
            (Settings { path: Some(path), .. }, PixelFormat::Grey) => {
                (path.display().to_string(), (file(path)?, CAP_FFMPEG))
            }
            (Settings { path: Some(path), .. }, PixelFormat::Y16) => {
                let head = format!("filesrc location={} ! decodebin", quoted(&file(path)?));
                (path.display().to_string(), pipeline(&head, false))
            }
            (Settings { url: Some(url), .. }, PixelFormat::Grey) => (url.clone(), (url.clone(), CAP_FFMPEG)),
            (Settings { url: Some(url), .. }, PixelFormat::Y16) => {
                (url.clone(), pipeline(&format!("uridecodebin uri={}", quoted(url)), false))
            }
            (Settings { pipeline: Some(text), .. }, _) => {
                let own_sink = text.rsplit_once('!').filter(|(_, last)| last.trim().starts_with("appsink"));
                ("the pipeline".into(), pipeline(own_sink.map_or(text, |(head, _)| head), !settings.unpaced))
            }
            _ => return Err("no `path`, `url` or `pipeline` was given".into()),
        };
        let (opened, opening) = mpsc::channel();
        std::thread::spawn(move || drop(opened.send(VideoCapture::from_file(&address, back_end))));
        let within = if settings.path.is_some() { FILE_OPENS_WITHIN } else { Duration::MAX };
        let capture = opening.recv_timeout(within).ok().and_then(Result::ok);
        let capture = capture.filter(|capture| capture.is_opened().unwrap_or(false)).ok_or_else(|| {
            let advice = match (format, &settings.path, &settings.url) {
                (PixelFormat::Y16, Some(_), _) => {
                    "it is not 16-bit grey video, or GStreamer lacks its decoder"
                }
                (PixelFormat::Grey, Some(_), _) => "it is no video that FFmpeg reads",
                (PixelFormat::Y16, None, Some(_)) => {
                    "check the address and the login, and that it is 16-bit grey"
                }
                (PixelFormat::Grey, None, Some(_)) => "check the address and the login",
                (PixelFormat::Y16, None, None) => {
                    "try it with gst-launch-1.0, and check that it gives 16-bit grey"
                }
                (PixelFormat::Grey, None, None) => "try it with gst-launch-1.0",
            };
            format!("cannot open {name}: {advice}")
        })?;
        let reduced_from_bits = if back_end == CAP_FFMPEG { deep_grey_bits(&capture) } else { None };
        Ok(Self { name, reduced_from_bits, capture, format })
    }

    pub fn fps(&self) -> Option<f64> {
        self.capture.get(CAP_PROP_FPS).ok().filter(|fps| (0.01..=1000.0).contains(fps))
    }

    /// None at the end. It can hang, which the daemon's time-out covers.
    pub fn read(&mut self) -> Result<Option<Frame>, String> {
        let failed = |error: opencv::Error| format!("cannot read {}: {}", self.name, error.message);
        let mut image = Mat::default();
        if !self.capture.read(&mut image).map_err(failed)? || image.empty() {
            return Ok(None);
        }
        match (self.format, image.typ()) {
            (PixelFormat::Grey, CV_8UC3) => {
                let colour = std::mem::take(&mut image);
                cvt_color_def(&colour, &mut image, COLOR_BGR2GRAY).map_err(failed)?;
            }
            (PixelFormat::Grey, CV_8UC1) | (PixelFormat::Y16, CV_16UC1) => {}
            _ => return Err(format!("{} does not have the `format` in the machine file", self.name)),
        }
        let bytes = image.data_bytes().map_err(failed)?.to_vec();
        Ok(Some(Frame { width: image.cols() as usize, height: image.rows() as usize, bytes }))
    }
}

/// FFmpeg's tag for grey of over 8 bits is `Y1`, a zero and the depth, and backwards for big-endian.
fn deep_grey_bits(capture: &VideoCapture) -> Option<u8> {
    match (capture.get(CAP_PROP_CODEC_PIXEL_FORMAT).ok()? as u32).to_le_bytes() {
        [b'Y', b'1', 0, bits] | [bits, 0, b'1', b'Y'] => Some(bits),
        _ => None,
    }
}

/// An absolute path, which FFmpeg cannot take for a protocol's name.
fn file(path: &Path) -> Result<String, String> {
    let found = path.canonicalize().map_err(|error| format!("cannot find {}: {error}", path.display()))?;
    if !found.is_file() {
        return Err(format!("{} is not a file", path.display()));
    }
    std::fs::File::open(&found).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    Ok(found.to_string_lossy().into())
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}
