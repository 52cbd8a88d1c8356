//! The messages that await a receipt, and what their fate says of the broker's size limit.
//!
//! MQTT 3.1.1 cannot tell a client that limit: the broker just hangs up. So a message larger than any that
//! this connection has carried is a trial, and nothing follows it until it has been acknowledged.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::telemetry::payload::SMALL_BYTES;

const MOST_UNACKNOWLEDGED: usize = 32;
const RECEIPT_WITHIN: Duration = Duration::from_secs(30);
/// A broker that objects to a size does so at once. Silence is another fault.
const REFUSED_WITHIN: Duration = Duration::from_secs(5);
/// One failed trial may be chance.
const REFUSALS_TO_BELIEVE: u32 = 3;

struct Sent {
    /// None for anything but an event.
    seq: Option<u64>,
    bytes: usize,
    at: Instant,
    packet_id: Option<u16>,
    acknowledged: bool,
}

#[derive(Default)]
pub struct Window {
    sent: VecDeque<Sent>,
    /// The largest payload that has been acknowledged.
    proven_bytes: Option<usize>,
}

impl Window {
    pub fn is_empty(&self) -> bool {
        self.sent.is_empty()
    }

    pub fn has_room(&self) -> bool {
        self.sent.len() < MOST_UNACKNOWLEDGED && self.trial().is_none()
    }

    pub fn has_had_a_receipt(&self) -> bool {
        self.proven_bytes.is_some()
    }

    pub fn is_overdue(&self) -> bool {
        self.sent.front().is_some_and(|sent| sent.at.elapsed() > RECEIPT_WITHIN)
    }

    pub fn is_proven(&self, bytes: usize) -> bool {
        bytes <= self.proven_bytes.unwrap_or(0).max(SMALL_BYTES)
    }

    pub fn queued(&mut self, seq: Option<u64>, bytes: usize) {
        self.sent.push_back(Sent { seq, bytes, at: Instant::now(), packet_id: None, acknowledged: false });
    }

    /// Messages leave in the order in which they were queued.
    pub fn left(&mut self, packet_id: u16) {
        if let Some(sent) = self.sent.iter_mut().find(|sent| sent.packet_id.is_none()) {
            sent.packet_id = Some(packet_id);
        }
    }

    /// The events that are now settled. Not every broker answers in order, so one waits for all before it.
    pub fn receipt(&mut self, packet_id: u16) -> Vec<u64> {
        if let Some(sent) = self.sent.iter_mut().find(|sent| sent.packet_id == Some(packet_id)) {
            sent.acknowledged = true;
            self.proven_bytes = self.proven_bytes.max(Some(sent.bytes));
        }
        std::iter::from_fn(|| self.sent.pop_front_if(|sent| sent.acknowledged))
            .filter_map(|sent| sent.seq)
            .collect()
    }

    fn trial(&self) -> Option<&Sent> {
        self.sent.back().filter(|sent| !self.is_proven(sent.bytes))
    }
}

/// The largest payload to send.
pub struct SizeLimit {
    pub bytes: usize,
    refused_bytes: usize,
    refusals: u32,
}

impl SizeLimit {
    pub fn new(bytes: usize) -> Self {
        Self { bytes, refused_bytes: 0, refusals: 0 }
    }

    /// Learns from a connection that has broken, and says whether the limit has come down.
    pub fn learn(&mut self, window: &Window) -> bool {
        if window.is_proven(self.refused_bytes) {
            self.refusals = 0;
        }
        let Some(trial) = window.trial().filter(|trial| trial.at.elapsed() < REFUSED_WITHIN) else {
            return false;
        };
        (self.refused_bytes, self.refusals) = (trial.bytes, self.refusals + 1);
        let believed = self.refusals >= REFUSALS_TO_BELIEVE;
        if believed {
            *self = Self::new((trial.bytes * 3 / 4).max(window.proven_bytes.unwrap_or(0)).max(SMALL_BYTES));
        }
        believed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receipt_out_of_order_settles_nothing_before_it() {
        let mut window = Window::default();
        for seq in 1..=3 {
            window.queued(Some(seq), 100);
            window.left(10 + seq as u16);
        }
        assert_eq!([12, 11, 13].map(|id| window.receipt(id)), [vec![], vec![1, 2], vec![3]]);
    }

    #[test]
    fn only_a_size_that_fails_three_times_running_lowers_the_limit() {
        let mut limit = SizeLimit::new(9000);
        let mut connection = |acknowledged: bool| {
            let mut window = Window::default();
            window.queued(None, 2000);
            assert!(!window.has_room());
            window.left(1);
            if acknowledged {
                window.receipt(1);
            }
            limit.learn(&window);
            limit.bytes
        };
        let fates = [false, false, true, false, false, false];
        assert_eq!(fates.map(&mut connection), [9000, 9000, 9000, 9000, 9000, 1500]);
    }
}
