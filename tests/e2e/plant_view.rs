//! `console --broker`, with 200 simulated machines on one mosquitto.

use std::path::Path;
use std::time::Duration;

use serde_json::Value;

use crate::broker::Broker;
use crate::fleet::{Fleet, View, name};
use crate::support::{Ran, eventually, layerloop};

const MACHINES: usize = 200;

fn snapshot(broker: &Broker, flags: &str) -> Ran {
    layerloop(Path::new("/"), format!("console --broker {} {flags}", broker.url()).trim())
}

#[test]
fn a_snapshot_lists_every_machine_sets_junk_apart_and_sees_them_go_offline() {
    let mut broker = Broker::start();
    let fleet = Fleet::connect(broker.port, MACHINES);
    (0..MACHINES).for_each(|machine| fleet.publish(machine, machine as u32 / 2));
    let huge = "x".repeat(3 << 20);
    for (name, junk) in
        [("text", "\u{1b}[2J"), ("object", "{}"), ("state", r#"{"state":"\u001b[2J"}"#), ("huge", &huge)]
    {
        broker.publish(&format!("layerloop/{name}/status"), true, junk);
    }
    let all = |holds: &dyn Fn(usize, &Value) -> bool| {
        let plant = snapshot(&broker, "--json").json();
        plant["unreadable"].as_object().unwrap().len() == 4
            && (0..MACHINES).all(|machine| holds(machine, &plant["machines"][name(machine)]))
    };
    eventually("all are listed", || all(&|machine, status| status["build"]["layer"] == machine / 2));
    let text = snapshot(&broker, "").stdout;
    assert!(
        text.contains("layer 99 of 100") && text.contains("204 machines") && !text.contains('\u{1b}'),
        "{text}"
    );
    drop(fleet);
    eventually("all are offline", || all(&|_, status| status["state"] == "offline"));

    broker.stop();
    snapshot(&broker, "--json").assert_refused(1, &broker.url());
}

/// https://github.com/bytebeamio/rumqtt/issues/250
#[test]
fn the_screen_follows_the_plant_through_junk_and_a_restart_of_the_broker() {
    let mut broker = Broker::start();
    let (fleet, view) = (Fleet::connect(broker.port, MACHINES), View::open(&broker.url()));
    let shows = |machine: usize, layer: u32| {
        eventually(&format!("{} is at layer {layer}", name(machine)), || {
            (0..MACHINES).for_each(|machine| fleet.publish(machine, layer));
            std::thread::sleep(Duration::from_millis(200));
            view.shows(machine, layer)
        });
    };
    shows(0, 11);
    broker.publish("layerloop/cell-000/status", false, "junk");
    shows(0, 22);
    broker.stop();
    broker.resume();
    shows(0, 33);
    view.press("End");
    shows(MACHINES - 1, 44);
}
