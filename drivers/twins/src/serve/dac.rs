//! An analogue output module, seen as an IIO folder or through Modbus registers.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, io};

use super::modbus::Refusal;

/// Twelve bits on a reference of 5.12 V.
const IIO_STEP_MV: f64 = 1.25;
const IIO_TOP_CODE: u16 = 4095;
const MODULE_TOP_MV: u16 = 10_000;

/// Real milliseconds without a write to an output, or 0 for no watchdog.
const TIMEOUT: usize = 100;
/// 0 off, 1 running, 2 expired.
const STATE: usize = 101;
const RESTART: usize = 102;

pub(crate) struct Dac {
    pub volts: Vec<f64>,
    broken: Vec<usize>,
    folder: Option<PathBuf>,
    timeout_ms: u16,
    fed: Instant,
    /// The outputs are off, and refuse every write until a restart.
    expired: bool,
}

impl Dac {
    /// Its register map in a machine file.
    pub const MODBUS_SETTINGS: &str = "first = { holding = 0, scale = 0.001 }\nwatchdog = { after_s = 3, \
        timeout = { holding = 100, scale = 0.001 }, state = { holding = 101 }, expired = 2, \
        restart = { holding = 102 } }";

    pub fn new(channels: usize) -> Self {
        let volts = vec![0.0; channels];
        Self { volts, broken: Vec::new(), folder: None, timeout_ms: 0, fed: Instant::now(), expired: false }
    }

    pub fn in_folder(channels: usize, folder: &Path) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        fs::write(folder.join("name"), "twin-dac\n")?;
        fs::write(folder.join("out_voltage_scale"), format!("{IIO_STEP_MV}\n"))?;
        (0..channels).try_for_each(|channel| fs::write(raw(folder, channel), "0\n"))?;
        Ok(Self { folder: Some(folder.to_owned()), ..Self::new(channels) })
    }

    /// Brings `volts` up to date.
    pub fn scan(&mut self) {
        if let Some(folder) = &self.folder {
            for (channel, volts) in self.volts.iter_mut().enumerate() {
                // An ordinary file, unlike the kernel's, can be caught empty or half written.
                let text = fs::read_to_string(raw(folder, channel)).unwrap_or_default();
                if let Some(Ok(code @ ..=IIO_TOP_CODE)) = text.strip_suffix('\n').map(str::parse::<u16>) {
                    *volts = f64::from(code) * IIO_STEP_MV / 1000.0;
                }
            }
        }
        if self.timeout_ms > 0 && self.fed.elapsed() > Duration::from_millis(self.timeout_ms.into()) {
            self.expired = true;
            self.volts.fill(0.0);
        }
    }

    pub fn break_channel(&mut self, channel: usize) {
        self.broken.push(channel);
        if let Some(folder) = &self.folder {
            // Permissions would not stop root. A channel that is not there is broken already.
            let _ = fs::remove_file(raw(folder, channel));
        }
    }

    pub fn holding(&self) -> Vec<u16> {
        let mut table: Vec<u16> = self.volts.iter().map(|volts| (1000.0 * volts).round() as u16).collect();
        table.resize(TIMEOUT, 0);
        table.extend([self.timeout_ms, if self.expired { 2 } else { self.timeout_ms.min(1) }, 0]);
        table
    }

    pub fn write(&mut self, address: usize, words: &[u16]) -> Result<(), Refusal> {
        match (address, words) {
            (TIMEOUT, &[timeout_ms]) => self.timeout_ms = timeout_ms,
            (RESTART, [1]) => self.expired = false,
            (TIMEOUT | STATE | RESTART, _) => return Err(Refusal::Value),
            _ => {
                let channels = address..address + words.len();
                let outputs = self.volts.get_mut(channels.clone()).ok_or(Refusal::Address)?;
                if words.iter().any(|word| *word > MODULE_TOP_MV) {
                    return Err(Refusal::Value);
                }
                if self.expired || self.broken.iter().any(|channel| channels.contains(channel)) {
                    return Err(Refusal::Failure);
                }
                outputs.iter_mut().zip(words).for_each(|(volts, word)| *volts = f64::from(*word) / 1000.0);
            }
        }
        self.fed = Instant::now();
        Ok(())
    }
}

fn raw(folder: &Path, channel: usize) -> PathBuf {
    folder.join(format!("out_voltage{channel}_raw"))
}
