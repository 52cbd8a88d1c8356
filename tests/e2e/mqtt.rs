//! What a plant hears.

use nix::sys::signal::Signal;

use crate::broker::{Broker, Message};
use crate::support::Plant;

fn is_offline(message: &Message) -> bool {
    message.topic.ends_with("/status") && message.payload["online"] == false
}

#[test]
fn a_subscriber_gets_every_event_in_order_across_restarts() {
    let (mut broker, plant) = (Broker::start(), Plant::new(3));
    plant.edit(|text| text + &broker.section());
    let mut subscriber = broker.subscribe("layerloop/twin/#");
    let mut messages = Vec::new();
    for _ in 0..2 {
        assert_eq!(plant.run("--start --exit-when-done").exit(), Some(0));
        messages.extend(subscriber.until(is_offline));
    }

    let events: Vec<&Message> =
        messages.iter().filter(|message| message.topic == "layerloop/twin/events").collect();
    assert!(
        events.iter().zip(1..).all(|(event, seq)| event.payload["seq"] == seq && event.qos == 1),
        "{events:#?}"
    );
    assert!(events.iter().all(|event| event.payload["time"].is_string()));
    let count = |name: &str| events.iter().filter(|event| event.payload["event"] == name).count();
    assert_eq!([count("build_started"), count("layer_started"), count("build_finished")], [2, 6, 2]);
    let measured = |message: &Message| {
        message.topic == "layerloop/twin/metrics" && message.payload["values"]["layer"].is_u64()
    };
    assert!(messages.iter().any(measured));
}

#[test]
fn the_status_is_retained_and_the_last_will_marks_it_offline() {
    let (mut broker, plant) = (Broker::start(), Plant::new(3));
    plant.edit(|text| text + &broker.section());
    let mut early = broker.subscribe("layerloop/twin/status");
    let daemon = plant.run("");
    early.until(|message| message.payload["state"] == "idle");
    let first = broker.subscribe("layerloop/+/status").until(|_| true).remove(0);
    assert!(first.retained && first.payload["online"] == true, "{first:?}");

    daemon.signal(Signal::SIGKILL);
    early.until(is_offline);
    let last = broker.subscribe("layerloop/#").until(|_| true).remove(0);
    assert!(last.retained && last.payload["state"] == "offline", "{last:?}");
}

#[test]
fn a_build_runs_with_the_broker_away_and_its_events_follow_later() {
    let (mut broker, plant) = (Broker::start(), Plant::new(3));
    plant.edit(|text| text + &broker.section());
    broker.stop();
    let mut daemon = plant.run("--start");
    daemon.wait_for("build completed");
    // Frozen, so that it cannot deliver before the subscriber is there.
    daemon.signal(Signal::SIGSTOP);
    broker.resume();
    let mut subscriber = broker.subscribe("layerloop/twin/events");
    daemon.signal(Signal::SIGCONT);
    let events = subscriber.until(|message| message.payload["event"] == "build_finished");
    assert!(events.iter().zip(1..).all(|(event, seq)| event.payload["seq"] == seq), "{events:#?}");
}
