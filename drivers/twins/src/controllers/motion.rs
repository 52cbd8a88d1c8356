//! The controller's end of a printer twin's pty.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags};

use crate::serve::Bell;

pub struct Motion {
    port: File,
    heard: Vec<u8>,
}

impl Motion {
    pub fn open(port: &Path) -> io::Result<Self> {
        let port =
            OpenOptions::new().read(true).write(true).custom_flags(OFlag::O_NOCTTY.bits()).open(port)?;
        Ok(Self { port, heard: Vec::new() })
    }

    /// Returns when the line has been taken, when `give_up` says so, or when the twin is being stopped.
    pub fn run(&mut self, line: &str, bell: &Bell, give_up: impl Fn() -> bool) -> io::Result<()> {
        let command = line.split(';').next().unwrap_or("").trim();
        if command.is_empty() {
            return Ok(());
        }
        self.port.write_all(format!("{command}\n").as_bytes())?;
        while !give_up() {
            while let Some(end) = self.heard.iter().position(|byte| *byte == b'\n') {
                if self.heard.drain(..=end).as_slice().starts_with(b"ok") {
                    return Ok(());
                }
            }
            let port = PollFd::new(self.port.as_fd(), PollFlags::POLLIN);
            match bell.wait(Some(port), Duration::from_millis(20))? {
                Some(events) if events.is_empty() => {}
                Some(events) if events.contains(PollFlags::POLLIN) => {
                    let mut block = [0; 512];
                    let count = self.port.read(&mut block)?;
                    self.heard.extend(&block[..count]);
                }
                _ => break,
            }
        }
        Ok(())
    }
}
