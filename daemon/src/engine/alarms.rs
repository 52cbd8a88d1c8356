//! The alarms that stand, and how they come and go.

use std::collections::BTreeMap;

use jiff::Timestamp;
use layerloop_api::{Alarm, AlarmState, EventKind, Priority};

use crate::loops::Condition;

/// A fault that is back within this time is flapping, and its alarm then outlasts such gaps.
const FLAP_S: f64 = 600.0;

type Key = (String, Option<String>);

/// How a fault has behaved. It is kept after its alarm has cleared.
#[derive(Default)]
struct History {
    /// When it last ended, unless it is present.
    gone_s: Option<f64>,
    /// Twice its longest recent gap.
    quiet_s: f64,
}

#[derive(Default)]
pub struct Alarms {
    standing: Vec<Alarm>,
    histories: BTreeMap<Key, History>,
    least_quiet_s: f64,
}

fn key(alarm: &Alarm) -> Key {
    (alarm.code.clone(), alarm.device.clone())
}

fn cleared(alarm: Alarm) -> EventKind {
    EventKind::AlarmCleared(Alarm { state: AlarmState::Cleared, ..alarm })
}

impl Alarms {
    /// Of the alarms that stood when the last daemon ended, the latched ones stand on. The rest are cleared,
    /// and come back if their faults do.
    pub fn restore(stood: Vec<Alarm>, least_quiet_s: f64) -> (Self, Vec<EventKind>) {
        let (standing, passing): (Vec<_>, Vec<_>) =
            stood.into_iter().partition(|alarm| alarm.latched && alarm.state == AlarmState::Active);
        (
            Self { standing, histories: BTreeMap::new(), least_quiet_s },
            passing.into_iter().map(cleared).collect(),
        )
    }

    /// Most urgent first.
    pub fn standing(&self) -> Vec<Alarm> {
        let mut alarms = self.standing.clone();
        alarms.sort_by_key(|alarm| (alarm.state != AlarmState::Active, std::cmp::Reverse(alarm.priority)));
        alarms
    }

    pub fn trips(&self) -> impl Iterator<Item = &Alarm> {
        self.standing.iter().filter(|alarm| alarm.is_trip())
    }

    /// A fault whose alarm already stands is no new alarm, unless it has become more urgent.
    pub fn raise(&mut self, condition: Condition, latched: bool, now_s: f64) -> Option<EventKind> {
        let Condition { code, device, priority, message, action, check, reading, since_s } = condition;
        let alarm = Alarm {
            code: code.into(),
            device,
            priority,
            state: AlarmState::Active,
            message,
            action,
            check,
            raised_at: Timestamp::now(),
            reading: reading.filter(|reading| reading.value.is_finite()),
            detected_after_s: since_s.map(|since_s| (now_s - since_s).max(0.0)),
            latched: latched || priority == Priority::Critical,
            repeats: 0,
        };
        let history = self.histories.entry(key(&alarm)).or_default();
        let gap_s = history.gone_s.take().map(|gone_s| now_s - gone_s);
        if let Some(gap_s) = gap_s {
            history.quiet_s = if gap_s < FLAP_S { history.quiet_s.max(2.0 * gap_s) } else { 0.0 };
        }
        match self.standing.iter_mut().find(|old| key(old) == key(&alarm)) {
            Some(old) if old.priority >= priority => {
                old.repeats = old.repeats.saturating_add(u32::from(gap_s.is_some()));
                // A trip keeps the words of its first cause.
                if old.priority != Priority::Critical {
                    (old.message, old.action, old.check) = (alarm.message, alarm.action, alarm.check);
                    old.reading = alarm.reading;
                }
                return None;
            }
            Some(old) => *old = alarm.clone(),
            None => self.standing.push(alarm.clone()),
        }
        Some(EventKind::AlarmRaised(alarm))
    }

    /// The fault has ended. Its alarm clears once it has stayed away, unless it is latched.
    pub fn end(&mut self, code: &str, device: Option<&str>, now_s: f64) {
        if let Some(history) = self.histories.get_mut(&(code.into(), device.map(String::from))) {
            history.gone_s.get_or_insert(now_s);
        }
    }

