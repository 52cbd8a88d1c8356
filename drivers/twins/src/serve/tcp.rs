//! A server on loopback.

use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags};

use super::Worker;

/// Serves each client on a thread of its own, until it leaves.
pub(crate) fn listen(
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
