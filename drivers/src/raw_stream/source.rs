//! Reads the pipe or file, and opens it again whenever it ends or is replaced.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::time::Duration;

use layerloop_clock::Clock;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;
use tokio::time::{sleep, timeout};

use super::RawStream;
use super::frames::Frames;
use crate::{CameraEvent, Sink};

/// How often a path is looked at while it gives nothing.
const LOOK_AGAIN: Duration = Duration::from_millis(50);
/// How often the end of a file is read again. It bounds the error of a growing file's time stamps.
const FOLLOW: Duration = Duration::from_millis(5);
/// Timers are no finer than a millisecond, so a fast replay makes up this much lost time.
const CATCH_UP_S: f64 = 0.01;
/// Linux's default size of a pipe, and the most that it grants without privileges.
const PIPE_BYTES: std::ops::RangeInclusive<usize> = 1 << 16..=1 << 20;
const PRIVILEGED_PIPE_BYTES: usize = 64 << 20;

struct Source {
    camera: RawStream,
    clock: Clock,
    frames: Frames,
    /// Why no frames come, as far as is known.
    cause: String,
}

pub async fn follow(camera: RawStream, clock: Clock, sink: Sink<CameraEvent>) {
    let cause = format!("nothing writes to {}; start the camera's program", camera.path.display());
    let mut source =
        Source { frames: Frames::new(camera.clone(), clock, sink), camera, clock, cause: cause.clone() };
    let mut _last_pipe = None;
    loop {
        let outcome = match source.open() {
            Ok((file, metadata)) if metadata.is_file() => source.read_file(file, &metadata).await,
            Ok((file, metadata)) => {
                // A pipe keeps a reader until it is open again, or a writer that came between would die.
                _last_pipe = file.try_clone().ok();
                source.read_pipe(file, &metadata).await
            }
            Err(problem) => {
                source.frames.feed.check_age(&problem);
                source.cause.clone_from(&cause);
                Ok(false)
            }
        };
        source.frames.discard_partial();
        if let Err(error) = &outcome {
            source.cause = format!("cannot read {}: {error}", source.camera.path.display());
        }
        source.frames.feed.check_age(&source.cause);
        if !matches!(outcome, Ok(true)) {
            sleep(source.frames.feed.patience(LOOK_AGAIN)).await;
        }
    }
}

impl Source {
    fn open(&self) -> Result<(File, Metadata), String> {
        self.camera.inspect()?;
        // Without the flag, opening a pipe waits for a writer.
        let opened =
            File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&self.camera.path);
        opened
            .and_then(|file| file.metadata().map(|metadata| (file, metadata)))
            .map_err(|error| format!("cannot open {}: {error}", self.camera.path.display()))
    }

    /// Reads until the writer leaves or the pipe is replaced, and says whether anything came.
    async fn read_pipe(&mut self, file: File, opened: &Metadata) -> io::Result<bool> {
        // Room for one frame lets the writer finish it at once; more would let old frames queue up. A
        // writer that cannot wait needs more all the same, for the times when we are not scheduled.
        let wanted = self.camera.frame_bytes() * self.camera.pipe_frames;
        let resize = |most_bytes| {
            fcntl(&file, FcntlArg::F_SETPIPE_SZ(wanted.clamp(*PIPE_BYTES.start(), most_bytes) as i32))
        };
        let most_bytes = if self.camera.pipe_frames > 1 { PRIVILEGED_PIPE_BYTES } else { *PIPE_BYTES.end() };
        if let Err(error) = resize(most_bytes).or_else(|_| resize(*PIPE_BYTES.end())) {
            tracing::debug!(%error, "the camera's pipe keeps its size");
        }
        let pipe = pipe::Receiver::from_file(file)?;
        let path = self.camera.path.display().to_string();
        let mut written = false;
        loop {
            let ready =
                timeout(self.frames.feed.patience(LOOK_AGAIN), pipe.readable()).await.ok().transpose()?;
            // Read even after a time-out, so that a stall of ours is not blamed on the camera.
            let read = match ready {
                Some(()) => pipe.try_read(self.frames.space()),
                None => nix::unistd::read(&pipe, self.frames.space()).map_err(io::Error::from),
            };
            match read {
                Ok(0) if written => {
                    self.cause = format!("the program writing {path} has left; start it again");
                    return Ok(true);
                }
                Ok(0) if ready.is_some() => return Ok(false),
                Ok(0) => {}
                Ok(count) => {
                    written = true;
                    self.frames.filled(count);
                    while self.frames.has_frame() {
                        self.frames.deliver();
                    }
                    self.frames
                        .feed
                        .check_age("bytes arrive too slowly; check `width`, `height` and `format`");
                    tokio::task::yield_now().await;
                    continue;
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    if ready.is_some() {
                        continue;
                    }
                    self.cause = match self.frames.held_bytes() {
                        0 => format!("the program writing {path} sends nothing; check the camera"),
                        count => format!(
                            "the program writing {path} stopped {count} bytes into a frame; check the camera, \
                             `width`, `height` and `format`"
                        ),
                    };
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
            self.frames.feed.check_age(&self.cause);
            if self.now_at_path(opened).is_none() {
                return Ok(true);
            }
        }
    }

    /// Follows the file until it is replaced or cut short, and says whether anything came.
    async fn read_file(&mut self, file: File, opened: &Metadata) -> io::Result<bool> {
        let mut file = tokio::fs::File::from_std(file);
        let period_s = self.camera.fps.map_or(0.0, f64::recip);
        let (mut due_s, mut offset) = (self.clock.now_s(), 0);
        self.cause = format!("{} has ended and does not grow", self.camera.path.display());
        loop {
            while self.frames.has_frame() {
                due_s = due_s.max(self.clock.now_s() - CATCH_UP_S * self.clock.rate());
                while self.clock.now_s() < due_s {
                    self.frames.feed.check_age("`fps` is too low for `stale_after_s`");
                    sleep(self.frames.feed.patience(self.clock.until(due_s))).await;
                }
                self.frames.deliver();
                due_s += period_s;
            }
            let count = file.read(self.frames.space()).await?;
            self.frames.filled(count);
            offset += count as u64;
            if count == 0 {
                self.frames.feed.check_age(&self.cause);
                if self.now_at_path(opened).is_none_or(|now| now.len() < offset) {
                    return Ok(offset > 0);
                }
                sleep(self.frames.feed.patience(FOLLOW)).await;
                due_s = due_s.max(self.clock.now_s());
            }
        }
    }

    /// None if the path no longer names what was opened.
    fn now_at_path(&self, opened: &Metadata) -> Option<Metadata> {
        self.camera.path.metadata().ok().filter(|now| (now.dev(), now.ino()) == (opened.dev(), opened.ino()))
    }
}
