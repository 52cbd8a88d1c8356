//! Watches what no device reports: the state folder, the trip file that `safe` leaves there, and the system's date.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop_api::{EventKind, Priority};

use super::{Mailbox, Message};
use crate::engine::Input;
use crate::loops::Condition;
use crate::record::{StateLock, TripFile};

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// Time services slew by far less than this between two looks.
const LEAST_STEP_S: f64 = 2.0;

pub async fn watch(lock: Arc<StateLock>, trip: TripFile, mailbox: Mailbox) {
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
        if lock.is_lost() {
            mailbox.post(Input::Raise(Condition {
                code: "state_folder_lost",
                priority: Priority::Critical,
                message: "The state folder has been removed or replaced, so no command can reach this daemon"
                    .into(),
                check: "Find out what removed it, then start the daemon again".into(),
                ..Condition::default()
            }));
            return mailbox.post(Input::Shutdown("the state folder is gone".into()));
        }
        if trip.is_set() {
            mailbox.send(Message::TripFileSeen);
        }
    }
}
