//! The printer twin together with any workpiece that follows its real motion.
//!
//! 1. Implement [`Workpiece`]. Only `follow` is needed; signals and a camera are optional.
//! 2. Join it to a printer with [`Station::new`]. [`Settings`] holds the acceleration and the junction
//!    deviation; set `allow_cold_extrusion` if the job heats nothing.
//! 3. Either give G-code to [`Station::run`], on virtual time, or hand the station to [`PrinterRig::serve`],
//!    which puts it on a pty, a Modbus socket and a pipe. [`PrinterRig::devices`] gives the sections
//!    `printer` and `io`, and the workpiece's camera, for a machine file in the same folder.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};

use layerloop_clock::Clock;

use crate::printer::{Firmware, Settings};
use crate::rig::{in_real_time, io_section, signal_words};
use crate::serve::modbus::{self, Refusal, Registers};
use crate::serve::{Pty, Worker, film, lock};

/// The head at one moment, as the motors have it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Head {
    pub at_s: f64,
    /// In machine coordinates.
    pub mm: [f64; 3],
    /// How far the extruder has turned since the start. A retraction takes from it, and G92 does not.
    pub fed_mm: f64,
}

pub trait Workpiece: Send + 'static {
    /// The head has gone straight from `from` to `to`, or stood still. The calls join up, `to` is always later
    /// than `from`, and none goes round a corner.
    fn follow(&mut self, from: &Head, to: &Head);

    /// The longest time that one `follow` covers.
    fn step_s(&self) -> f64 {
        0.005
    }

    /// As they are after the last `follow`. Always the same names in the same order; NaN for no reading.
    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        Vec::new()
    }

    /// How often `modbus-io` is told to read them, by the simulated clock. Two reads are at least a real
    /// millisecond apart, so keep the clock's rate under this divided by 0.002 s.
    fn signal_period_s(&self) -> f64 {
        0.02
    }

    /// None if it has no camera.
    fn frame_period_s(&self) -> Option<f64> {
        None
    }

    /// None while the camera is unplugged.
    fn frame(&mut self) -> Option<Vec<u16>> {
        None
    }

    /// Its camera's section of a machine file, with the path "camera.fifo", or nothing.
    fn camera_section(&self) -> String {
        String::new()
    }
}

/// Printer and workpiece, on whatever time the caller gives.
pub struct Station<W> {
    pub workpiece: W,
    firmware: Firmware,
    head: Head,
}

impl<W: Workpiece> Station<W> {
    pub fn new(settings: Settings, workpiece: W) -> Self {
        Self { workpiece, firmware: Firmware::new(settings), head: Head::default() }
    }

    pub fn head(&self) -> Head {
        self.head
    }

    /// For what it has executed, and for faults. Time is the station's to advance.
    pub fn firmware(&mut self) -> &mut Firmware {
        &mut self.firmware
    }

    /// Sends each line as soon as the one before has its `ok`, and returns once the head is at rest. Nothing
    /// is sent after a command that waits for a person.
    pub fn run(&mut self, gcode: &str) {
        for line in gcode.lines().chain(["M400"]) {
            self.firmware.receive(format!("{line}\n").as_bytes(), self.head.at_s);
            while self.firmware.is_busy() {
                if self.firmware.advance(self.head.at_s).ends_with(b"paused for user\n") {
                    return;
                }
                let next_s = self.firmware.next_event_s();
                if !next_s.is_finite() {
                    return;
                }
                self.run_until(next_s);
            }
        }
    }

    /// Time never runs backwards, and one that is not finite is ignored.
    pub fn run_until(&mut self, until_s: f64) {
        let step_s = self.workpiece.step_s().max(1e-5);
        while until_s.is_finite() && self.head.at_s < until_s {
            let from = self.head;
            let at_s = (from.at_s + step_s).min(self.firmware.next_corner_s()).min(until_s);
            let at_s = at_s.max(from.at_s.next_up());
            self.firmware.run_until(at_s);
            self.head = Head { at_s, mm: self.firmware.position_mm(), fed_mm: self.firmware.fed_mm() };
            self.workpiece.follow(&from, &self.head);
        }
    }
}

struct Live<W> {
    station: Station<W>,
    clock: Clock,
}

impl<W: Workpiece> Registers for Live<W> {
    fn holding(&mut self) -> Vec<u16> {
        Vec::new()
    }

    fn input(&mut self) -> Vec<u16> {
        self.station.run_until(self.clock.now_s());
        signal_words(&self.station.workpiece.signals())
    }

    fn write(&mut self, _: usize, _: &[u16]) -> Result<(), Refusal> {
        Err(Refusal::Address)
    }
}

