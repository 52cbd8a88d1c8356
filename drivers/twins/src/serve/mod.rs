//! The real ptys, pipes, sockets and threads on which any twin is served.

mod dac;
mod frame_pipe;
pub(crate) mod modbus;
mod pty;
mod tcp;

use std::{
    fs,
    io::{self, Read, Write},
    net::Shutdown,
    os::{
        fd::AsFd,
        unix::{fs::FileTypeExt, net::UnixStream},
    },
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
    thread::{self, JoinHandle},
    time::Duration,
};

pub(crate) use dac::Dac;
pub(crate) use frame_pipe::{FramePipe, film};
use nix::{
    errno::Errno,
    poll::{PollFd, PollFlags, ppoll},
};
pub(crate) use pty::Pty;
pub(crate) use tcp::listen;

/// An assertion that fails while a twin is locked leaves the twin sound.
pub(crate) fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A thread that can be woken, and is stopped and joined when dropped.
pub(crate) struct Worker {
    rope: UnixStream,
    thread: Option<JoinHandle<()>>,
}

impl Worker {
    pub fn spawn(
        name: &'static str,
        work: impl FnOnce(&Bell) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let (rope, bell) = UnixStream::pair()?;
        rope.set_nonblocking(true)?;
        bell.set_nonblocking(true)?;
        let thread = thread::Builder::new().name(name.into()).spawn(move || {
            if let Err(error) = work(&Bell(bell)) {
                let _ = writeln!(io::stderr(), "{name} has stopped: {error}");
            }
        })?;
        Ok(Self { rope, thread: Some(thread) })
    }

    pub fn wake(&self) {
        // A full socket means that it is being woken already.
        let _ = (&self.rope).write(&[0]);
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.rope.shutdown(Shutdown::Both);
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// The thread's end of a `Worker`.
pub(crate) struct Bell(UnixStream);

impl Bell {
    /// Sleeps until the device is ready, the bell rings or the time is up. Returns the device's events, or
    /// None when the thread should stop.
    pub fn wait(&self, device: Option<PollFd>, limit: Duration) -> io::Result<Option<PollFlags>> {
        let mut watched = vec![PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        watched.extend(device);
        match ppoll(&mut watched, Some(limit.into()), None) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let stopped = moved((&self.0).read(&mut [0; 256]))? == Some(0);
        Ok((!stopped).then(|| watched.get(1).and_then(PollFd::revents).unwrap_or(PollFlags::empty())))
    }
}

/// The bytes that a non-blocking read or write moved, or None if it must be tried again.
fn moved(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
            Ok(None)
        }
        other => other.map(Some),
    }
}

/// A link or pipe in the caller's folder, removed when dropped.
struct Entry(PathBuf);

impl Entry {
    /// Replaces what an earlier run left behind, but never an ordinary file.
    fn create(path: &Path, make: impl FnOnce() -> io::Result<()>) -> io::Result<Self> {
        if fs::symlink_metadata(path).is_ok_and(|old| old.is_symlink() || old.file_type().is_fifo()) {
            fs::remove_file(path)?;
        }
        make().map_err(|error| {
            io::Error::new(error.kind(), format!("cannot make {}: {error}", path.display()))
        })?;
        Ok(Self(path.to_owned()))
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}
