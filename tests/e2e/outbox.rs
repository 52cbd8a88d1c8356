//! No event is lost on its way to the broker, whatever happens to the broker, the daemon or the store.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use layerloop::record::events_from;
use layerloop_api::{Client, Command, Reply, Request};
use nix::sys::signal::Signal;
use serde_json::json;

use crate::bed::Bed;
use crate::broker::{Broker, Message, Subscriber};
use crate::support::{Process, eventually};

/// Two events each time.
pub fn pause_and_resume(bed: &Bed, times: usize) {
    let mut client = Client::connect(&bed.path("state")).unwrap();
    for command in [Command::Pause, Command::Resume].into_iter().cycle().take(2 * times) {
        assert!(matches!(client.ask(&Request::Command(command)).unwrap(), Reply::Status(_)));
    }
}

fn bed_on(broker: &Broker, settings: &str) -> Bed {
    let bed = Bed::new();
    bed.edit(|text| text + &broker.section() + "max_retry_s = 0.2\n" + settings);
    bed
}

/// A journal of device messages with texts of these lengths, left by a daemon that had no broker.
fn leave_history(bed: &Bed, lengths: &[usize]) {
    let line = |(length, seq): (&usize, u64)| {
        let (time, text) = ("2026-01-01T00:00:00Z", "x".repeat(*length));
        format!(
            "{}\n",
            json!({ "seq": seq, "time": time, "event": "device_message", "device": "ir", "text": text })
        )
    };
    fs::create_dir_all(bed.path("state/journal")).unwrap();
    fs::write(
        bed.path("state/journal/000000000001.jsonl"),
        lengths.iter().zip(1..).map(line).collect::<String>(),
    )
    .unwrap();
}

fn last_seq(bed: &Bed) -> u64 {
    events_from(&bed.path("state"), 1).unwrap().last().unwrap().seq
}

/// Stops the daemon, and gives the events that arrived, by `seq`. A repeat must be the same to the byte.
fn stop(bed: &Bed, mut daemon: Process, subscriber: &mut Subscriber) -> BTreeMap<u64, Message> {
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0));
    let (mut events, last) = (BTreeMap::new(), last_seq(bed));
    for event in subscriber.until(|event| event.payload["seq"] == last) {
        let text = event.text.clone();
        let before = events.insert(event.payload["seq"].as_u64().unwrap(), event);
        assert!(before.is_none_or(|before| before.text == text), "{text}");
    }
    events
}

#[track_caller]
fn assert_as_recorded(events: &BTreeMap<u64, Message>, bed: &Bed, from_seq: u64) {
    let recorded = events_from(&bed.path("state"), from_seq).unwrap();
    let recorded: Vec<_> = recorded.map(|event| serde_json::to_string(&event).unwrap()).collect();
    assert_eq!(events.range(from_seq..).map(|(_, event)| event.text.clone()).collect::<Vec<_>>(), recorded);
}

fn await_delivery(bed: &Bed) {
    eventually("nothing waits", || {
        let link = &bed.status()["telemetry"];
        link["connected"] == true && link["waiting"] == 0
    });
}

/// The subscriber is there before the daemon can deliver.
fn bring_back(broker: &mut Broker, daemon: &Process) -> Subscriber {
    daemon.signal(Signal::SIGSTOP);
    broker.resume();
    let subscriber = broker.subscribe("layerloop/bed/events");
    daemon.signal(Signal::SIGCONT);
    subscriber
}

/// https://github.com/bytebeamio/rumqtt/issues/910
#[test]
fn thousands_of_events_for_a_frozen_broker_hold_up_nothing_and_outlive_a_kill() {
    let mut broker = Broker::with("allow_anonymous true\nmax_queued_messages 0");
    let bed = bed_on(&broker, "");
    let mut daemon = bed.run("--start");
    bed.await_heat();
    await_delivery(&bed);
    broker.process().signal(Signal::SIGSTOP);
    let first_held = last_seq(&bed) + 1;
    pause_and_resume(&bed, 1000);
    bed.await_heat();
    eventually("they all wait", || bed.status()["telemetry"]["waiting"].as_u64() >= Some(2000));
    daemon.signal(Signal::SIGKILL);
    daemon.exit();

    broker.stop();
    broker.resume();
    let mut subscriber = broker.subscribe("layerloop/bed/events");
    let mut daemon = bed.run("");
    daemon.wait_for("started");
    await_delivery(&bed);
    assert_as_recorded(&stop(&bed, daemon, &mut subscriber), &bed, first_held);
}