fn current<W: Workpiece>(live: &Mutex<Live<W>>) -> MutexGuard<'_, Live<W>> {
    let mut live = lock(live);
    let now_s = live.clock.now_s();
    live.station.run_until(now_s);
    live
}

/// Stops, and removes its port and pipe, when dropped.
pub struct PrinterRig<W> {
    live: Arc<Mutex<Live<W>>>,
    devices: String,
    workers: Vec<Worker>,
}

impl<W: Workpiece> PrinterRig<W> {
    pub fn serve(mut station: Station<W>, folder: &Path, clock: Clock) -> io::Result<Self> {
        let workpiece = &mut station.workpiece;
        let (signals, signal_period_s) = (workpiece.signals(), workpiece.signal_period_s());
        let (camera, frame_period_s) = (workpiece.camera_section(), workpiece.frame_period_s());
        let live = Arc::new(Mutex::new(Live { station, clock }));
        let (pty, for_printer) = (Pty::open(&folder.join("printer.pty"))?, Arc::clone(&live));
        let mut workers = vec![Worker::spawn("twin-printer", move |bell| {
            pty.serve(bell, clock, |heard| {
                let Station { firmware, head, .. } = &mut current(&for_printer).station;
                firmware.receive(heard, head.at_s);
                (firmware.advance(head.at_s), firmware.next_event_s())
            })
        })?];
        let mut devices = printer_section(clock.rate());
        if !signals.is_empty() {
            let (address, server) = modbus::serve(&live)?;
            workers.push(server);
            devices += &format!("{}period_s = {signal_period_s}\n", io_section(&signals, address));
        }
        if let Some(period_s) = frame_period_s {
            let for_camera = Arc::clone(&live);
            let take = move || current(&for_camera).station.workpiece.frame();
            workers.push(film(&folder.join("camera.fifo"), clock, period_s, take)?);
        }
        Ok(Self { live, devices: in_real_time(&format!("{devices}\n{camera}"), clock.rate()), workers })
    }

    /// Looks at the workpiece, or changes it, as it is now. The devices wait meanwhile.
    pub fn with<T>(&self, action: impl FnOnce(&mut W) -> T) -> T {
        self.with_station(|station| action(&mut station.workpiece))
    }

    /// The same, with the printer.
    pub fn with_station<T>(&self, action: impl FnOnce(&mut Station<W>) -> T) -> T {
        let result = action(&mut current(&self.live).station);
        self.workers.iter().for_each(Worker::wake);
        result
    }

    /// Its sections of a machine file that lies in its folder. The file also needs `[simulation] clock_rate`.
    pub fn devices(&self) -> String {
        self.devices.clone()
    }
}

/// The computer is no faster for the clock being fast, so the time-outs keep their length in real time.
fn printer_section(rate: f64) -> String {
    let rate = rate.max(1.0);
    format!(
        "[devices.printer]\ndriver = \"marlin\"\nport = \"printer.pty\"\nbaud = 250000\n\
         connect_timeout_s = {}\nreply_timeout_s = {}\ntemperature_period_s = {}\n",
        20.0 * rate,
        (2.0 * rate).max(10.0),
        (0.5 * rate).max(2.0)
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::printer::Dialect;

    #[derive(Default)]
    struct Trace(Vec<(Head, f64)>);

    impl Workpiece for Trace {
        fn follow(&mut self, from: &Head, to: &Head) {
            let moved_mm = (to.mm[0] - from.mm[0]).hypot(to.mm[1] - from.mm[1]);
            self.0.push((*to, moved_mm / (to.at_s - from.at_s)));
        }

        fn step_s(&self) -> f64 {
            1e-4
        }
    }

    #[test]
    fn a_workpiece_sees_all_of_the_feed_and_the_slowing_at_a_corner() {
        let settings = Settings {
            allow_cold_extrusion: true,
            junction_deviation_mm: Some(0.05),
            ..Settings::new(Dialect::Marlin)
        };
        let mut station = Station::new(settings, Trace::default());
        station.run("G1 X20 E1 F3000\nG92 E0\nG1 Y20 E2\nG1 E1.5\nG4 S1\nM0\nG1 X0");
        assert_eq!((station.head().mm, station.head().fed_mm), ([20.0, 20.0, 0.0], 2.5));
        let corner = station.workpiece.0.iter().find(|(head, _)| head.mm == [20.0, 0.0, 0.0]).unwrap();
        // The root of 1000 mm/s² × 0.05 mm / (√2 − 1).
        assert!((corner.1 - 10.99).abs() < 0.1, "{corner:?}");
    }
}
