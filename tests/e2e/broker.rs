//! Debian's mosquitto on loopback, and its own client as the plant's subscriber.

use std::io::Write;
use std::net::TcpListener;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::Process;

pub struct Broker {
    pub port: u16,
    /// Lines for its configuration.
    rules: String,
    process: Option<Process>,
    folder: tempfile::TempDir,
}

impl Broker {
    pub fn start() -> Self {
        Self::with("allow_anonymous true")
    }

    pub fn with(rules: &str) -> Self {
        let mut broker =
            Self { port: 0, rules: rules.into(), process: None, folder: tempfile::tempdir().unwrap() };
        // Another test may take the port between our finding it free and mosquitto binding it.
        for _ in 0..10 {
            broker.port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
            if broker.try_resume() {
                return broker;
            }
        }
        panic!("mosquitto does not start");
    }

    pub fn stop(&mut self) {
        self.process = None;
    }

    pub fn resume(&mut self) {
        assert!(self.try_resume(), "mosquitto does not start again");
    }

    fn try_resume(&mut self) -> bool {
        let config = self.folder.path().join("mosquitto.conf");
        let logs =
            "log_dest stderr\nlog_type error\nlog_type information\nlog_type notice\nlog_type subscribe";
        // Started by root, it would change to a user who cannot read a test's files.
        let text = format!("user root\nlistener {} 127.0.0.1\n{}\n{logs}\n", self.port, self.rules);
        std::fs::write(&config, text).unwrap();
        let process =
            self.process.insert(Process::spawn(Command::new("/usr/sbin/mosquitto").arg("-c").arg(config)));
        process.next_line_with(" running").is_some()
    }

    pub fn process(&mut self) -> &mut Process {
        self.process.as_mut().unwrap()
    }

    pub fn url(&self) -> String {
        format!("mqtt://127.0.0.1:{}", self.port)
    }

    /// One message for each line.
    pub fn publish(&self, topic: &str, retain: bool, lines: &str) {
        let mut command = Command::new("mosquitto_pub");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-q", "1", "-t", topic]);
        let source = match lines.lines().count() {
            0 => "-n",
            1 => "-s",
            _ => "-l",
        };
        let mut child =
            command.arg(source).args(retain.then_some("-r")).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
        assert!(child.wait().unwrap().success());
    }

    /// The `[mqtt]` section that names it.
    pub fn section(&self) -> String {
        format!("\n[mqtt]\nurl = \"{}\"\n", self.url())
    }

    pub fn subscribe(&mut self, filter: &str) -> Subscriber {
        let args =
            ["-h", "127.0.0.1", "-p", &self.port.to_string(), "-q", "1", "-F", "%t %q %r %p", "-t", filter];
        let subscriber = Subscriber(Process::spawn(Command::new("mosquitto_sub").args(args)));
        self.process().wait_for(filter);
        subscriber
    }
}

pub struct Subscriber(Process);

#[derive(Debug)]
pub struct Message {
    pub topic: String,
    pub qos: u8,
    pub retained: bool,
    pub payload: Value,
    pub text: String,
}

impl Message {
    pub fn is_offline(&self) -> bool {
        self.topic.ends_with("/status") && self.payload["online"] == false
    }

    pub fn is_event(&self, name: &str) -> bool {
        self.topic.ends_with("/events") && self.payload["event"] == name
    }
}

impl Subscriber {
    /// Every message up to and including the first that is `last`.
    pub fn until(&mut self, last: impl Fn(&Message) -> bool) -> Vec<Message> {
        let mut messages = Vec::new();
        while !messages.last().is_some_and(&last) {
            let line = self.0.wait_for("layerloop/");
            let [topic, qos, retained, payload] = line.splitn(4, ' ').collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            messages.push(Message {
                topic: topic.into(),
                qos: qos.parse().unwrap(),
                retained: retained == "1",
                payload: serde_json::from_str(payload).unwrap(),
                text: payload.into(),
            });
        }
        messages
    }
}
