//! Stands where systemd would: it owns the daemon's `$NOTIFY_SOCKET`.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::Command;
use std::time::{Duration, Instant};

use crate::support::{PATIENCE, Process};

pub struct Manager {
    socket: UnixDatagram,
    name: String,
    _folder: tempfile::TempDir,
}

impl Manager {
    /// `prefix` is `@` for an abstract socket, and otherwise empty.
    pub fn new(prefix: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("notify").display().to_string();
        let address = if prefix == "@" {
            SocketAddr::from_abstract_name(&path)
        } else {
            SocketAddr::from_pathname(&path)
        };
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        Self { socket, name: format!("{prefix}{path}"), _folder: folder }
    }

    /// Returns once the daemon is ready. Its watchdog wants feeding every 0.4 s.
    pub fn start(&self, command: &mut Command) -> Process {
        command.env("NOTIFY_SOCKET", &self.name).env("WATCHDOG_USEC", "400000").env_remove("WATCHDOG_PID");
        let daemon = Process::spawn(command);
        self.wait_for("READY=1");
        daemon
    }

    pub fn hears_within(&self, text: &str, limit: Duration) -> bool {
        let (until, mut bytes) = (Instant::now() + limit, [0; 1024]);
        while self.socket.set_read_timeout(Some(until.saturating_duration_since(Instant::now()))).is_ok() {
            if self.socket.recv(&mut bytes).is_ok_and(|n| String::from_utf8_lossy(&bytes[..n]).contains(text))
            {
                return true;
            }
        }
        false
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        assert!(self.hears_within(text, PATIENCE), "systemd was never told {text}");
    }
}
