//! The past: the events heard so far, and the daemon's stored builds.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop_api::{Alarm, BuildSummary, Event, EventKind, Reply, Request};

const LOG_LENGTH: usize = 1000;
const MOST_CLEARED: usize = 50;
pub const MOST_BUILDS: usize = 200;
/// Listing builds reads the daemon's disk, so it is not part of every poll.
const LIST_EVERY: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Log {
    pub events: VecDeque<Event>,
    /// Newest first, with the time of clearing. They outlast their events, which layers soon push out.
    pub cleared: VecDeque<(Timestamp, Alarm)>,
    pub unreadable: bool,
    /// How many of the newest events are scrolled out of sight.
    pub newer: usize,
}

impl Log {
    pub fn extend(&mut self, mut events: Vec<Event>) {
        // After a reconnection the daemon repeats its recent events. One that lost its state uses a `seq` again.
        events.retain(|new| !self.events.iter().any(|old| (old.seq, old.time) == (new.seq, new.time)));
        for event in &events {
            if let EventKind::AlarmCleared(alarm) = &event.kind {
                self.cleared.push_front((event.time, alarm.clone()));
            }
        }
        self.cleared.truncate(MOST_CLEARED);
        if self.newer > 0 {
            self.newer += events.len();
        }
        self.events.extend(events);
        self.events.drain(..self.events.len().saturating_sub(LOG_LENGTH));
        self.scroll(0);
    }

    pub fn scroll(&mut self, rows_down: isize) {
        self.newer = self.newer.saturating_add_signed(-rows_down).min(self.events.len().saturating_sub(1));
    }
}

#[derive(Default)]
pub struct Builds {
    /// Newest first, or why they were not listed; none until the daemon has answered.
    pub listed: Option<Result<Vec<BuildSummary>, String>>,
    listed_at: Option<Instant>,
    asking: bool,
}

impl Builds {
    /// The request that renews the list, when one is due.
    pub fn renew(&mut self, now: Instant) -> Option<Request> {
        let is_due = !self.asking && self.listed_at.is_none_or(|at| now >= at + LIST_EVERY);
        self.asking |= is_due;
        is_due.then_some(Request::Builds { most: MOST_BUILDS })
    }

    pub fn expire(&mut self) {
        self.listed_at = None;
    }

    pub fn fill(&mut self, reply: Result<Reply, String>, now: Instant) {
        (self.listed_at, self.asking) = (Some(now), false);
        self.listed = Some(match reply {
            Ok(Reply::Builds(builds)) => Ok(builds),
            Ok(Reply::Refused { reason, .. }) | Err(reason) => Err(reason),
            Ok(_) => Err("the daemon gave no list of builds".into()),
        });
    }
}
