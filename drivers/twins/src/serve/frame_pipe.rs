//! Little-endian 16-bit frames, back to back on a named pipe.

use std::{
    cell::Cell,
    fs::{File, OpenOptions},
    io::{self, Write},
    os::{fd::AsFd, unix::fs::OpenOptionsExt},
    path::Path,
};

use layerloop_clock::Clock;
use nix::{
    fcntl::{FcntlArg, OFlag, fcntl},
    poll::{PollFd, PollFlags},
    sys::stat::Mode,
    unistd::mkfifo,
};

use super::{Bell, Entry, Worker, moved};

/// Takes one frame in a single write, and leaves a stalled reader little that is old.
const PIPE_BYTES: i32 = 1 << 18;

/// Sends what `take` gives, and closes the pipe for as long as it gives nothing.
pub(crate) fn film(
    path: &Path,
    clock: Clock,
    period_s: f64,
    take: impl Fn() -> Option<Vec<u16>> + Send + 'static,
) -> io::Result<Worker> {
    let pipe = FramePipe::create(path)?;
    Worker::spawn("twin-camera", move |bell| {
        let was_plugged_in = Cell::new(true);
        let take = || {
            let frame = take();
            was_plugged_in.set(frame.is_some());
            frame
        };
        let plugged_in = || was_plugged_in.get() || take().is_some();
        pipe.serve(bell, clock, period_s, plugged_in, || take().unwrap_or_default())
    })
}

pub(crate) struct FramePipe(Entry);

impl FramePipe {
    pub fn create(path: &Path) -> io::Result<Self> {
        Entry::create(path, || Ok(mkfifo(path, Mode::S_IRUSR | Mode::S_IWUSR)?)).map(Self)
    }

    /// None while nobody reads.
    fn connect(&self) -> Option<File> {
        let pipe =
            OpenOptions::new().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&self.0.0).ok()?;
        // A smaller pipe only takes more writes.
        let _ = fcntl(&pipe, FcntlArg::F_SETPIPE_SZ(PIPE_BYTES));
        Some(pipe)
    }

    /// A frame that has begun is always finished. Those that fall due meanwhile are never taken.
    pub fn serve(
        self,
        bell: &Bell,
        clock: Clock,
        period_s: f64,
        plugged_in: impl Fn() -> bool,
        mut frame: impl FnMut() -> Vec<u16>,
    ) -> io::Result<()> {
        let mut pipe: Option<File> = None;
        let mut unsent: Vec<u8> = Vec::new();
        let mut due_s = clock.now_s();
        loop {
            let is_due = clock.now_s() >= due_s;
            if is_due {
                due_s += period_s * (1.0 + ((clock.now_s() - due_s) / period_s).floor());
            }
            if unsent.is_empty() && !plugged_in() {
                pipe = None;
            } else if unsent.is_empty() && is_due {
                pipe = pipe.or_else(|| self.connect());
                if pipe.is_some() {
                    unsent = frame().into_iter().map(u16::to_le_bytes).collect::<Vec<_>>().into_flattened();
                }
            }
            let written =
                pipe.as_mut().filter(|_| !unsent.is_empty()).map_or(Ok(None), |p| moved(p.write(&unsent)));
            if let Ok(Some(sent)) = written {
                unsent.drain(..sent);
            }
            let wanted = if unsent.is_empty() { PollFlags::empty() } else { PollFlags::POLLOUT };
            let watched = pipe.as_ref().map(|pipe| PollFd::new(pipe.as_fd(), wanted));
            let Some(events) = bell.wait(watched, clock.until(due_s))? else { return Ok(()) };
            // Closing as soon as the reader leaves empties the pipe, so that the next starts on a whole frame.
            if written.is_err() || events.contains(PollFlags::POLLERR) {
                pipe = None;
                unsent.clear();
            }
        }
    }
}
