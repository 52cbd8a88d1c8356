//! Sparkplug B, as pysparkplug reads it.

use std::io::Write;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::bed::Bed;
use crate::broker::{Broker, Message};
use crate::support::{Process, needs, repository};

struct Host {
    process: Process,
    /// The `seq` that is due, while the node is alive.
    due: Option<u64>,
}

impl Host {
    /// Checks the order of every message on the way, which pysparkplug does not.
    fn until(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            let line = self.process.wait_for("");
            let heard: Value = serde_json::from_str(&line).expect(&line);
            let (seq, qos) = match heard["type"].as_str().unwrap() {
                "NBIRTH" => (Some(0), 0),
                "NDATA" => (Some(self.due.expect("data came before a birth")), 0),
                _ => (None, 1),
            };
            assert!(heard["seq"] == json!(seq) && heard["qos"] == qos, "{heard}");
            self.due = seq.map(|seq| (seq + 1) % 256);
            if wanted(&heard) {
                return heard;
            }
        }
    }

    fn next(&mut self, kind: &str) -> Value {
        self.until(|heard| heard["type"] == kind)
    }

    fn ask_for_rebirth(&mut self) {
        writeln!(self.process.child.stdin.as_ref().unwrap()).unwrap();
    }
}

/// https://github.com/eclipse-sparkplug/sparkplug/issues/199
#[test]
fn a_rebirth_keeps_bd_seq_and_restarts_seq_and_each_connection_dies_under_its_own_bd_seq() {
    let Some(python) = needs("LAYERLOOP_PYTHON", "reading Sparkplug with pysparkplug") else { return };
    let (mut broker, bed) = (Broker::start(), Bed::new());
    bed.edit(|text| text + &broker.section() + "metrics_period_s = 0.05\nsparkplug = { group = \"plant\" }");
    let mut command = Command::new(python);
    command.arg(repository().join("tests/peers/sparkplug_host.py")).stdin(Stdio::piped());
    let process = Process::spawn(command.args([&broker.port.to_string(), "plant", "bed"]));
    let mut host = Host { process, due: None };
    broker.process().wait_for("NDEATH");

    let mut daemon = bed.run("");
    let birth = host.next("NBIRTH");
    let listed = |name: &str| json!([birth["types"][name], birth["values"][name]]);
    assert_eq!(listed("bdSeq"), json!(["INT64", 0]));
    assert_eq!(listed("Node Control/Rebirth"), json!(["BOOLEAN", false]));
    assert_eq!(listed("state"), json!(["STRING", "idle"]));
    bed.command("ctl start");
    host.until(|heard| heard["values"]["heaters.channel0_v"].as_f64() > Some(4.4));
    host.until(|heard| heard["seq"] == 10);
    host.ask_for_rebirth();
    let again = host.next("NBIRTH");
    assert!(again["values"]["bdSeq"] == 0 && again["values"]["state"] == "running", "{again}");

    // A command too large to read ends the connection, but only once, though it is retained.
    broker.publish("spBv1.0/plant/NCMD/bed", true, &"x".repeat(2 << 20));
    assert_eq!(host.next("NDEATH")["values"]["bdSeq"], 0);
    assert_eq!(host.next("NBIRTH")["values"]["bdSeq"], 1);
    host.until(|heard| heard["seq"] == 5);
    daemon.signal(Signal::SIGTERM);
    assert_eq!(host.next("NDEATH")["values"]["bdSeq"], 1);
    daemon.exit();

    // A kill sets off both wills.
    let daemon = bed.run("");
    let mut statuses = broker.subscribe("layerloop/bed/status");
    statuses.until(|status| status.payload["online"] == true);
    let birth = host.next("NBIRTH");
    daemon.signal(Signal::SIGKILL);
    assert_eq!(host.next("NDEATH")["values"]["bdSeq"], birth["values"]["bdSeq"]);
    statuses.until(Message::is_offline);
}
