//! A plug-in as a camera.

use std::ops::ControlFlow;

use layerloop_clock::Clock;
use serde::Deserialize;
use serde_json::json;

use super::Kind;
use super::check::Rules;
use super::program::Program;
use super::restart::{Listener, listen, taken_s};
use super::session::{Fault, Session};
use super::wire::Message;
use crate::camera::{CameraSettings, CameraSetup, Feed};
use crate::tasks::on_thread;
use crate::{Camera, CameraEvent, CameraSpec, Device, PixelFormat, Probe, Section, SettingError, Sink};

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
struct Shape {
    width: usize,
    height: usize,
    format: PixelFormat,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Said {
    Frame {
        width: usize,
        height: usize,
        #[serde(default)]
        age_s: f64,
    },
    Shutter,
    Dropped {
        frames: u32,
    },
    End,
}

#[derive(Clone)]
struct PluginCamera {
    program: Program,
    shape: Shape,
    setup: CameraSetup,
}

pub fn configure(mut program: Program, section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let (common, own) = CameraSettings::take(section)?;
    let shape @ Shape { width, height, format } = own.parse()?;
    let setup = common.validate(section, [width, height], format.top_count())?;
    program.longest_body = width * height * format.bytes();
    program.tell(json!({ "width": width, "height": height, "format": format_name(format) }));
    Ok(Box::new(PluginCamera { program, shape, setup }))
}

/// As `hello` spells it.
pub(super) fn format_name(format: PixelFormat) -> &'static str {
    match format {
        PixelFormat::Y16 => "y16",
        PixelFormat::Grey => "grey",
    }
}

impl Shape {
    fn read(self, session: &Session, message: &Message) -> Result<Said, Fault> {
        let said = session.parse(message)?;
        let (bytes, wanted) = (message.body.len(), session.program.longest_body);
        match said {
            Said::Frame { width, height, .. } if (width, height, bytes) != (self.width, self.height, wanted) => {
                Err(session.nonsense(&format!(
                    "sent a frame of {width}x{height} in {bytes} bytes, and the machine file says {}x{} in {wanted}",
                    self.width, self.height
                )))
            }
            said => Ok(said),
        }
    }

    fn counts(self, bytes: &[u8]) -> Vec<u16> {
        let mut counts = Vec::new();
        self.format.append(bytes, &mut counts);
        counts
    }
}

struct Watcher {
    shape: Shape,
    feed: Feed,
    clock: Clock,
    /// Frames never go back in time, whatever their ages say.
    newest_s: f64,
    no_frame: String,
}

impl Listener for Watcher {
    fn take(&mut self, session: &Session, message: Message) -> Result<ControlFlow<String>, Fault> {
        match self.shape.read(session, &message)? {
            Said::Frame { age_s, .. } => {
                self.newest_s = taken_s(session, self.clock, age_s)?.max(self.newest_s);
                self.feed.deliver(self.shape.counts(&message.body), self.newest_s);
            }
            Said::Shutter => self.feed.shutter(),
            Said::Dropped { frames } => self.feed.dropped(frames.into()),
            Said::End => return Ok(ControlFlow::Break(session.program.blame("has sent its last frame"))),
        }
        Ok(ControlFlow::Continue(()))
    }

    fn check_age(&mut self) {
        self.feed.check_age(&self.no_frame);
    }

    fn fail(&mut self, cause: &str) {
        self.feed.fail(cause);
    }
}

impl Camera for PluginCamera {
    fn spec(&self) -> &CameraSpec {
        &self.setup.spec
    }

    fn probe(&self) -> Probe {
        self.program.probe()
    }

    fn start(&self, clock: Clock, sink: Sink<CameraEvent>) -> tokio::task::AbortHandle {
        let Self { program, shape, setup } = self.clone();
        let (feed, no_frame) = (Feed::new(setup, clock, sink), program.blame("sends no frames"));
        let mut watcher = Watcher { shape, feed, clock, newest_s: 0.0, no_frame };
        on_thread(move |stop| listen(&program, &mut watcher, &stop))
    }
}

impl Kind for PluginCamera {
    fn program(&self, _channels: &[u32]) -> Program {
        self.program.clone()
    }

    fn device(self: Box<Self>) -> Device {
        Device::Camera(self)
    }

    fn try_out(&self, session: &mut Session, _channels: &[u32], rules: &mut Rules) {
        rules.check("sends frames of the size in the machine file", || {
            let (mut frames, mut found) = (0, Err(self.program.blame("sent no frame")));
            for _ in 0..1000 {
                let message = session.expect("frame")?;
                match self.shape.read(session, &message)? {
                    Said::Frame { age_s, .. } => taken_s(session, Clock::new(1.0), age_s)?,
                    Said::End => break,
                    _ => continue,
                };
                let counts = self.shape.counts(&message.body);
                let (low, high) = (counts.iter().min().unwrap_or(&0), counts.iter().max().unwrap_or(&0));
                frames += 1;
                found = Ok(format!("{frames} frames, the last with counts from {low} to {high}"));
                if frames == 3 {
                    break;
                }
            }
            found
        });
    }
}
