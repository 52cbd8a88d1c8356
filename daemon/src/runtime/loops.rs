//! Runs each loop on a thread of its own, where it can be slow or panic without harm to the rest.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};

use layerloop_api::Priority;
use layerloop_clock::Clock;

use super::Mailbox;
use super::pulse::Pulse;
use crate::engine::Input;
use crate::loops::{Condition, Decision, Observation};
use crate::machine::Machine;
use crate::record::{Asked, Learned, Tap};

/// A loop that is this many frames behind gets no more until it catches up, unless it asks for a longer queue.
const MOST_FRAMES: usize = 8;
/// Room for the signals that come while frames wait, for each of those frames and at the least.
const SIGNALS_PER_FRAME: usize = 8;
const LEAST_SIGNALS: usize = 256;
/// Room that neither can take, for news such as a coming layer or a build's end, which is not sent twice.
const ROOM_FOR_NEWS: usize = 256;

/// The frames or the signals that wait for a loop.
struct Share {
    waiting: AtomicUsize,
    most: usize,
}

fn share_of<'a>([frames, signals]: &'a [Share; 2], observation: &Observation) -> Option<&'a Share> {
    match observation {
        Observation::Frame(..) => Some(frames),
        Observation::Signal { .. } => Some(signals),
        _ => None,
    }
}

#[derive(Clone)]
pub struct LoopInbox {
    /// With the frames lost just before each.
    sender: SyncSender<(u64, Observation)>,
    shares: Arc<[Share; 2]>,
    missed: Arc<AtomicU64>,
    pub pulse: Pulse,
}

impl LoopInbox {
    fn new(most_frames: usize) -> (Self, Receiver<(u64, Observation)>) {
        let most_signals = LEAST_SIGNALS.max(SIGNALS_PER_FRAME * most_frames);
        let (sender, receiver) = mpsc::sync_channel(most_frames + most_signals + ROOM_FOR_NEWS);
        let shares = [most_frames, most_signals].map(|most| Share { waiting: AtomicUsize::new(0), most });
        (Self { sender, shares: Arc::new(shares), missed: Arc::default(), pulse: Pulse::default() }, receiver)
    }

