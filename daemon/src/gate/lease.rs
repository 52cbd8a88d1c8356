//! The last step before a DAC: each value is written on lease, and goes back to the safe one when the
//! lease runs out. It runs on the DAC's own thread, so it needs no other part of the daemon to be alive.

use std::collections::BTreeMap;

use layerloop_drivers::DacLink;

/// Real seconds between two tries at a safe value that could not be written.
const RETRY_S: f64 = 1.0;

#[derive(Clone, Debug, PartialEq)]
pub enum DacCommand {
    /// Channels and their volts.
    Drive { values: Vec<(u32, f64)>, until_s: f64 },
    /// Answered by `Safe` with the same ticket.
    Safe { ticket: u64 },
}

#[derive(Clone, Debug, PartialEq)]
pub enum DacEvent {
    /// Every channel has been written its safe value.
    Safe {
        ticket: u64,
    },
    /// This channel was not renewed in time. Like `Failed`, it ends all driving until the next `Safe` command.
    Expired {
        channel: u32,
        at_s: f64,
    },
    Failed {
        channel: u32,
        detail: String,
    },
    /// A write has not returned. Another thread says this.
    Stuck,
}

pub struct Lease {
    link: Box<dyn DacLink>,
    channels: Vec<u32>,
    safe_v: f64,
    clock_rate: f64,
    /// When each channel that is being driven expires.
    until_s: BTreeMap<u32, f64>,
    barred: bool,
    /// When to write the safe values next, and the ticket that asked for them.
    owed: Option<(f64, Option<u64>)>,
}

impl Lease {
    /// Its first step writes the safe values, as ticket 0.
    pub fn new(link: Box<dyn DacLink>, channels: Vec<u32>, safe_v: f64, clock_rate: f64) -> Self {
        let owed = Some((f64::NEG_INFINITY, Some(0)));
        Self { link, channels, safe_v, clock_rate, until_s: BTreeMap::new(), barred: false, owed }
    }

    pub fn is_driving(&self) -> bool {
        !self.until_s.is_empty()
    }

    pub fn deadline_s(&self) -> f64 {
        self.until_s.values().copied().chain(self.owed.map(|owed| owed.0)).fold(f64::INFINITY, f64::min)
    }

    /// Takes all the commands that wait, so that a slow DAC gets only the newest values. While `tripped`,
    /// nothing is driven.
    pub fn step(&mut self, commands: Vec<DacCommand>, tripped: bool, now_s: f64) -> Vec<DacEvent> {
        let mut events = Vec::new();
        let mut wanted = BTreeMap::new();
        for command in commands {
            match command {
                DacCommand::Drive { .. } if self.barred => {}
                DacCommand::Drive { values, until_s } => {
                    self.until_s.extend(values.iter().map(|(channel, _)| (*channel, until_s)));
                    wanted.extend(values);
                }
                DacCommand::Safe { ticket } => {
                    wanted.clear();
                    self.until_s.clear();
                    (self.barred, self.owed) = (false, Some((now_s, Some(ticket))));
                }
            }
        }
        let expired = self.until_s.iter().find(|(_, until_s)| **until_s <= now_s);
        events.extend(expired.map(|(&channel, &at_s)| DacEvent::Expired { channel, at_s }));
        if !events.is_empty() || tripped && self.is_driving() {
            self.bar(now_s);
        }
        self.settle(now_s, &mut events);
        if !self.barred
            && let Some(failure) = wanted.into_iter().find_map(|(channel, value_v)| {
                Some(DacEvent::Failed { channel, detail: self.link.write(channel, value_v).err()? })
            })
        {
            events.push(failure);
            self.bar(now_s);
            self.settle(now_s, &mut events);
        }
        events
    }

    fn bar(&mut self, now_s: f64) {
        self.until_s.clear();
        (self.barred, self.owed) = (true, Some((now_s, self.owed.and_then(|owed| owed.1))));
    }

    fn settle(&mut self, now_s: f64, events: &mut Vec<DacEvent>) {
        let Some((_, ticket)) = self.owed.take_if(|(due_s, _)| *due_s <= now_s) else { return };
        match write_safe(self.link.as_mut(), &self.channels, self.safe_v) {
            Ok(()) => events.extend(ticket.map(|ticket| DacEvent::Safe { ticket })),
            Err((channel, detail)) => {
                events.push(DacEvent::Failed { channel, detail });
                self.until_s.clear();
                self.owed = Some((now_s + RETRY_S * self.clock_rate, ticket));
            }
        }
    }
}

/// A panic and the daemon's end both pass through here.
impl Drop for Lease {
    fn drop(&mut self) {
        if let Err((_, detail)) = write_safe(self.link.as_mut(), &self.channels, self.safe_v) {
            tracing::error!("an output may still be on: {detail}");
        }
    }
}

/// Tries every channel, whatever became of the others, and gives the first that failed.
pub fn write_safe(link: &mut dyn DacLink, channels: &[u32], safe_v: f64) -> Result<(), (u32, String)> {
    let mut result = Ok(());
    for channel in channels {
        result = result.and(link.write(*channel, safe_v).map_err(|detail| (*channel, detail)));
    }
    result
}
