//! What systemd is told. Outside a `Type=notify` unit all of it does nothing.

use std::ffi::OsStr;
use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use layerloop_api::Status;
use sd_notify::NotifyState;

use crate::text::printable;

/// `sd_notify::notify` knows no abstract names, and would hold up the engine while systemd's queue is full.
struct Manager(UnixDatagram, SocketAddr);

impl Manager {
    fn at(name: &OsStr) -> io::Result<Self> {
        let address = match name.as_bytes().strip_prefix(b"@") {
            Some(name) => SocketAddr::from_abstract_name(name)?,
            None => SocketAddr::from_pathname(name)?,
        };
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        Ok(Self(socket, address))
    }
}

/// Whatever systemd does not take is said again with the next report.
pub struct Supervisor {
    manager: Option<Manager>,
    /// `Ready` and `Stopping`, until they have been taken.
    owed: Vec<NotifyState<'static>>,
    feed_every: Option<Duration>,
    fed: Option<Instant>,
    said: String,
}

impl Supervisor {
    pub fn ready() -> Self {
        let manager = std::env::var_os("NOTIFY_SOCKET").and_then(|name| {
            Manager::at(&name).inspect_err(|error| tracing::warn!("cannot use NOTIFY_SOCKET: {error}")).ok()
        });
        let feed_every = sd_notify::watchdog_enabled().map(|limit| limit / 4);
        Self { manager, owed: vec![NotifyState::Ready], feed_every, fed: None, said: String::new() }
    }

    /// `busy_for` is the longest that any loop in control has been at one piece of work. Only the engine's own
    /// thread calls this, so the watchdog is fed only while both advance.
    pub fn report(&mut self, status: &Status, busy_for: Duration) {
        self.settle();
        let due = |every| busy_for < every && self.fed.is_none_or(|fed| fed.elapsed() >= every);
        if self.feed_every.is_some_and(due) && self.tell(&NotifyState::Watchdog) {
            self.fed = Some(Instant::now());
        }
        let build = status.build.as_ref().filter(|build| build.layers > 0);
        let layer =
            build.map_or(String::new(), |build| format!(", layer {} of {}", build.layer, build.layers));
        let alarm = status.alarms.first().map_or(String::new(), |alarm| format!("; ALARM {}", alarm.code));
        let line = printable(&format!("{}{layer}{alarm}", status.state));
        if line != self.said && self.tell(&NotifyState::Status(&line)) {
            self.said = line;
        }
    }

    pub fn stopping(&mut self) {
        self.owed.push(NotifyState::Stopping);
        self.settle();
    }

    fn settle(&mut self) {
        let taken = self.owed.iter().take_while(|state| self.tell(state)).count();
        self.owed.drain(..taken);
    }

    fn tell(&self, state: &NotifyState) -> bool {
        let send = |Manager(socket, to): &Manager| socket.send_to_addr(format!("{state}\n").as_bytes(), to);
        self.manager.as_ref().is_none_or(|manager| send(manager).is_ok())
    }
}
