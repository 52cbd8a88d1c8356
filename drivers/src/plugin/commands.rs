//! Brings the daemon's commands to a plug-in's thread, which waits for them and for the plug-in at once.

use std::io::{Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{self, Receiver, TryRecvError};

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

pub struct Commands<C> {
    queue: Receiver<C>,
    bell: UnixStream,
}

/// Runs `work` on a thread of its own. Call it inside a tokio runtime.
pub fn serve<C: Send + 'static>(work: impl FnOnce(Commands<C>) + Send + 'static) -> UnboundedSender<C> {
    let (link, mut incoming) = unbounded_channel();
    // Out of descriptors, the link is closed from the start, which the daemon takes for a lost device.
    let Ok((rope, bell)) = UnixStream::pair() else { return link };
    let _ = (rope.set_nonblocking(true), bell.set_nonblocking(true));
    let (sender, queue) = mpsc::channel();
    tokio::spawn(async move {
        while incoming.recv().await.is_some_and(|command| sender.send(command).is_ok()) {
            // A full socket means that the bell is ringing already.
            let _ = (&rope).write(&[0]);
        }
    });
    std::thread::spawn(move || work(Commands { queue, bell }));
    link
}

impl<C> Commands<C> {
    /// It can be read when a command waits, or the link is gone.
    pub fn bell(&self) -> Option<BorrowedFd<'_>> {
        Some(self.bell.as_fd())
    }

    /// None once the daemon has dropped the link and every command has been taken.
    pub fn waiting(&self) -> Option<Vec<C>> {
        let _ = (&self.bell).read(&mut [0; 256]);
        match self.queue.try_recv() {
            Err(TryRecvError::Disconnected) => None,
            first => Some(first.into_iter().chain(self.queue.try_iter()).collect()),
        }
    }

    pub fn queue(&self) -> &Receiver<C> {
        &self.queue
    }
}
