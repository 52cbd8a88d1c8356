//! Puts any process behind a real DAC, camera pipe and Modbus inputs, so that the real drivers can run against it.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use layerloop_clock::Clock;

use crate::serve::modbus::{self, Refusal, Registers};
use crate::serve::{Dac, Worker, film, lock};

/// Simulated time between two looks at the DAC, unless that is less than `SHORTEST_SCAN` in real time.
const SCAN_S: f64 = 0.02;
const SHORTEST_SCAN: Duration = Duration::from_millis(1);

pub trait Process: Send + 'static {
    fn channels(&self) -> usize;

    /// `volts` holds from the process's own time until `to_s`.
    fn advance(&mut self, to_s: f64, volts: &[f64]);

    /// None if it has no camera.
    fn frame_period_s(&self) -> Option<f64>;

    /// None while the camera is unplugged.
    fn frame(&mut self) -> Option<Vec<u16>>;

    /// Always the same names in the same order. A sensor that is unplugged gives NaN.
    fn signals(&mut self) -> Vec<(&'static str, f64)>;

    /// Its camera's section of a machine file, with the path "camera.fifo", or nothing.
    fn devices(&self) -> String;
}

/// How the DAC is reached.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wire {
    Iio,
    Modbus,
}

struct Plant<P> {
    process: P,
    dac: Dac,
    clock: Clock,
}

impl<P: Process> Plant<P> {
    fn catch_up(&mut self) {
        self.process.advance(self.clock.now_s(), &self.dac.volts);
        self.dac.scan();
    }
}

impl<P: Process> Registers for Plant<P> {
    fn holding(&mut self) -> Vec<u16> {
        self.catch_up();
        self.dac.holding()
    }

    fn input(&mut self) -> Vec<u16> {
        self.catch_up();
        signal_words(&self.process.signals())
    }

    fn write(&mut self, address: usize, words: &[u16]) -> Result<(), Refusal> {
        self.catch_up();
        self.dac.write(address, words)
    }
}

/// Stops when dropped.
pub struct Rig<P> {
    plant: Arc<Mutex<Plant<P>>>,
    devices: String,
    _workers: Vec<Worker>,
}

impl<P: Process> Rig<P> {
    pub fn serve(mut process: P, folder: &Path, clock: Clock, wire: Wire) -> io::Result<Self> {
        let has_channels = process.channels() > 0;
        let dac = match wire {
            Wire::Iio => Dac::in_folder(process.channels(), &folder.join("dac"))?,
            Wire::Modbus => Dac::new(process.channels()),
        };
        let (signals, camera, period_s) = (process.signals(), process.devices(), process.frame_period_s());
        let plant = Arc::new(Mutex::new(Plant { process, dac, clock }));
        let (address, server) = modbus::serve(&plant)?;
        let for_scanner = Arc::clone(&plant);
        let scanner = Worker::spawn("twin-dac", move |bell| {
            while bell.wait(None, clock.until(clock.now_s() + SCAN_S).max(SHORTEST_SCAN))?.is_some() {
                lock(&for_scanner).catch_up();
            }
            Ok(())
        })?;
        let mut workers = vec![server, scanner];
        if let Some(period_s) = period_s {
            let for_camera = Arc::clone(&plant);
            let take = move || current(&for_camera).process.frame();
            workers.push(film(&folder.join("camera.fifo"), clock, period_s, take)?);
        }
        let dac = if has_channels { dac_section(wire, address) } else { String::new() };
        let devices = dac + &io_section(&signals, address) + "\n" + &camera;
        Ok(Self { plant, devices: in_real_time(&devices, clock.rate()), _workers: workers })
    }

    /// Looks at the process, or changes it, as it is now. Its devices wait meanwhile.
    pub fn with<T>(&self, action: impl FnOnce(&mut P) -> T) -> T {
        action(&mut current(&self.plant).process)
    }

    /// What the DAC holds now.
    pub fn volts(&self) -> Vec<f64> {
        current(&self.plant).dac.volts.clone()
    }

    /// Writes to it fail from now on, and it stays where it is.
    pub fn break_channel(&self, channel: usize) {
        current(&self.plant).dac.break_channel(channel);
    }

    /// Its sections of a machine file that lies in its folder.
    pub fn devices(&self) -> String {
        self.devices.clone()
    }
}

fn current<P: Process>(plant: &Mutex<Plant<P>>) -> MutexGuard<'_, Plant<P>> {
    let mut plant = lock(plant);
    plant.catch_up();
    plant
}

fn dac_section(wire: Wire, address: SocketAddr) -> String {
    let own = match wire {
        Wire::Iio => "driver = \"iio-dac\"\npath = \"dac\"".into(),
        Wire::Modbus => {
            format!("driver = \"modbus-dac\"\nhost = \"{address}\"\ntimeout_s = 1\n{}", Dac::MODBUS_SETTINGS)
        }
    };
    format!("[devices.dac]\n{own}\nlimit_v = [0, 4.5]\nsafe_v = 0\n")
}

/// The input registers that `io_section` describes.
pub(crate) fn signal_words(signals: &[(&str, f64)]) -> Vec<u16> {
    let bits = signals.iter().map(|(_, value)| (*value as f32).to_bits());
    bits.flat_map(|bits| [(bits >> 16) as u16, bits as u16]).collect()
}

pub(crate) fn io_section(signals: &[(&str, f64)], address: SocketAddr) -> String {
    if signals.is_empty() {
        return String::new();
    }
    let mut text = format!(
        "\n[devices.io]\ndriver = \"modbus-io\"\nhost = \"{address}\"\ntimeout_s = 1\nstale_after_s = 2\n"
    );
    for (index, (name, _)) in signals.iter().enumerate() {
        text += &format!("signals.{name} = {{ input = {}, type = \"f32\" }}\n", 2 * index);
    }
    text
}

/// The computer is no faster for the clock being fast, so whatever guards against a silent device keeps its
/// length in real time. Modbus time-outs are in real time already.
pub(crate) fn in_real_time(devices: &str, rate: f64) -> String {
    let stretched = |line: &str| match line.strip_prefix("stale_after_s = ").map(str::parse::<f64>) {
        Some(Ok(seconds)) => format!("stale_after_s = {}\n", seconds * rate.max(1.0)),
        _ => format!("{line}\n"),
    };
    devices.lines().map(stretched).collect()
}
