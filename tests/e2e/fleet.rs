//! Simulated machines that only publish a status, each on a connection of its own, and the plant's view of
//! them in a real terminal. The benchmark uses this too.

use std::process::Command;
use std::time::Duration;

use jiff::Timestamp;
use layerloop_api::{BuildStatus, State, Status};
use rumqttc::{AsyncClient, LastWill, MqttOptions, QoS};
use tokio::runtime::Runtime;

pub struct Fleet {
    clients: Vec<AsyncClient>,
    /// Dropping it cuts every connection, as a power failure would.
    _runtime: Runtime,
}

impl Fleet {
    /// They reconnect by themselves.
    pub fn connect(port: u16, machines: usize) -> Self {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
        let connect = |machine| {
            let mut options = MqttOptions::new(name(machine), "127.0.0.1", port);
            let will = r#"{"online":false,"state":"offline"}"#;
            options.set_last_will(LastWill::new(topic(machine), will, QoS::AtLeastOnce, true));
            let (client, mut connection) = AsyncClient::new(options, 16);
            runtime.spawn(async move {
                loop {
                    if connection.poll().await.is_err() {
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                }
            });
            client
        };
        Self { clients: (0..machines).map(connect).collect(), _runtime: runtime }
    }

    /// A layer is one percent. Left out if the machine is behind with its messages.
    pub fn publish(&self, machine: usize, layer: u32) {
        let progress_percent = f64::from(layer);
        let build = BuildStatus {
            job: "wall.gcode".into(),
            layer,
            layers: 100,
            progress_percent,
            ..Default::default()
        };
        let status = Status {
            version: layerloop_api::VERSION,
            machine: name(machine),
            online: true,
            time: Timestamp::now(),
            simulated: true,
            state: State::Printing,
            // Brings it to about the size of a real status.
            job: Some("x".repeat(900)),
            build: Some(build),
            ..Status::default()
        };
        let payload = serde_json::to_vec(&status).unwrap();
        let _ = self.clients[machine].try_publish(topic(machine), QoS::AtLeastOnce, true, payload);
    }
}

pub fn name(machine: usize) -> String {
    format!("cell-{machine:03}")
}

fn topic(machine: usize) -> String {
    format!("layerloop/{}/status", name(machine))
}

/// `console --broker` in a tmux server of its own.
pub struct View(tempfile::TempDir);

impl View {
    pub fn open(url: &str) -> Self {
        let view = Self(tempfile::tempdir().unwrap());
        let console = [env!("CARGO_BIN_EXE_layerloop"), "console", "--broker", url];
        view.tmux(&[&["new-session", "-d", "-x", "120", "-y", "40"][..], &console].concat());
        view
    }

    pub fn screen(&self) -> String {
        self.tmux(&["capture-pane", "-p"])
    }

    pub fn shows(&self, machine: usize, percent: u32) -> bool {
        let progress = format!("{percent}%");
        self.screen()
            .lines()
            .any(|line| line.contains(&name(machine)) && line.replace(" %", "%").contains(&progress))
    }

    pub fn press(&self, key: &str) {
        self.tmux(&["send-keys", key]);
    }

    fn tmux(&self, args: &[&str]) -> String {
        let mut command = Command::new("tmux");
        command.args(["-u", "-f", "/dev/null", "-S"]).arg(self.0.path().join("tmux")).args(args);
        String::from_utf8(command.output().unwrap().stdout).unwrap()
    }
}

impl Drop for View {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}
