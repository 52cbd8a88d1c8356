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

#[derive(Clone, Copy)]
struct Driven {
    value_v: f64,
    until_s: f64,
}

pub struct Lease {
    link: Box<dyn DacLink>,
    channels: Vec<u32>,
    safe_v: f64,
    clock_rate: f64,
    driven: BTreeMap<u32, Driven>,
    barred: bool,
    /// When to write the safe values next, and the ticket that asked for them.
    owed: Option<(f64, Option<u64>)>,
    /// The newest ticket, which is answered again when a DAC that failed while safe comes back.
    ticket: u64,
    /// When a DAC that must be kept written is next due.
    rewrite_s: f64,
}

impl Lease {
    /// Its first step writes the safe values, as ticket 0.
    pub fn new(link: Box<dyn DacLink>, channels: Vec<u32>, safe_v: f64, clock_rate: f64) -> Self {
        let owed = Some((f64::NEG_INFINITY, Some(0)));
        Self {
            link,
            channels,
            safe_v,
            clock_rate,
            driven: BTreeMap::new(),
            barred: false,
            owed,
            ticket: 0,
            rewrite_s: f64::INFINITY,
        }
    }

    pub fn is_driving(&self) -> bool {
        !self.driven.is_empty()
    }

    pub fn deadline_s(&self) -> f64 {
        let expiries_s = self.driven.values().map(|driven| driven.until_s);
        expiries_s.chain(self.owed.map(|owed| owed.0)).fold(self.rewrite_s, f64::min)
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
                    self.driven.extend(
                        values.iter().map(|&(channel, value_v)| (channel, Driven { value_v, until_s })),
                    );
                    wanted.extend(values);
                }
                DacCommand::Safe { ticket } => {
                    wanted.clear();
                    self.driven.clear();
                    (self.barred, self.owed, self.ticket) = (false, Some((now_s, Some(ticket))), ticket);
                }
            }
        }
        let expired = self.driven.iter().find(|(_, driven)| driven.until_s <= now_s);
        events.extend(expired.map(|(&channel, driven)| DacEvent::Expired { channel, at_s: driven.until_s }));
        if !events.is_empty() || tripped && self.is_driving() {
            self.bar(now_s);
        }
        // A rewrite renews no lease.
        if self.rewrite_s <= now_s {
            wanted.extend(self.driven.iter().map(|(channel, driven)| (*channel, driven.value_v)));
            self.owed = self.owed.or((!self.is_driving()).then_some((now_s, None)));
            self.rewrite_s = f64::INFINITY;
        }
        self.settle(now_s, &mut events);
        if self.is_driving() && !wanted.is_empty() {
            match self.link.drive(&Vec::from_iter(wanted)) {
                Ok(()) => self.note_written(now_s),
                Err((channel, detail)) => {
                    events.push(DacEvent::Failed { channel, detail });
                    self.bar(now_s);
                    self.settle(now_s, &mut events);
                }
            }
        }
        events
    }

    fn note_written(&mut self, now_s: f64) {
        let every_s = self.link.rewrite_every().map_or(f64::INFINITY, |every| every.as_secs_f64());
        self.rewrite_s = now_s + every_s * self.clock_rate;
    }

    fn bar(&mut self, now_s: f64) {
        self.driven.clear();
        (self.barred, self.owed) = (true, Some((now_s, self.owed.and_then(|owed| owed.1))));
    }

    fn settle(&mut self, now_s: f64, events: &mut Vec<DacEvent>) {
        let Some((_, ticket)) = self.owed.take_if(|(due_s, _)| *due_s <= now_s) else { return };
        match self.link.make_safe(&self.channels, self.safe_v) {
            Ok(()) => {
                events.extend(ticket.map(|ticket| DacEvent::Safe { ticket }));
                self.note_written(now_s);
            }
            Err((channel, detail)) => {
                events.push(DacEvent::Failed { channel, detail });
                self.driven.clear();
                let ticket = ticket.or((!self.barred).then_some(self.ticket));
                self.owed = Some((now_s + RETRY_S * self.clock_rate, ticket));
            }
        }
    }
}

/// A panic and the daemon's end both pass through here.
impl Drop for Lease {
    fn drop(&mut self) {
        if let Err((_, detail)) = self.link.make_safe(&self.channels, self.safe_v) {
            tracing::error!("an output may still be on: {detail}");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
    use std::time::Duration;

    use super::*;

    /// It fails while four writes lie unread.
    struct Hungry(SyncSender<f64>);

    impl DacLink for Hungry {
        fn write(&mut self, _: u32, value_v: f64) -> Result<(), String> {
            self.0.try_send(value_v).map_err(|error| error.to_string())
        }

        fn rewrite_every(&self) -> Option<Duration> {
            Some(Duration::from_secs(1))
        }
    }

    fn lease() -> (Lease, Receiver<f64>) {
        let (sender, written) = sync_channel(4);
        let mut lease = Lease::new(Box::new(Hungry(sender)), vec![0], 0.0, 10.0);
        assert_eq!(
            lease.step(vec![DacCommand::Safe { ticket: 7 }], false, 0.0),
            [DacEvent::Safe { ticket: 7 }]
        );
        assert_eq!(written.try_recv(), Ok(0.0));
        (lease, written)
    }

    fn wake(lease: &mut Lease) -> Vec<DacEvent> {
        lease.step(Vec::new(), false, lease.deadline_s())
    }

    #[test]
    fn rewrites_feed_a_dac_in_real_time_and_never_outlast_a_lease() {
        let (mut lease, written) = lease();
        lease.step(vec![DacCommand::Drive { values: vec![(0, 3.0)], until_s: 15.0 }], false, 1.0);
        let events = [(); 3].map(|()| wake(&mut lease)).concat();
        assert_eq!(events, [DacEvent::Expired { channel: 0, at_s: 15.0 }]);
        assert_eq!(
            (Vec::from_iter(written.try_iter()), lease.deadline_s()),
            (vec![3.0, 3.0, 0.0, 0.0], 35.0)
        );
    }

    #[test]
    fn a_dac_that_fails_while_safe_is_reported_and_so_is_its_return() {
        let (mut lease, written) = lease();
        assert!(matches!([(); 5].map(|()| wake(&mut lease)).concat()[..], [DacEvent::Failed { .. }]));
        assert_eq!(written.try_iter().count(), 4);
        assert_eq!(wake(&mut lease), [DacEvent::Safe { ticket: 7 }]);
    }
}
