//! A blocking client of the control socket.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{Command, Reply, Request};

const SOCKET_NAME: &str = "control.sock";
const REPLY_TIMEOUT: Duration = Duration::from_secs(5);
/// `start` and `recover` are answered after the whole job has been checked.
const START_TIMEOUT: Duration = Duration::from_secs(600);

/// The control socket of a state folder, named through an open handle of that folder, because a
/// socket's own path may hold only 107 bytes.
pub struct SocketAddress(File);

impl SocketAddress {
    pub fn of(state_dir: &Path) -> io::Result<Self> {
        File::open(state_dir).map(Self)
    }

    /// Valid while `self` lives.
    pub fn path(&self) -> PathBuf {
        format!("/proc/self/fd/{}/{SOCKET_NAME}", self.0.as_raw_fd()).into()
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    #[error("no daemon is running in {}; start one with `layerloop run`", .0.display())]
    NotRunning(PathBuf),
    #[error("no permission for the control socket in {}; join the daemon's group", .0.display())]
    Forbidden(PathBuf),
    #[error("the daemon did not answer{}", why(.0))]
    Link(#[from] io::Error),
    #[error("the daemon's answer was not understood: {0}")]
    Garbled(#[from] serde_json::Error),
}

/// The system's words for a socket's time-out are "Resource temporarily unavailable".
fn why(error: &io::Error) -> String {
    if error.kind() == io::ErrorKind::WouldBlock { " in time".into() } else { format!(": {error}") }
}

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(state_dir: &Path) -> Result<Self, ClientError> {
        let stream = SocketAddress::of(state_dir).and_then(|address| UnixStream::connect(address.path()));
        match stream {
            Ok(stream) => Ok(Self(BufReader::new(stream))),
            Err(error) => Err(match error.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                    ClientError::NotRunning(state_dir.into())
                }
                io::ErrorKind::PermissionDenied => ClientError::Forbidden(state_dir.into()),
                _ => error.into(),
            }),
        }
    }

    /// After an error the connection may be out of step: make a new one.
    pub fn ask(&mut self, request: &Request) -> Result<Reply, ClientError> {
        let slow = matches!(request, Request::Command(Command::Start { .. } | Command::Recover(_)));
        let stream = self.0.get_mut();
        stream.set_read_timeout(Some(if slow { START_TIMEOUT } else { REPLY_TIMEOUT }))?;
        stream.set_write_timeout(Some(REPLY_TIMEOUT))?;
        stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
        let mut line = String::new();
        if self.0.read_line(&mut line)? == 0 {
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it closed the connection").into());
        }
        Ok(serde_json::from_str(&line)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_out_is_called_one() {
        let error = ClientError::from(io::Error::from(io::ErrorKind::WouldBlock));
        assert_eq!(error.to_string(), "the daemon did not answer in time");
    }
}
