//! A running plug-in under its keeper: pipes that never block, and an end that leaves nothing behind.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitCode, Stdio};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::keeper::{self, GRACE};
use super::program::Program;
use super::stderr::Stderr;

/// The keeper's grace, and time for it to act.
const GONE_WITHIN: Duration = GRACE.saturating_add(Duration::from_millis(500));

/// Each running plug-in holds a share.
static RUNNING: OnceLock<Arc<()>> = OnceLock::new();

/// Wraps the `main` of a program that runs plug-ins. It returns once they have ended.
pub fn host(main: impl FnOnce() -> ExitCode) -> ExitCode {
    if std::env::args_os().next().is_some_and(|name| name == keeper::NAME) {
        return keeper::keep();
    }
    let running = RUNNING.get_or_init(Arc::default);
    let exit = main();
    let until = Instant::now() + GONE_WITHIN;
    while Arc::strong_count(running) > 1 && Instant::now() < until {
        std::thread::sleep(Duration::from_millis(5));
    }
    exit
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Exited(i32),
    Signalled(Signal),
}

pub struct Process {
    keeper: Child,
    input: Option<ChildStdin>,
    output: ChildStdout,
    pub stderr: Stderr,
    ending: Option<Ending>,
    _running: Arc<()>,
}

impl Process {
    pub fn spawn(program: &Program) -> io::Result<Self> {
        let running = RUNNING.get().ok_or_else(|| io::Error::other("`main` is not inside `plugin::host`"))?;
        let mut command = Command::new("/proc/self/exe");
        command.arg0(keeper::NAME).args(&program.command).current_dir(&program.folder);
        // A terminal's Ctrl-C goes to the daemon's group, and must not reach the plug-in.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        for ours in ["NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM"] {
            command.env_remove(ours);
        }
        let mut keeper = command.spawn()?;
        let (Some(input), Some(output), Some(stderr)) =
            (keeper.stdin.take(), keeper.stdout.take(), keeper.stderr.take())
        else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        for pipe in [input.as_fd(), output.as_fd()] {
            fcntl(pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        }
        let stderr = Stderr::follow(stderr, program.device.clone(), program.secrets.clone())?;
        Ok(Self { keeper, input: Some(input), output, stderr, ending: None, _running: running.clone() })
    }

    /// How many bytes the pipe took. If the plug-in has ended, reading says so.
    pub fn write(&mut self, bytes: &[u8]) -> usize {
        self.input.as_mut().and_then(|input| input.write(bytes).ok()).unwrap_or(0)
    }

    /// How many bytes were waiting, or None once the plug-in has ended.
    pub fn read(&mut self, into: &mut [u8]) -> Option<usize> {
        match self.output.read(into) {
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                Some(0)
            }
            result => result.ok().filter(|bytes| *bytes > 0),
        }
    }

    /// Sleeps until there is output, or room to write if that is wanted. True if `bell` ended the sleep.
    pub fn wait(&self, until: Instant, to_write: bool, bell: Option<BorrowedFd>) -> bool {
        let readable = bell.into_iter().chain([self.output.as_fd()]);
        let mut watched: Vec<_> = readable.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        let input = self.input.as_ref().filter(|_| to_write);
        watched.extend(input.map(|input| PollFd::new(input.as_fd(), PollFlags::POLLOUT)));
        let _ = ppoll(&mut watched, Some(until.saturating_duration_since(Instant::now()).into()), None);
        bell.is_some() && watched[0].any() == Some(true)
    }

    /// Closes its input, and waits until it is gone.
    pub fn end(&mut self) -> Ending {
        if let Some(ending) = self.ending {
            return ending;
        }
        self.input = None;
        let until = Instant::now() + GONE_WITHIN;
        // A full or closed pipe could keep it from reaching its safe state. The keeper is the last to close it.
        while Instant::now() < until && self.read(&mut [0; 16 << 10]).is_some() {
            self.wait(until, false, None);
        }
        // In case the keeper itself was killed. It is not yet reaped, so the number is still its own.
        let _ = killpg(Pid::from_raw(self.keeper.id() as i32), Signal::SIGKILL);
        let status = self.keeper.wait().ok();
        let code = status.and_then(|status| status.code().or(status.signal().map(|n| keeper::SIGNALLED + n)));
        let code = code.unwrap_or(1);
        let ending =
            Signal::try_from(code - keeper::SIGNALLED).map_or(Ending::Exited(code), Ending::Signalled);
        *self.ending.insert(ending)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
    }
}
