//! Pause, resume and abort over MQTT.

use jiff::{SignedDuration, Timestamp};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::bed::Bed;
use crate::broker::{Broker, Subscriber};
use crate::support::{Process, eventually};

const COMMANDS: &str = "layerloop/bed/commands";
const REPLIES: &str = "layerloop/bed/replies";

struct Remote {
    daemon: Process,
    replies: Subscriber,
    broker: Broker,
    bed: Bed,
    build: Value,
}

impl Remote {
    fn heating(args: &str) -> Self {
        let (mut broker, bed) = (Broker::start(), Bed::new());
        bed.edit(|text| text + &broker.section() + "remote_commands = true\nmax_command_age_s = 60");
        let (replies, mut daemon) = (broker.subscribe(REPLIES), bed.run(&format!("--start {args}")));
        daemon.wait_for("taking remote commands");
        bed.await_heat();
        Self { build: bed.status()["build"]["id"].clone(), daemon, replies, broker, bed }
    }

    fn order(&self, id: &str, command: &str, age_s: i64) -> Value {
        let time = Timestamp::now() - SignedDuration::from_secs(age_s);
        json!({ "id": id, "command": command, "build": self.build, "time": time })
    }

    /// Why it was refused, if it was.
    fn send(&mut self, order: &Value, retain: bool) -> Option<String> {
        self.broker.publish(COMMANDS, retain, &order.to_string());
        self.refusal(&order["id"])
    }

    fn refusal(&mut self, id: &Value) -> Option<String> {
        let reply = self.replies.until(|reply| reply.payload["id"] == *id).pop().unwrap().payload;
        assert_eq!(reply["obeyed"], reply["reason"].is_null());
        reply["reason"].as_str().map(String::from)
    }

    #[track_caller]
    fn obeys(&mut self, id: &str, command: &str) {
        assert_eq!(self.send(&self.order(id, command, 0), false), None);
    }
}

#[test]
fn a_build_is_paused_resumed_and_aborted_and_the_record_says_from_where() {
    let mut remote = Remote::heating("--exit-when-done");
    remote.obeys("1", "pause");
    remote.bed.await_code(0);
    remote.obeys("2", "resume");
    remote.bed.await_heat();
    remote.obeys("3", "abort");
    assert_eq!(remote.daemon.exit(), Some(1));
    remote.bed.assert_safe();
    let events = layerloop::record::events_from(&remote.bed.path("state"), 1).unwrap();
    let record: String = events.map(|event| event.kind.to_string() + "\n").collect();
    for words in ["paused: asked for over MQTT", "resume over MQTT, with id \"2\"", ": aborted over MQTT"] {
        assert!(record.contains(words), "{record}");
    }
}

#[test]
fn a_retained_stale_early_repeated_or_misdirected_command_is_answered_and_not_obeyed() {
    let mut remote = Remote::heating("");
    let pause = remote.order("first", "pause", 0);
    assert_eq!(remote.send(&pause, false), None);
    remote.obeys("second", "resume");
    let changed = |id: &str, key: &str, value: Value| {
        let mut order = remote.order(id, "abort", 0);
        order[key] = value;
        order
    };
    let cases = [
        (pause, false, "has been used"),
        (remote.order("a", "abort", 0), true, "retained"),
        (remote.order("b", "abort", 90), false, "stale"),
        (remote.order("c", "abort", -600), false, "future"),
        (changed("d", "build", json!("000009-other")), false, "another build"),
        (changed("e", "time", Value::Null), false, "not a command"),
        (remote.order("f", "start", 0), false, "not a command"),
        (json!([1, 2]), false, "not a command"),
    ];
    for (order, retain, why) in cases {
        let refusal = remote.send(&order, retain);
        assert!(refusal.as_ref().is_some_and(|refusal| refusal.contains(why)), "{order}: {refusal:?}");
    }
    assert_eq!(remote.bed.status()["state"], "running");

    // The next daemon finds the retained one, and a build that only an operator may touch.
    remote.daemon.signal(Signal::SIGKILL);
    remote.daemon.exit();
    remote.daemon = remote.bed.run("");
    assert!(remote.refusal(&json!("a")).unwrap().contains("retained"));
    remote.bed.command("ctl ack");
    for command in ["resume", "abort"] {
        assert!(remote.send(&remote.order(command, command, 0), false).unwrap().contains("only an operator"));
    }
    assert_eq!(remote.bed.status()["state"], "interrupted");
    remote.bed.assert_safe();
}

#[test]
fn commands_are_not_even_heard_unless_they_are_switched_on() {
    let (mut broker, bed) = (Broker::start(), Bed::new());
    bed.edit(|text| text + &broker.section() + "status_period_s = 0.2");
    let _daemon = bed.run("--start");
    bed.await_heat();
    let mut statuses = broker.subscribe("layerloop/bed/status");
    let (build, time) = (bed.status()["build"]["id"].clone(), Timestamp::now());
    broker.publish(
        COMMANDS,
        false,
        &json!({ "id": "1", "command": "abort", "build": build, "time": time }).to_string(),
    );
    let later = Timestamp::now() + SignedDuration::from_millis(300);
    let last = statuses
        .until(|status| status.payload["time"].as_str().unwrap().parse::<Timestamp>().unwrap() > later);
    assert_eq!(last.last().unwrap().payload["state"], "running");
    broker.process().signal(Signal::SIGTERM);
    broker.process().exit();
    assert!(!broker.process().log.contains("commands"));
}

/// https://github.com/bytebeamio/rumqtt/issues/250
#[test]
fn commands_are_heard_again_after_the_broker_restarts() {
    let mut remote = Remote::heating("");
    remote.broker.stop();
    remote.broker.resume();
    remote.daemon.wait_for("taking remote commands");
    remote.replies = remote.broker.subscribe(REPLIES);
    remote.obeys("1", "pause");
}

/// https://github.com/bytebeamio/rumqtt/issues/263
#[test]
fn more_replies_than_the_queue_holds_and_a_huge_retained_message_do_not_stop_the_listener() {
    let mut remote = Remote::heating("");
    remote.broker.publish(COMMANDS, true, &"x".repeat(2 << 20));
    remote.daemon.signal(Signal::SIGSTOP);
    remote.broker.publish(COMMANDS, false, &"junk\n".repeat(600));
    remote.daemon.signal(Signal::SIGCONT);
    remote.broker.publish(COMMANDS, false, &remote.order("1", "pause", 0).to_string());
    eventually("it is paused", || remote.bed.status()["state"] == "paused");

    remote.daemon.signal(Signal::SIGTERM);
    remote.daemon.exit();
    remote.daemon = remote.bed.run("");
    remote.daemon.wait_for("taking remote commands");
    assert_eq!(remote.send(&remote.order("2", "pause", 0), false).unwrap(), "no build is running");
}
