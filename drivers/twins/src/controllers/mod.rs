//! Controllers that run a job themselves. Each drives the motion of a served printer twin through its pty,
//! and speaks its own protocol on loopback.

mod klipper;
mod moonraker;
mod motion;
mod plc;

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub use klipper::Klipper;
pub use moonraker::Moonraker;
use nix::poll::{PollFd, PollFlags};
pub use plc::{Plc, PlcProgram};

use crate::serve::Worker;

/// Real time between two looks at what is shared.
const SCAN: Duration = Duration::from_millis(2);

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Serves each client on a thread of its own, until it leaves.
fn listen(
    serve: impl Fn(TcpStream) -> io::Result<()> + Clone + Send + 'static,
) -> io::Result<(SocketAddr, Worker)> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let address = listener.local_addr()?;
    let worker = Worker::spawn("twin-listener", move |bell| {
        let waiting = || Some(PollFd::new(listener.as_fd(), PollFlags::POLLIN));
        while let Some(events) = bell.wait(waiting(), Duration::from_secs(60))? {
            if events.contains(PollFlags::POLLIN) {
                let (stream, serve) = (listener.accept()?.0, serve.clone());
                stream.set_nodelay(true)?;
                std::thread::spawn(move || serve(stream));
            }
        }
        Ok(())
    })?;
    Ok((address, worker))
}
