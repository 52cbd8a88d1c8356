//! What a plant hears.

use nix::sys::signal::Signal;

use crate::bed::Bed;
use crate::broker::{Broker, Message};
use crate::support::Plant;

#[test]
fn a_subscriber_gets_every_event_in_order_across_restarts() {
    let (mut broker, plant) = (Broker::start(), Plant::new(3));
    plant.edit(|text| text + &broker.section());
    let mut subscriber = broker.subscribe("layerloop/twin/#");
    let mut messages = Vec::new();
    for _ in 0..2 {
        assert_eq!(plant.run("--start --exit-when-done").exit(), Some(0));
        messages.extend(subscriber.until(Message::is_offline));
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
        message.topic == "layerloop/twin/metrics" && message.payload["values"]["layer"].is_number()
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
    early.until(Message::is_offline);
    let last = broker.subscribe("layerloop/#").until(|_| true).remove(0);
    assert!(last.retained && last.payload["state"] == "offline", "{last:?}");
    assert!(last.payload["machine"] == "twin" && last.payload["simulated"] == true, "{last:?}");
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

#[test]
fn metrics_hold_the_outputs_and_a_burst_of_changes_does_not_hurry_them() {
    let (mut broker, bed) = (Broker::start(), Bed::new());
    bed.edit(|text| text + &broker.section() + "metrics_period_s = 0.3\nstatus_period_s = 3600");
    let mut subscriber = broker.subscribe("layerloop/bed/#");
    let began = std::time::Instant::now();
    let mut daemon = bed.run("--start");
    let heating = |message: &Message| message.payload["values"]["heaters.channel1_v"].as_f64() > Some(4.4);
    let mut messages = subscriber.until(heating);
    crate::outbox::pause_and_resume(&bed, 300);
    daemon.signal(Signal::SIGTERM);
    messages.extend(subscriber.until(Message::is_offline));
    assert_eq!(daemon.exit(), Some(0));

    let count = |name: &str| messages.iter().filter(|message| message.topic.ends_with(name)).count() as f64;
    let elapsed_s = began.elapsed().as_secs_f64();
    assert!(count("/events") > 600.0);
    assert!(count("/metrics") <= 1.0 + elapsed_s / 0.3 && count("/status") <= 2.0 + elapsed_s / 0.2);
}
