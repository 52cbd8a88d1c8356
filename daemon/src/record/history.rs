//! A build's events, gathered by layer and by alarm.

use jiff::Timestamp;
use layerloop_api::{Alarm, Basis, Event, EventKind, Mode};

use super::{Stored, events_from};

/// A layer that was laid twice, after a recovery, has two of these.
pub struct LayerRow {
    pub layer: u32,
    pub time: Timestamp,
    pub z_mm: f64,
    pub line: u64,
    /// The time that the layer below was given.
    pub layer_time_s: Option<f64>,
    pub plan: Option<Plan>,
    /// The build was paused during that time.
    pub paused: bool,
}

pub struct Plan {
    pub layer_time_s: f64,
    pub speed_percent: f64,
    pub basis: Basis,
    pub reason: String,
    pub mode: Mode,
}

impl Plan {
    pub fn is_advice(&self) -> bool {
        self.mode == Mode::Advise
    }
}

pub struct AlarmLife {
    /// As it last stood.
    pub alarm: Alarm,
    pub raised: Timestamp,
    /// The layer in which it was raised.
    pub layer: u32,
    pub acknowledged: Option<Timestamp>,
    pub cleared: Option<Timestamp>,
}

impl Stored {
    pub fn layers(&self) -> Vec<LayerRow> {
        let (mut rows, mut planned, mut paused) = (Vec::new(), None, false);
        for event in &self.events {
            match event.kind {
                EventKind::LayerPlanned { layer, layer_time_s, speed_percent, basis, ref reason, mode } => {
                    planned = Some((
                        layer,
                        Plan { layer_time_s, speed_percent, basis, reason: reason.clone(), mode },
                    ))
                }
                EventKind::LayerStarted { layer, z_mm, line, layer_time_s } => {
                    let plan = planned.take().filter(|(planned, _)| *planned == layer).map(|(_, plan)| plan);
                    let paused = std::mem::take(&mut paused);
                    rows.push(LayerRow { layer, time: event.time, z_mm, line, layer_time_s, plan, paused });
                }
                EventKind::BuildResumed => paused = true,
                _ => {}
            }
        }
        rows
    }

    /// A trip is acknowledged after its build has ended, so the machine's journal is read too, if it is there.
    pub fn alarms(&self) -> Vec<AlarmLife> {
        let (mut lives, mut layer) = (Vec::new(), 0);
        for event in &self.events {
            match &event.kind {
                EventKind::LayerStarted { layer: started, .. } => layer = *started,
                EventKind::AlarmRaised(alarm)
                | EventKind::AlarmAcknowledged(alarm)
                | EventKind::AlarmCleared(alarm) => {
                    let same = |other: &Alarm| (&other.code, &other.device) == (&alarm.code, &alarm.device);
                    if !follow(&mut lives, event, alarm, same) {
                        let (raised, acknowledged, cleared) = (alarm.raised_at, None, None);
                        lives.push(AlarmLife { alarm: alarm.clone(), raised, layer, acknowledged, cleared });
                        follow(&mut lives, event, alarm, same);
                    }
                }
                _ => {}
            }
        }
        let journal = self.folder.ancestors().nth(2).zip(self.events.last());
        let journal =
            journal.and_then(|(state_dir, last)| events_from(state_dir, last.seq.saturating_add(1)).ok());
        let mut later = journal.into_iter().flatten();
        while lives.iter().any(|life| life.cleared.is_none())
            && let Some(event) = later.next()
        {
            if let EventKind::AlarmAcknowledged(alarm) | EventKind::AlarmCleared(alarm) = &event.kind {
                follow(&mut lives, &event, alarm, |other| {
                    (&other.code, other.raised_at) == (&alarm.code, alarm.raised_at)
                });
            }
        }
        lives
    }
}

/// Enters the event in the life of an alarm that still stands. False if there is none.
fn follow(lives: &mut [AlarmLife], event: &Event, alarm: &Alarm, same: impl Fn(&Alarm) -> bool) -> bool {
    let standing = lives.iter_mut().rev().find(|life| life.cleared.is_none() && same(&life.alarm));
    let Some(life) = standing else { return false };
    life.alarm = alarm.clone();
    match event.kind {
        EventKind::AlarmAcknowledged(_) => life.acknowledged = Some(event.time),
        EventKind::AlarmCleared(_) => life.cleared = Some(event.time),
        _ => life.acknowledged = None,
    }
    true
}
