//! The running drivers, and where their events go.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use layerloop_clock::Clock;
use layerloop_drivers::{
    CameraEvent, ControllerCommand, ControllerLink, Device, PrinterCommand, PrinterLink, SignalEvent,
};
use tokio::task::AbortHandle;

use super::Mailbox;
use super::loops::LoopInbox;
use crate::engine::Input;
use crate::loops::Observation;
use crate::machine::{Machine, NamedLoop};

/// Frames go straight to the loops. The engine reads only these counts.
#[derive(Default)]
struct FrameCounts {
    /// The bits of an `f64`, and zero before the first frame.
    last_s: AtomicU64,
    dropped: AtomicU64,
}

pub struct Devices {
    machine: Arc<Machine>,
    clock: Clock,
    mailbox: Mailbox,
    cameras: Vec<(usize, Arc<FrameCounts>, AbortHandle)>,
    signals: Vec<AbortHandle>,
    printer: Option<PrinterLink>,
    controller: Option<ControllerLink>,
    /// Counts connections, so that the last words of a closed one are not taken for the new one's.
    connection: Arc<AtomicU64>,
}

impl Devices {
    /// Call it, and `connect`, inside a tokio runtime.
    pub fn start(machine: Arc<Machine>, loops: &[LoopInbox], clock: Clock, mailbox: Mailbox) -> Self {
        let mut cameras = Vec::new();
        for (device, named) in machine.devices.iter().enumerate() {
            let Device::Camera(camera) = &named.device else { continue };
            let watches = |(named_loop, inbox): (&NamedLoop, &LoopInbox)| {
                Some((inbox.clone(), named_loop.setup.cameras.iter().position(|name| *name == named.name)?))
            };
            let watching: Vec<_> = machine.loops.iter().zip(loops).filter_map(watches).collect();
            let counts = Arc::new(FrameCounts::default());
            let (mailbox, counted) = (mailbox.clone(), counts.clone());
            let sink = move |event| match event {
                CameraEvent::Frame(frame) => {
                    counted.last_s.store(frame.at_s.to_bits(), Ordering::Relaxed);
                    let dropped = watching
                        .iter()
                        .filter(|(inbox, slot)| !inbox.offer(Observation::Frame(*slot, frame.clone())))
                        .count();
                    counted.dropped.fetch_add(dropped as u64, Ordering::Relaxed);
                }
                CameraEvent::Dropped(frames) => {
                    watching.iter().for_each(|(inbox, _)| inbox.miss(frames));
                    counted.dropped.fetch_add(frames, Ordering::Relaxed);
                }
                CameraEvent::State(state) => {
                    for (inbox, slot) in &watching {
                        inbox.offer(Observation::Camera(*slot, state.clone()));
                    }
                    mailbox.post(Input::Camera { device, state });
                }
            };
            cameras.push((device, counts, camera.start(clock, Box::new(sink))));
        }
        let signals = start_signals(&machine, loops, clock, &mailbox);
        let controller = machine.controller().map(|(_, controller)| {
            let mailbox = mailbox.clone();
            controller.connect(clock, Box::new(move |event| mailbox.post(Input::Controller(event))))
        });
        Self {
            controller,
            machine,
            clock,
            mailbox,
            cameras,
            signals,
            printer: None,
            connection: Arc::default(),
        }
    }

    pub fn connect(&mut self) {
        self.printer = None;
        let (mailbox, connection) = (self.mailbox.clone(), self.connection.clone());
        let this = connection.fetch_add(1, Ordering::SeqCst) + 1;
        let sink = move |event| {
            if connection.load(Ordering::SeqCst) == this {
                mailbox.post(Input::Printer(event));
            }
        };
        self.printer = self.machine.printer().map(|(_, printer)| printer.connect(self.clock, Box::new(sink)));
    }

    /// False if the driver's task is gone.
    pub fn command(&self, command: PrinterCommand) -> bool {
        self.printer.as_ref().is_some_and(|link| link.send(command).is_ok())
    }

    /// False if the driver's task is gone.
    pub fn instruct(&self, command: ControllerCommand) -> bool {
        self.controller.as_ref().is_some_and(|link| link.send(command).is_ok())
    }

    pub fn frame_counts(&self) -> Vec<Input> {
        let read = |(device, counts, _): &(usize, Arc<FrameCounts>, AbortHandle)| {
            let last_s = f64::from_bits(counts.last_s.load(Ordering::Relaxed));
            (last_s > 0.0).then(|| Input::Frames {
                device: *device,
                last_s,
                dropped: counts.dropped.load(Ordering::Relaxed),
            })
        };
        self.cameras.iter().filter_map(read).collect()
    }
}

fn start_signals(
    machine: &Machine,
    loops: &[LoopInbox],
    clock: Clock,
    mailbox: &Mailbox,
) -> Vec<AbortHandle> {
    let mut tasks = Vec::new();
    for (device, named) in machine.devices.iter().enumerate() {
        let Device::Signals(source) = &named.device else { continue };
        let mut takers = Vec::new();
        for (named_loop, inbox) in machine.loops.iter().zip(loops) {
            let wanted =
                named_loop.setup.signals.iter().enumerate().filter(|(_, signal)| signal.device == named.name);
            takers.extend(wanted.map(|(slot, signal)| (inbox.clone(), slot, signal.index)));
        }
        let mailbox = mailbox.clone();
        let sink = move |event| {
            if let SignalEvent::Sample(sample) = &event {
                for (inbox, slot, index) in &takers {
                    // What is no number is no reading, and in time leaves its signal stale.
                    if let Some(&value) = sample.values.get(*index).filter(|value| value.is_finite()) {
                        inbox.offer(Observation::Signal { slot: *slot, value, at_s: sample.at_s });
                    }
                }
            }
            mailbox.post(Input::Signals { device, event });
        };
        tasks.push(source.start(clock, Box::new(sink)));
    }
    tasks
}

impl Drop for Devices {
    fn drop(&mut self) {
        self.cameras.iter().for_each(|(_, _, task)| task.abort());
        self.signals.iter().for_each(AbortHandle::abort);
    }
}
