//! How soon the plant's view shows a status and answers a key, with 200 simulated machines that each publish
//! once a second, beside the same with two. The times include tmux and the reading of its screen.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/e2e/broker.rs"]
mod broker;
#[path = "../../tests/e2e/fleet.rs"]
mod fleet;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/e2e/support.rs"]
mod support;

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use fleet::{Fleet, View};

const TRIALS: u32 = 60;

/// The median and the longest time from `act` until the screen passes its test.
fn time<T: Fn() -> bool>(act: impl Fn(u32) -> T) -> String {
    let trial = |trial| {
        // Uneven, so that the trials do not fall in step with the console's frames.
        std::thread::sleep(Duration::from_millis(u64::from(20 + trial * 37 % 150)));
        let (began, shown) = (Instant::now(), act(trial));
        support::eventually("the screen changes", shown);
        began.elapsed().as_millis()
    };
    let mut times_ms: Vec<u128> = (0..TRIALS).map(trial).collect();
    times_ms.sort_unstable();
    format!("median {} ms, longest {} ms", times_ms[times_ms.len() / 2], times_ms[times_ms.len() - 1])
}

fn measure(machines: usize) -> [String; 2] {
    let broker = broker::Broker::start();
    let (fleet, view) = (Fleet::connect(broker.port, machines), &View::open(&broker.url()));
    (0..machines).for_each(|machine| fleet.publish(machine, 1));
    support::eventually("the view is up", || view.shows(1, 1));
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for machine in (1..machines).cycle().take_while(|_| !done.load(Ordering::Relaxed)) {
                fleet.publish(machine, 2);
                std::thread::sleep(Duration::from_secs(1) / machines as u32);
            }
        });
        let status = time(|trial| {
            fleet.publish(0, 10 + trial);
            move || view.shows(0, 10 + trial)
        });
        // A second press takes the help away.
        let key = time(|trial| {
            view.press("?");
            move || view.screen().contains("Help") == (trial % 2 == 0)
        });
        done.store(true, Ordering::Relaxed);
        [status, key]
    })
}

fn main() {
    let (plant, pair) = (measure(200), measure(2));
    for (what, (plant, pair)) in ["a status", "a key"].iter().zip(plant.iter().zip(pair)) {
        println!(
            "The plant's view, {what} to the screen, 200 simulated machines | {plant} | 2 machines | {pair}"
        );
    }
}