    /// Clears an alarm at once, on proof that it no longer applies.
    pub fn withdraw(&mut self, code: &str, device: Option<&str>) -> Option<EventKind> {
        let index =
            self.standing.iter().position(|alarm| alarm.code == code && alarm.device.as_deref() == device)?;
        Some(cleared(self.standing.remove(index)))
    }

    pub fn deadline_s(&self) -> f64 {
        self.standing.iter().filter_map(|alarm| self.clears_s(alarm)).fold(f64::INFINITY, f64::min)
    }

    pub fn advance(&mut self, now_s: f64) -> Vec<EventKind> {
        let mut events = Vec::new();
        while let Some(index) =
            self.standing.iter().position(|alarm| self.clears_s(alarm).is_some_and(|at_s| at_s <= now_s))
        {
            events.push(cleared(self.standing.remove(index)));
        }
        events
    }

    fn clears_s(&self, alarm: &Alarm) -> Option<f64> {
        let history = self.histories.get(&key(alarm)).filter(|_| !alarm.latched)?;
        Some(history.gone_s? + history.quiet_s.max(self.least_quiet_s))
    }

    pub fn acknowledge(&mut self) -> Vec<EventKind> {
        let mut events = Vec::new();
        for alarm in self.standing.iter_mut().filter(|alarm| alarm.state == AlarmState::Active) {
            alarm.state = AlarmState::Acknowledged;
            events.push(EventKind::AlarmAcknowledged(alarm.clone()));
        }
        events.extend(self.standing.extract_if(.., |alarm| alarm.latched).map(cleared));
        events
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fault(priority: Priority) -> Condition {
        Condition { code: "fault", priority, ..Condition::default() }
    }

    /// The alarms raised and cleared while a fault comes for a second after each gap, and in the hour after.
    fn flap(gap_s: u32, times: u32) -> [usize; 2] {
        let mut alarms = Alarms::restore(Vec::new(), 3.0).0;
        let mut counts = [0; 2];
        for second in 0..times * (gap_s + 1) + 3600 {
            if second % (gap_s + 1) == 0 && second < times * (gap_s + 1) {
                counts[0] += alarms.raise(fault(Priority::High), false, second.into()).iter().count();
            } else {
                alarms.end("fault", None, second.into());
            }
            counts[1] += alarms.advance(second.into()).len();
        }
        counts
    }

    #[test]
    fn a_flapping_fault_is_one_alarm_and_a_slow_one_two() {
        assert_eq!(flap(2, 500), [1, 1]);
        assert_eq!(flap(100, 50), [2, 2]);
        assert_eq!(flap(1000, 3), [3, 3]);
    }

    #[test]
    fn a_trip_outlasts_its_fault_and_a_restart_until_it_is_acknowledged() {
        let mut alarms = Alarms::default();
        alarms.raise(fault(Priority::Critical), false, 0.0);
        alarms.raise(Condition { code: "other", ..fault(Priority::High) }, false, 0.0);
        alarms.end("fault", None, 1.0);
        assert!(alarms.advance(1e6).is_empty());
        let (mut alarms, events) = Alarms::restore(alarms.standing(), 3.0);
        assert!(matches!(&events[..], [EventKind::AlarmCleared(alarm)] if alarm.code == "other"));
        assert_eq!(alarms.trips().count(), 1);
        assert_eq!(alarms.acknowledge().len(), 2);
        assert!(alarms.standing().is_empty());
    }

    #[test]
    fn an_acknowledged_alarm_stands_while_its_fault_does_and_wakes_if_that_gets_worse() {
        let mut alarms = Alarms::default();
        alarms.raise(fault(Priority::High), false, 0.0);
        alarms.acknowledge();
        assert_eq!(alarms.raise(fault(Priority::High), false, 1.0), None);
        assert_eq!(alarms.standing()[0].state, AlarmState::Acknowledged);
        assert!(alarms.raise(fault(Priority::Critical), false, 2.0).is_some());
        assert!(alarms.standing()[0].is_trip());
    }
}
