//! Runs each loop on a thread of its own, where it can be slow or panic without harm to the rest.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};

use layerloop_clock::Clock;

use super::Mailbox;
use super::pulse::Pulse;
use crate::engine::Input;
use crate::loops::Observation;
use crate::machine::Machine;
use crate::record::{Asked, Tap};

/// A loop that is this many frames behind gets no more until it catches up.
const MOST_FRAMES: usize = 8;
const MOST_OBSERVATIONS: usize = 256;

#[derive(Clone)]
pub struct LoopInbox {
    sender: SyncSender<Observation>,
    frames: Arc<AtomicUsize>,
    pub pulse: Pulse,
}

impl LoopInbox {
    pub fn spawn(machine: Arc<Machine>, by: usize, clock: Clock, mailbox: Mailbox, mut tap: Tap) -> Self {
        let (sender, receiver) = mpsc::sync_channel(MOST_OBSERVATIONS);
        let (frames, pulse) = (Arc::new(AtomicUsize::new(0)), Pulse::default());
        let inbox = Self { sender, frames: frames.clone(), pulse: pulse.clone() };
        std::thread::spawn(move || {
            let setup = &machine.loops[by].setup;
            let tick_s = setup.tick_s();
            let mut running = pulse.during(&setup.make);
            loop {
                let wait = clock.until(clock.now_s() + tick_s.unwrap_or(f64::INFINITY));
                let observation = match receiver.recv_timeout(wait) {
                    Ok(observation) => observation,
                    Err(RecvTimeoutError::Timeout) if tick_s.is_some() => Observation::Tick,
                    Err(RecvTimeoutError::Timeout) => continue,
                    Err(RecvTimeoutError::Disconnected) => return,
                };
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
        let taken = (frames == 0 || behind < MOST_FRAMES) && self.sender.try_send(observation).is_ok();
        if !taken {
            self.frames.fetch_sub(frames, Ordering::Relaxed);
        }
        taken
    }
}
