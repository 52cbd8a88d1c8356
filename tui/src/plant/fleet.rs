//! What is known of each machine, and how far it can be trusted.
//!
//! Ages run on the console's own clock from a message's arrival, since a machine's date may be wrong.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use layerloop_api::{AlarmState, Priority, State, Status};

use super::PlantNews;

/// A machine is old once it has missed this many of its own periods.
const MISSED_PERIODS: u32 = 3;
const LEAST_PATIENCE: Duration = Duration::from_secs(5);
/// Until a machine's period is known.
const FIRST_PATIENCE: Duration = Duration::from_secs(30);
const GAPS_KEPT: usize = 8;

/// One moment on both of the console's clocks.
#[derive(Clone, Copy)]
pub struct Now {
    pub instant: Instant,
    pub date: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contact {
    Live,
    /// Only the broker's stored status has come, which may be of any age.
    Stored,
    Silent,
    Offline,
    Unreadable,
}

/// In the order of the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// Tripped, interrupted, or out of contact in mid build.
    Urgent,
    /// An alarm that nobody has acknowledged, a failed build or a pause.
    Troubled,
    Offline,
    Old,
    Building,
    Idle,
}

#[derive(Default)]
pub struct Machine {
    /// The last status that had anything to say. A last will has not, and leaves it in place.
    pub status: Box<Status>,
    pub offline: bool,
    pub unreadable: Option<String>,
    /// How far its date was ahead of ours in its last live status.
    pub clock_ahead_s: Option<f64>,
    /// When `status` arrived, unless it was a stored one.
    heard_at: Option<Instant>,
    gaps: VecDeque<Duration>,
}

impl Machine {
    fn take(&mut self, status: Box<Status>, retained: bool, now: Now) {
        let was_offline =
            std::mem::replace(&mut self.offline, !status.online || status.state == State::Offline);
        self.unreadable = None;
        let is_dated = status.time != Timestamp::default();
        // After a reconnection the broker repeats what we have.
        if self.offline && !is_dated || retained && is_dated && status.time == self.status.time {
            return;
        }
        if let Some(heard_at) = self.heard_at.filter(|_| !retained && !was_offline) {
            self.gaps.push_front(now.instant.saturating_duration_since(heard_at));
            self.gaps.truncate(GAPS_KEPT);
        }
        self.heard_at = (!retained).then_some(now.instant);
        if !retained && is_dated {
            self.clock_ahead_s = Some(status.time.duration_since(now.date).as_secs_f64());
        }
        self.status = status;
    }

    /// The second longest of the recent gaps: changes of state make short ones, and an outage one long one.
    fn period(&self) -> Option<Duration> {
        let mut gaps = Vec::from(self.gaps.clone());
        gaps.sort();
        gaps.into_iter().nth_back(1)
    }

    fn patience(&self) -> Duration {
        self.period().map_or(FIRST_PATIENCE, |period| (period * MISSED_PERIODS).max(LEAST_PATIENCE))
    }

    /// Seconds since its status arrived, unless that was a stored one.
    pub fn silence_s(&self, now: Now) -> Option<f64> {
        Some(now.instant.saturating_duration_since(self.heard_at?).as_secs_f64())
    }

    /// A stored status's age by its own date, unless that is missing or in our future.
    pub fn claimed_age_s(&self, now: Now) -> Option<f64> {
        let age_s =
            now.date.duration_since(self.status.time).as_secs_f64() + self.clock_ahead_s.unwrap_or(0.0);
        (self.status.time != Timestamp::default() && age_s > -1.0).then_some(age_s)
    }

    pub fn contact(&self, now: Now) -> Contact {
        match self.silence_s(now) {
            _ if self.unreadable.is_some() => Contact::Unreadable,
            _ if self.offline => Contact::Offline,
            None => Contact::Stored,
            Some(silence_s) if silence_s > self.patience().as_secs_f64() => Contact::Silent,
            Some(_) => Contact::Live,
        }
    }

    pub fn standing(&self, now: Now) -> Standing {
        let (state, contact) = (self.status.state, self.contact(now));
        let active = self.status.alarms.iter().filter(|alarm| alarm.state == AlarmState::Active);
        match (active.map(|alarm| alarm.priority).max(), state, contact) {
            (Some(Priority::Critical), ..) | (_, State::Interrupted, _) => Standing::Urgent,
            (.., Contact::Offline) if state.is_building() => Standing::Urgent,
            // One whose period is not yet known may merely be slow.
            (.., Contact::Silent) if state.is_building() && self.period().is_some() => Standing::Urgent,
            (Some(_), ..) | (_, State::Failed | State::Paused, _) | (.., Contact::Unreadable) => {
                Standing::Troubled
            }
            (.., Contact::Offline) => Standing::Offline,
            (.., Contact::Silent | Contact::Stored) => Standing::Old,
            _ if state.is_building() => Standing::Building,
            _ => Standing::Idle,
        }
    }
}

#[derive(Default)]
pub struct Fleet {
    pub machines: BTreeMap<String, Machine>,
    pub connected: bool,
    /// Why the broker cannot be reached, and since when.
    pub fault: Option<(String, Instant)>,
}

impl Fleet {
    pub fn take(&mut self, news: PlantNews, now: Now) {
        match news {
            PlantNews::Link { connected, detail } => {
                let since = self.fault.take().map_or(now.instant, |(_, since)| since);
                (self.connected, self.fault) = (connected, (!connected).then_some((detail, since)));
            }
            PlantNews::Machine { name, status, retained } => {
                self.machines.entry(name).or_default().take(status, retained, now);
            }
            PlantNews::Unreadable { name, why } => {
                self.machines.entry(name).or_default().unreadable = Some(why)
            }
            PlantNews::Gone { name } => drop(self.machines.remove(&name)),
        }
    }
}
