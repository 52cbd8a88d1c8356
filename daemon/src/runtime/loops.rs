//! Runs each loop on a thread of its own, where it can be slow or panic without harm to the rest.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};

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
/// Room for the signals and news that come while frames wait, for each of those frames and at the least.
const OBSERVATIONS_PER_FRAME: usize = 8;
const LEAST_OBSERVATIONS: usize = 256;

#[derive(Clone)]
pub struct LoopInbox {
    /// With the frames lost just before each.
    sender: SyncSender<(u64, Observation)>,
    frames: Arc<AtomicUsize>,
    most_frames: usize,
    missed: Arc<AtomicU64>,
    pub pulse: Pulse,
}

impl LoopInbox {
    pub fn spawn(machine: Arc<Machine>, by: usize, clock: Clock, mailbox: Mailbox, mut tap: Tap) -> Self {
        let watching = machine.loops[by].setup.watching.as_ref();
        let most_frames = watching.map_or(MOST_FRAMES, |watching| watching.queue_frames);
        let (sender, receiver) =
            mpsc::sync_channel(LEAST_OBSERVATIONS.max(OBSERVATIONS_PER_FRAME * most_frames));
        let missed = Arc::new(AtomicU64::new(0));
        let (frames, pulse) = (Arc::new(AtomicUsize::new(0)), Pulse::default());
        let inbox = Self {
            sender,
            frames: frames.clone(),
            most_frames,
            missed: missed.clone(),
            pulse: pulse.clone(),
        };
        std::thread::spawn(move || {
            let setup = &machine.loops[by].setup;
            let tick_s = setup.tick_s();
            let mut running = pulse.during(&setup.make);
            let take = |learned: &Learned| running.recall(learned);
            if let Err(why) = Learned::recall(&machine.general.state_dir, &machine.loops[by], take) {
                mailbox.post(Input::Decided { by, decisions: vec![unusable(why)] });
            }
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
                if matches!(observation, Observation::Frame(..)) {
                    frames.fetch_sub(1, Ordering::Relaxed);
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
                        running = pulse.during(&setup.make);
                    }
                }
                tap.note(&observation, now_s, asked);
            }
        });
        inbox
    }

    /// Never waits. False if the observation was dropped.
    pub fn offer(&self, observation: Observation) -> bool {
        let frames = usize::from(matches!(observation, Observation::Frame(..)));
        let behind = self.frames.fetch_add(frames, Ordering::Relaxed);
        let lost = self.missed.swap(0, Ordering::Relaxed);
        let has_room = frames == 0 || behind < self.most_frames;
        let taken = has_room && self.sender.try_send((lost, observation)).is_ok();
        if !taken {
            self.frames.fetch_sub(frames, Ordering::Relaxed);
            self.miss(lost + frames as u64);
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
