//! A small process between the daemon and each plug-in, which ends the plug-in and all its descendants.
//!
//! It is this same program under another name. It needs nothing of the daemon but the end of its input, which
//! the kernel brings about even after SIGKILL.

use std::io::Write;
use std::os::fd::AsFd;
use std::process::{Command, ExitCode};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

pub const NAME: &str = "plugin-keeper";
/// From the end of a plug-in's input to SIGKILL.
pub const GRACE: Duration = Duration::from_secs(1);
/// As in a shell, an exit status of this plus a signal's number tells of that signal.
pub const SIGNALLED: i32 = 128;
pub const NOT_STARTED: u8 = 127;

pub fn keep() -> ExitCode {
    let _ = prctl::set_name(c"plugin-keeper");
    // Orphans then become our children, even those that have left the process group.
    let _ = prctl::set_child_subreaper(true);
    let mut words = std::env::args_os().skip(1);
    let program = words.next().unwrap_or_default();
    let plugin = match Command::new(&program).args(words).spawn() {
        Ok(child) => Pid::from_raw(child.id() as i32),
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "{}: {error}", program.display());
            return NOT_STARTED.into();
        }
    };
    let _ = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP]).thread_block();
    std::thread::spawn(move || {
        let input = std::io::stdin();
        // Asking for no event leaves only the hang-up, and takes none of the plug-in's bytes.
        while poll(&mut [PollFd::new(input.as_fd(), PollFlags::empty())], PollTimeout::NONE)
            == Err(Errno::EINTR)
        {}
        std::thread::sleep(GRACE);
        kill(plugin, Signal::SIGKILL)
    });
    let status = loop {
        match waitpid(None, None) {
            Ok(WaitStatus::Exited(pid, status)) if pid == plugin => break status,
            Ok(WaitStatus::Signaled(pid, signal, _)) if pid == plugin => break SIGNALLED + signal as i32,
            Err(Errno::ECHILD) => break 1,
            _ => {}
        }
    };
    end_descendants();
    ExitCode::from(status as u8)
}

/// Each that dies leaves its own children to us.
fn end_descendants() {
    loop {
        match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            Err(Errno::ECHILD) => return,
            Ok(WaitStatus::StillAlive) => {
                for child in children() {
                    let _ = kill(child, Signal::SIGKILL);
                }
                std::thread::sleep(Duration::from_millis(10));
            }
            _ => {}
        }
    }
}

fn children() -> impl Iterator<Item = Pid> {
    std::fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(|entry| {
        let pid = entry.file_name().to_str()?.parse().ok()?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        // pid (name) state parent …, where the name may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let parent: u32 = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?;
        (parent == std::process::id()).then(|| Pid::from_raw(pid))
    })
}
