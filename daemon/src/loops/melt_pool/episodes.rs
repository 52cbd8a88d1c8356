//! From flagged frames to events, and the frames that are kept around each.

use std::collections::VecDeque;
use std::sync::Arc;

use layerloop_drivers::Frame;

use super::settings::{Debounce, Keep};
use crate::loops::{Decision, Kept};

/// An event begins when k of the last n frames are flagged, and ends when none of them is.
pub struct Episodes {
    rule: Debounce,
    judged: usize,
    /// Those of the last n frames that were flagged: their place among the judged, and their time.
    flagged: VecDeque<(usize, f64)>,
    is_open: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Change {
    /// With the time of its first flagged frame.
    Began(f64),
    /// Still k of n, this frame among them.
    Lasts,
    Ended,
}

impl Episodes {
    pub fn new(rule: Debounce) -> Self {
        Self { rule, judged: 0, flagged: VecDeque::new(), is_open: false }
    }

    pub fn judge(&mut self, flagged: bool, at_s: f64) -> Option<Change> {
        self.judged += 1;
        self.flagged.pop_front_if(|(place, _)| *place + self.rule.n <= self.judged);
        self.flagged.extend(flagged.then_some((self.judged, at_s)));
        match self.flagged.front() {
            None => std::mem::take(&mut self.is_open).then_some(Change::Ended),
            Some(_) if !flagged || self.flagged.len() < self.rule.k => None,
            Some(_) if std::mem::replace(&mut self.is_open, true) => Some(Change::Lasts),
            Some(&(_, since_s)) => Some(Change::Began(since_s)),
        }
    }
}

type Numbered = (u64, Arc<Frame>);

pub struct Clips {
    keep: Keep,
    recent: VecDeque<Numbered>,
    /// Each with its name, and the count of frames at which it is whole.
    open: VecDeque<(String, usize, Vec<Numbered>)>,
    begun: usize,
}

impl Clips {
    pub fn new(keep: Keep) -> Self {
        Self { keep, recent: VecDeque::new(), open: VecDeque::new(), begun: 0 }
    }

    pub fn add(&mut self, number: u64, frame: &Arc<Frame>) {
        if self.recent.len() > self.keep.before {
            self.recent.pop_front();
        }
        self.recent.push_back((number, frame.clone()));
        self.open.iter_mut().for_each(|(.., frames)| frames.push((number, frame.clone())));
    }

    /// Around the frame last added, unless the build has had its share.
    pub fn begin(&mut self, name: String) {
        if self.begun < self.keep.events {
            self.begun += 1;
            self.open.push_back((name, self.recent.len() + self.keep.after, self.recent.clone().into()));
        }
    }

    /// The oldest clip if it is whole, or if no more frames will come.
    pub fn take(&mut self, ended: bool) -> Option<Decision> {
        let (name, _, frames) =
            self.open.pop_front_if(|(_, whole, frames)| ended || frames.len() >= *whole)?;
        Some(Decision::Keep(Arc::new(Kept::Frames { name, frames })))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scattered_flags_are_no_event_and_a_stuttering_fault_is_one() {
        let mut episodes = Episodes::new(Debounce { k: 3, n: 4 });
        let flags = "x.x.x.x....xx.x..xxx....".chars().zip(0..);
        let changes: Vec<_> =
            flags.filter_map(|(flag, at)| Some((at, episodes.judge(flag == 'x', at.into())?))).collect();
        assert_eq!(changes, [(14, Change::Began(11.0)), (19, Change::Lasts), (23, Change::Ended)]);
    }
}