/// https://github.com/spacejam/sled/issues/1533
#[test]
fn after_a_kill_and_any_damage_to_the_store_the_daemon_starts_and_every_event_arrives() {
    fn noise(path: &Path) {
        fs::write(
            path,
            (0..70_000_u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect::<Vec<_>>(),
        )
        .unwrap();
    }
    let damages: [fn(&Path); 9] = [
        |_| {},
        |store| fs::remove_dir_all(store).unwrap(),
        |store| noise(&store.join("db")),
        |store| noise(&store.join("conf")),
        |store| noise(&store.join("snap.00000000000000FF")),
        |store| {
            let file = fs::File::options().write(true).open(store.join("db")).unwrap();
            file.set_len(file.metadata().unwrap().len().min(600) / 2).unwrap();
        },
        |store| {
            fs::remove_file(store.join("conf")).unwrap();
            nix::unistd::mkfifo(&store.join("conf"), nix::sys::stat::Mode::S_IRWXU).unwrap();
        },
        |store| {
            fs::remove_dir_all(store).unwrap();
            noise(store);
        },
        |store| fs::create_dir(store.with_extension("opening")).unwrap(),
    ];
    let mut broker = Broker::start();
    let bed = bed_on(&broker, "");
    broker.stop();
    for damage in damages {
        let mut daemon = bed.run("");
        daemon.wait_for("ir: ready");
        assert_eq!(bed.command("ctl ack").exit, 0);
        daemon.signal(Signal::SIGKILL);
        daemon.exit();
        damage(&bed.path("state/store"));
    }
    broker.resume();
    let mut subscriber = broker.subscribe("layerloop/bed/events");
    let mut daemon = bed.run("");
    daemon.wait_for("ir: ready");
    // The log is silent if the last kill came before the acknowledgement was stored, and the alarm still stands.
    assert!(bed.status()["alarms"].to_string().contains("The store could not be used"));
    assert_as_recorded(&stop(&bed, daemon, &mut subscriber), &bed, 1);
    assert!(bed.path("state/store.damaged").is_dir() && !bed.path("state/store.opening").exists());
}

/// https://github.com/spacejam/sled/issues/1410
#[test]
fn a_huge_store_is_never_read_and_losing_the_store_repeats_no_history() {
    let mut broker = Broker::start();
    let bed = bed_on(&broker, "");
    leave_history(&bed, &[10; 100]);
    let mut subscriber = broker.subscribe("layerloop/bed/events");
    let mut life = || {
        let mut daemon = bed.run("");
        daemon.wait_for("ir: ready");
        stop(&bed, daemon, &mut subscriber)
    };
    let first = life();
    let db = bed.path("state/store/db");
    fs::File::options().write(true).open(&db).unwrap().set_len(1 << 30).unwrap();
    let second = life();
    assert!(fs::metadata(&db).unwrap().len() < 1 << 20);
    assert_eq!(second.keys().next(), Some(&(first.len() as u64 + 1)));

    // Without the note of what was acknowledged, all is repeated, and to the byte.
    fs::write(bed.path("state/published.json"), "{").unwrap();
    let third = life();
    assert!(first.iter().chain(&second).all(|(seq, event)| third[seq].text == event.text));
}

/// https://github.com/thin-edge/thin-edge.io/issues/3083
#[test]
fn past_the_limit_the_oldest_events_are_given_up_with_an_alarm_and_the_gap_is_reported() {
    let mut broker = Broker::start();
    let bed = bed_on(&broker, "max_waiting_events = 20");
    leave_history(&bed, &[10; 100]);
    broker.stop();
    let mut daemon = bed.run("");
    daemon.wait_for("more than 20 events wait");
    daemon.signal(Signal::SIGKILL);
    daemon.exit();

    let mut daemon = bed.run("--start");
    bed.await_heat();
    eventually("the outbox is full", || bed.status()["telemetry"]["waiting"] == 20);
    let mut subscriber = bring_back(&mut broker, &daemon);
    daemon.wait_for("events were lost");
    let events = stop(&bed, daemon, &mut subscriber);
    let first = *events.keys().next().unwrap();
    let gaps: Vec<_> = events.values().filter(|event| event.is_event("events_lost")).collect();
    assert!(first > 80 && gaps.len() == 1, "{events:#?}");
    assert_eq!(
        [&gaps[0].payload["seqs"], &gaps[0].payload["count"]],
        [&json!([1, first - 1]), &json!(first - 1)]
    );
    assert_as_recorded(&events, &bed, first);
}

/// https://github.com/thin-edge/thin-edge.io/issues/3124
#[test]
fn an_event_too_large_for_us_or_for_the_broker_arrives_shortened_and_the_link_goes_on() {
    // The second limit is below the size of a status, too.
    for broker_limit in [4000, 700] {
        let mut broker = Broker::with(&format!("allow_anonymous true\nmax_packet_size {broker_limit}"));
        let bed = bed_on(&broker, "");
        leave_history(&bed, &[10, 300_000, 10, 20_000, 10]);
        let mut subscriber = broker.subscribe("layerloop/bed/events");
        let mut daemon = bed.run("--start");
        daemon.wait_for("are now shortened");
        await_delivery(&bed);
        broker.subscribe("layerloop/bed/status").until(|status| status.payload["state"] == "running");
        let events = stop(&bed, daemon, &mut subscriber);
        let shortened: Vec<_> =
            events.iter().filter(|(_, event)| event.payload["shortened"] == true).collect();
        assert_eq!(shortened.iter().map(|(seq, _)| **seq).collect::<Vec<_>>(), [2, 4]);
        assert!(shortened.iter().all(|(_, event)| event.is_event("device_message")));
        assert!(events.keys().copied().eq(1..=events.len() as u64));
    }
}

#[test]
fn a_frozen_broker_does_not_keep_the_daemon_from_stopping() {
    let mut broker = Broker::start();
    let bed = bed_on(&broker, "remote_commands = true\nsparkplug = { group = \"plant\" }");
    let mut daemon = bed.run("");
    daemon.wait_for("taking remote commands");
    await_delivery(&bed);
    broker.process().signal(Signal::SIGSTOP);
    daemon.signal(Signal::SIGTERM);
    assert_eq!(daemon.exit(), Some(0));
    let noted: serde_json::Value =
        serde_json::from_slice(&fs::read(bed.path("state/published.json")).unwrap()).unwrap();
    assert!(noted["settled"].as_u64() < noted["newest"].as_u64(), "{noted}");
}
