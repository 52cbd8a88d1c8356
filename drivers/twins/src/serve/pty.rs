//! A serial port without the hardware.

use std::{
    fs::{File, OpenOptions},
    io::{self, Read, Write},
    os::{
        fd::AsFd,
        unix::fs::{OpenOptionsExt, symlink},
    },
    path::Path,
};

use layerloop_clock::Clock;
use nix::{
    fcntl::OFlag,
    poll::{PollFd, PollFlags},
    pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt},
    sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr},
};

use super::{Bell, Entry, moved};

/// Past this, what nobody reads is lost, in whole lines.
const MOST_UNSENT_BYTES: usize = 1 << 16;

pub(crate) struct Pty {
    master: PtyMaster,
    /// Held open so that hosts may come and go without hanging up the line.
    _far_end: File,
    _link: Entry,
}

impl Pty {
    pub fn open(link: &Path) -> io::Result<Self> {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        let device = ptsname_r(&master)?;
        let far_end =
            OpenOptions::new().read(true).write(true).custom_flags(OFlag::O_NOCTTY.bits()).open(&device)?;
        let mut modes = tcgetattr(&far_end)?;
        cfmakeraw(&mut modes);
        tcsetattr(&far_end, SetArg::TCSANOW, &modes)?;
        Ok(Self { master, _far_end: far_end, _link: Entry::create(link, || symlink(&device, link))? })
    }

    /// `device` takes the bytes heard, perhaps none, and returns its answer and when it must next be called.
    pub fn serve(
        mut self,
        bell: &Bell,
        clock: Clock,
        mut device: impl FnMut(&[u8]) -> (Vec<u8>, f64),
    ) -> io::Result<()> {
        let mut heard = [0; 4096];
        let mut unsent = Vec::new();
        loop {
            let count = moved(self.master.read(&mut heard))?.unwrap_or(0);
            let (answer, next_s) = device(&heard[..count]);
            if unsent.len() < MOST_UNSENT_BYTES {
                unsent.extend(answer);
            }
            if !unsent.is_empty() {
                let sent = moved(self.master.write(&unsent))?.unwrap_or(0);
                unsent.drain(..sent);
            }
            let wanted =
                if unsent.is_empty() { PollFlags::POLLIN } else { PollFlags::POLLIN | PollFlags::POLLOUT };
            if bell.wait(Some(PollFd::new(self.master.as_fd(), wanted)), clock.until(next_s))?.is_none() {
                return Ok(());
            }
        }
    }
}
