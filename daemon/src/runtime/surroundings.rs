//! Watches what no device reports: the trip file that `safe` leaves, and the system's date.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop_api::EventKind;

use super::{Mailbox, Message};
use crate::engine::Input;
use crate::record::TripFile;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Time services slew by far less than this between two looks.
const LEAST_STEP_S: f64 = 2.0;

pub async fn watch(trip: TripFile, mailbox: Mailbox) {
    let read = || (Instant::now(), Timestamp::now(), Instant::now());
    let mut last = read();
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let now = read();
        // The date was read between two monotonic times, and a stall there is no step.
        let dated_s = now.1.duration_since(last.1).as_secs_f64();
        let by_s = dated_s - dated_s.clamp((now.0 - last.2).as_secs_f64(), (now.2 - last.0).as_secs_f64());
        if by_s.abs() > LEAST_STEP_S {
            mailbox.post(Input::Event(EventKind::ClockStepped { by_s }));
        }
        last = now;
        if trip.is_set() {
            mailbox.send(Message::TripFileSeen);
        }
    }
}
