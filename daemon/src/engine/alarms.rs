//! The alarms that stand, and how they come and go.

use jiff::Timestamp;
use layerloop_api::{Alarm, AlarmState, EventKind, Priority};

use crate::loops::Condition;

#[derive(Default)]
pub struct Alarms(Vec<Alarm>);

impl Alarms {
    /// Most urgent first.
    pub fn standing(&self) -> Vec<Alarm> {
        let mut alarms = self.0.clone();
        alarms.sort_by_key(|alarm| (alarm.state != AlarmState::Active, std::cmp::Reverse(alarm.priority)));
        alarms
    }

    /// A critical alarm that nobody has acknowledged.
    pub fn trip(&self) -> Option<&Alarm> {
        self.0.iter().find(|alarm| alarm.priority == Priority::Critical && alarm.state == AlarmState::Active)
    }

    /// A condition that already stands only has its words brought up to date.
    pub fn raise(&mut self, condition: Condition, now: Timestamp) -> Option<EventKind> {
        let Condition { code, device, priority, message, action, check } = condition;
        let alarm = Alarm {
            code: code.into(),
            device,
            priority,
            state: AlarmState::Active,
            message,
            action,
            check,
            raised_at: now,
        };
        match self.find(code, alarm.device.as_deref()) {
            Some(index) if self.0[index].priority >= priority => {
                let old = &mut self.0[index];
                *old = Alarm { priority: old.priority, state: old.state, raised_at: old.raised_at, ..alarm };
                return None;
            }
            Some(index) => self.0[index] = alarm.clone(),
            None => self.0.push(alarm.clone()),
        }
        Some(EventKind::AlarmRaised(alarm))
    }

    /// A critical alarm outlasts its condition: only acknowledging ends it.
    pub fn clear(&mut self, code: &str, device: Option<&str>) -> Option<EventKind> {
        let index = self.find(code, device).filter(|index| self.0[*index].priority != Priority::Critical)?;
        Some(EventKind::AlarmCleared(Alarm { state: AlarmState::Cleared, ..self.0.remove(index) }))
    }

    pub fn acknowledge(&mut self) -> Vec<EventKind> {
        let mut events = Vec::new();
        for alarm in self.0.iter_mut().filter(|alarm| alarm.state == AlarmState::Active) {
            alarm.state = AlarmState::Acknowledged;
            events.push(EventKind::AlarmAcknowledged(alarm.clone()));
        }
        let ended = self
            .0
            .extract_if(.., |alarm| alarm.priority == Priority::Critical || alarm.code == "stop_unconfirmed");
        events.extend(
            ended.map(|alarm| EventKind::AlarmCleared(Alarm { state: AlarmState::Cleared, ..alarm })),
        );
        events
    }

    fn find(&self, code: &str, device: Option<&str>) -> Option<usize> {
        self.0.iter().position(|alarm| alarm.code == code && alarm.device.as_deref() == device)
    }
}
