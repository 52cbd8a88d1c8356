//! A broker that stops and freezes but keeps its sessions, and a subscriber that has one.

use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::broker::Broker;
use crate::support::Process;

#[derive(Clone, Copy, PartialEq)]
pub enum Link {
    Up,
    /// It takes connections and bytes, and answers nothing.
    Frozen,
    Down,
}

pub struct Uplink {
    /// The `[mqtt]` section that names it.
    pub section: String,
    pub link: Link,
    broker: Process,
    subscriber: Process,
    folder: tempfile::TempDir,
}

fn serve(folder: &tempfile::TempDir) -> Process {
    let mut broker =
        Process::spawn(Command::new("/usr/sbin/mosquitto").args(["-c", "conf"]).current_dir(folder));
    broker.wait_for(" running");
    broker
}

impl Uplink {
    pub fn new() -> Self {
        let (folder, free) = (tempfile::tempdir().unwrap(), Broker::start());
        let (port, section) = (free.port, free.section());
        drop(free);
        // Started by root, it would otherwise become a user who cannot save its sessions here.
        let settings = "user root\npersistence true\nmax_queued_messages 0\nallow_anonymous true\n\
                        log_dest stderr\nlog_type error\nlog_type information\nlog_type subscribe";
        std::fs::write(folder.path().join("conf"), format!("{settings}\nlistener {port} 127.0.0.1\n"))
            .unwrap();
        let mut broker = serve(&folder);
        let args = format!("-h 127.0.0.1 -p {port} -q 1 -c -i plant -t layerloop/+/events");
        let subscriber = Process::spawn(Command::new("mosquitto_sub").args(args.split(' ')));
        broker.wait_for("layerloop/+/events");
        Self { section, link: Link::Up, broker, subscriber, folder }
    }

    /// Any state but `Up` is entered from `Up`. A broker that was killed would itself lose what it had taken.
    pub fn set(&mut self, link: Link) {
        match (std::mem::replace(&mut self.link, link), link) {
            (Link::Frozen, _) => self.broker.signal(Signal::SIGCONT),
            (Link::Down, _) => self.broker = serve(&self.folder),
            (Link::Up, Link::Frozen) => self.broker.signal(Signal::SIGSTOP),
            (Link::Up, Link::Down) => {
                self.broker.signal(Signal::SIGTERM);
                self.broker.exit();
            }
            (Link::Up, Link::Up) => {}
        }
    }

    pub fn next_event(&mut self) -> Value {
        serde_json::from_str(&self.subscriber.wait_for("\"seq\"")).unwrap()
    }
}