    pub fn spawn(machine: Arc<Machine>, by: usize, clock: Clock, mailbox: Mailbox, mut tap: Tap) -> Self {
        let watching = machine.loops[by].setup.watching.as_ref();
        let (inbox, receiver) = Self::new(watching.map_or(MOST_FRAMES, |watching| watching.queue_frames));
        let (shares, missed, pulse) = (inbox.shares.clone(), inbox.missed.clone(), inbox.pulse.clone());
        std::thread::spawn(move || {
            let setup = &machine.loops[by].setup;
            let tick_s = setup.tick_s();
            let make = || {
                let mut made = pulse.during(&setup.make);
                let take = |learned: &Learned| made.recall(learned);
                if let Err(why) = Learned::recall(&machine.general.state_dir, &machine.loops[by], take) {
                    mailbox.post(Input::Decided { by, decisions: vec![unusable(why)] });
                }
                made
            };
            let mut running = make();
            loop {
                let wait = clock.until(clock.now_s() + tick_s.unwrap_or(f64::INFINITY));
                let (lost, observation) = match receiver.recv_timeout(wait) {
                    Ok(queued) => queued,
                    Err(RecvTimeoutError::Timeout) if tick_s.is_some() => {
                        (missed.swap(0, Ordering::Relaxed), Observation::Tick)
                    }
                    Err(RecvTimeoutError::Timeout) => continue,
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                running.missed(lost);
                let now_s = clock.now_s();
                let observe = AssertUnwindSafe(|| running.observe(&observation, now_s));
                let observed = pulse.during(|| catch_unwind(observe));
                if let Some(share) = share_of(&shares, &observation) {
                    share.waiting.fetch_sub(1, Ordering::Relaxed);
                }
                let asked = observed.as_deref().map(Asked::of).unwrap_or_default();
                match observed {
                    Ok(decisions) if decisions.is_empty() => {}
                    Ok(decisions) => mailbox.post(Input::Decided { by, decisions }),
                    Err(panic) => {
                        let why = panic
                            .downcast_ref::<String>()
                            .map(String::as_str)
                            .or(panic.downcast_ref::<&str>().copied());
                        mailbox.post(Input::LoopFailed { by, why: why.unwrap_or("it panicked").into() });
                        running = make();
                    }
                }
                tap.note(&observation, now_s, asked);
            }
        });
        inbox
    }

    /// Never waits. False if the observation was dropped.
    pub fn offer(&self, observation: Observation) -> bool {
        let frames = u64::from(matches!(observation, Observation::Frame(..)));
        let share = share_of(&self.shares, &observation);
        let has_room = share.is_none_or(|share| share.waiting.fetch_add(1, Ordering::Relaxed) < share.most);
        let lost = self.missed.swap(0, Ordering::Relaxed);
        let taken = has_room && self.sender.try_send((lost, observation)).is_ok();
        if !taken {
            if let Some(share) = share {
                share.waiting.fetch_sub(1, Ordering::Relaxed);
            }
            self.miss(lost + frames);
        }
        taken
    }

    /// Frames that will never reach the loop. It is told in their place.
    pub fn miss(&self, frames: u64) {
        self.missed.fetch_add(frames, Ordering::Relaxed);
    }
}

fn unusable(why: String) -> Decision {
    Decision::Raise(Condition {
        code: Learned::UNUSABLE,
        priority: Priority::Low,
        message: why,
        action: "Set it aside with the ending .unusable, and learns afresh".into(),
        check: "If a later layerloop wrote it, upgrade this one and give the file its name back".into(),
        ..Condition::default()
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::loops::Loop;
    use crate::record::Tape;
    use crate::runtime::Message;

    /// It panics at a build's start, and finishes at its end if it has recalled a 7.
    struct Fragile(u32);

    impl Loop for Fragile {
        fn observe(&mut self, observation: &Observation, _: f64) -> Vec<Decision> {
            match observation {
                Observation::BuildStarted => panic!("on purpose"),
                Observation::BuildEnded if self.0 == 7 => vec![Decision::Finish],
                _ => Vec::new(),
            }
        }

        fn recall(&mut self, learned: &Learned) -> Result<(), String> {
            learned.read(1).map(|number| self.0 = number)
        }
    }

    #[test]
    fn a_loop_that_is_made_again_after_a_panic_recalls_what_is_stored() {
        let folder = tempfile::tempdir().unwrap();
        let mut machine =
            Machine::parse(include_str!("../../../config/path-learning.toml"), folder.path()).unwrap();
        machine.loops[0].setup.make = Box::new(|| -> Box<dyn Loop> { Box::new(Fragile(0)) });
        let stored = machine.general.state_dir.join("learned");
        std::fs::create_dir_all(&stored).unwrap();
        std::fs::write(stored.join("path.json"), r#"{"kind":"path-learning","version":1,"data":7}"#).unwrap();

        let (machine, (sender, messages)) = (Arc::new(machine), mpsc::sync_channel(8));
        let tap = Tape::spawn(machine.clone()).0.tap(0);
        let inbox = LoopInbox::spawn(machine, 0, Clock::new(1.0), Mailbox(sender), tap);
        assert!(inbox.offer(Observation::BuildStarted) && inbox.offer(Observation::BuildEnded));
        let next = || messages.recv_timeout(Duration::from_secs(30));
        assert!(matches!(next(), Ok(Message::Input(Input::LoopFailed { .. }))));
        let Ok(Message::Input(Input::Decided { decisions, .. })) = next() else {
            panic!("nothing was recalled")
        };
        assert!(matches!(decisions[..], [Decision::Finish]));
    }

    #[test]
    fn signals_that_flood_a_busy_loop_leave_room_for_the_end_of_its_build() {
        let (inbox, receiver) = LoopInbox::new(MOST_FRAMES);
        let signal = Observation::Signal { slot: 0, value: 1.0, at_s: 0.0 };
        assert_eq!((0..10_000).filter(|_| inbox.offer(signal.clone())).count(), LEAST_SIGNALS);
        assert!(inbox.offer(Observation::BuildEnded));
        assert!(matches!(receiver.try_iter().last(), Some((0, Observation::BuildEnded))));
    }
}
