//! A thread for each DAC, which holds its lease.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use layerloop_clock::Clock;

use super::Mailbox;
use super::pulse::Pulse;
use crate::engine::Input;
use crate::gate::{DacCommand, Lease};
use crate::machine::Machine;
use crate::record::TripFile;

/// How soon an output that is being driven obeys `safe`, even if the engine hangs.
const LOOK_FOR_TRIP: Duration = Duration::from_millis(50);
const LAST_WRITE: Duration = Duration::from_secs(3);

/// Dropping it waits until every output has been written its safe value once more.
pub struct Dacs {
    threads: Vec<(usize, SyncSender<DacCommand>, Pulse)>,
    /// Closes when the last thread has ended.
    ended: Receiver<()>,
}

impl Dacs {
    /// Each thread begins by writing the safe values.
    pub fn start(machine: &Machine, clock: Clock, mailbox: &Mailbox) -> Self {
        let (running, ended) = mpsc::channel();
        let threads = machine.driven_dacs().map(|driven| {
            let (sender, commands) = mpsc::sync_channel(256);
            let mut lease =
                Lease::new(driven.dac.link(), driven.channels, driven.dac.spec().safe_v, clock.rate());
            let (device, trip, pulse) =
                (driven.device, TripFile::of(&machine.general.state_dir), Pulse::default());
            let (mailbox, running, beating) = (mailbox.clone(), running.clone(), pulse.clone());
            std::thread::spawn(move || {
                loop {
                    let longest = if lease.is_driving() { LOOK_FOR_TRIP } else { Duration::MAX };
                    let first = match commands.recv_timeout(clock.until(lease.deadline_s()).min(longest)) {
                        Err(RecvTimeoutError::Disconnected) => break,
                        first => first.ok(),
                    };
                    let waiting = first.into_iter().chain(commands.try_iter()).collect();
                    for event in beating.during(|| lease.step(waiting, trip.is_set(), clock.now_s())) {
                        mailbox.offer(Input::Dac { device, event });
                    }
                }
                drop(lease);
                drop(running);
            });
            (device, sender, pulse)
        });
        Self { threads: threads.collect(), ended }
    }

    /// Never waits. A DAC that is too far behind to take a command lets its lease run out.
    pub fn command(&self, device: usize, command: DacCommand) {
        if let Some((_, sender, _)) = self.threads.iter().find(|thread| thread.0 == device) {
            let _ = sender.try_send(command);
        }
    }

    /// The devices whose write has not returned within `limit`.
    pub fn stuck(&self, limit: Duration) -> impl Iterator<Item = usize> {
        self.threads.iter().filter(move |(_, _, pulse)| pulse.busy_for() > limit).map(|thread| thread.0)
    }
}

impl Drop for Dacs {
    fn drop(&mut self) {
        self.threads.clear();
        let began = Instant::now();
        if self.ended.recv_timeout(LAST_WRITE) == Err(RecvTimeoutError::Timeout) {
            tracing::error!(
                "a DAC has not taken its safe value in {:.0?}; it may still be on",
                began.elapsed()
            );
        }
    }
}
