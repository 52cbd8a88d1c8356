//! The `iio-dac` driver: a voltage DAC in the kernel's Industrial I/O folder, or in any laid out like it.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::unistd::{AccessFlags, access};
use serde::Deserialize;

use crate::{Dac, DacLink, DacSpec, Device, Probe, Section, SettingError};

const KERNEL_DEVICES: &str = "/sys/bus/iio/devices";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    path: Option<PathBuf>,
    name: Option<String>,
    limit_v: [f64; 2],
    safe_v: f64,
}

#[derive(Clone)]
struct IioDac {
    /// The device's folder or, with a `name`, the folder to look for it in.
    path: PathBuf,
    name: Option<String>,
    spec: DacSpec,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let Settings { path, name, limit_v, safe_v } = section.parse()?;
    section.require(path.is_some() || name.is_some(), "path", "must be given, unless `name` is")?;
    let path = section.resolve(path.as_deref().unwrap_or(Path::new(KERNEL_DEVICES)));
    Ok(Device::Dac(Box::new(IioDac { path, name, spec: DacSpec::new(section, limit_v, safe_v)? })))
}

/// Millivolts = (code + offset) × scale.
struct Channel {
    raw: PathBuf,
    powerdown: PathBuf,
    scale_mv: f64,
    offset: f64,
}

impl IioDac {
    /// The number in `iio:deviceN` can change at a reboot. A name cannot.
    fn folder(&self) -> Result<PathBuf, String> {
        let path = self.path.display();
        let missing = |error| format!("cannot find {path}: {error}; is the DAC's kernel module loaded?");
        let entries = fs::read_dir(&self.path).map_err(missing)?;
        let Some(name) = &self.name else { return Ok(self.path.clone()) };
        let is_named = |folder: &PathBuf| {
            fs::read_to_string(folder.join("name")).is_ok_and(|found| found.trim() == name)
        };
        let folders = entries.filter_map(|entry| Some(entry.ok()?.path())).chain([self.path.clone()]);
        match <[PathBuf; 1]>::try_from(folders.filter(is_named).collect::<Vec<_>>()) {
            Ok([folder]) => Ok(folder),
            Err(found) => Err(format!("{} devices in {path} are named `{name}`, not one", found.len())),
        }
    }

    fn channel(&self, channel: u32) -> Result<Channel, String> {
        let folder = self.folder()?;
        let own = |attribute: &str| folder.join(format!("out_voltage{channel}_{attribute}"));
        let number = |attribute: &str| match read_number(&own(attribute))? {
            None => read_number(&folder.join(format!("out_voltage_{attribute}"))),
            found => Ok(found),
        };
        let raw = own("raw");
        if !raw.exists() {
            return Err(format!("there is no {}; check the channel's number", raw.display()));
        }
        let no_scale = || format!("{} gives channel {channel} no scale above 0", folder.display());
        Ok(Channel {
            scale_mv: number("scale")?.filter(|scale| *scale > 0.0).ok_or_else(no_scale)?,
            offset: number("offset")?.unwrap_or(0.0),
            powerdown: own("powerdown"),
            raw,
        })
    }
}

impl Channel {
    /// The nearest code, unless that lies beyond the limits.
    fn code(&self, value_v: f64, spec: DacSpec) -> i64 {
        let exact = |volts: f64| 1000.0 * volts / self.scale_mv - self.offset;
        let lowest = (exact(spec.limit_v[0].min(spec.safe_v)) - 1e-6).ceil();
        exact(value_v).round().max(lowest).min((exact(spec.limit_v[1]) + 1e-6).floor()) as i64
    }
}

impl Dac for IioDac {
    fn spec(&self) -> DacSpec {
        self.spec
    }

    fn probe(&self, channels: &[u32]) -> Probe {
        let mut top_code = 0;
        for channel in channels {
            let channel = self.channel(*channel)?;
            access(&channel.raw, AccessFlags::W_OK).map_err(|error| {
                format!("cannot write {}: {}; install the udev rules", channel.raw.display(), error.desc())
            })?;
            top_code = top_code.max(channel.code(self.spec.limit_v[1], self.spec));
        }
        let folder = self.folder()?;
        Ok(format!("{}, {} channels, codes up to {top_code}", folder.display(), channels.len()))
    }

    fn link(&self) -> Box<dyn DacLink> {
        Box::new(Link { dac: self.clone(), channels: BTreeMap::new() })
    }
}

struct Link {
    dac: IioDac,
    /// Those whose last write succeeded.
    channels: BTreeMap<u32, Channel>,
}

impl DacLink for Link {
    fn write(&mut self, number: u32, value_v: f64) -> Result<(), String> {
        let known = self.channels.remove(&number);
        let first = known.is_none();
        let channel = known.map_or_else(|| self.dac.channel(number), Ok)?;
        let code = channel.code(value_v, self.dac.spec);
        write_number(&channel.raw, code).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidInput => format!(
                "{} refuses code {code} for {value_v:.3} V; is limit_v within the DAC's range?",
                channel.raw.display()
            ),
            _ => format!("cannot write {}: {error}", channel.raw.display()),
        })?;
        // Powering up restores the previous code, so it comes after the write.
        if first && read_number(&channel.powerdown) == Ok(Some(1.0)) {
            write_number(&channel.powerdown, 0)
                .map_err(|error| format!("cannot write {}: {error}", channel.powerdown.display()))?;
        }
        self.channels.insert(number, channel);
        Ok(())
    }
}

fn read_number(path: &Path) -> Result<Option<f64>, String> {
    match fs::read_to_string(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        Ok(text) => match text.trim().parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(Some(number)),
            _ => Err(format!("{} does not hold a number", path.display())),
        },
    }
}

/// Opened by name each time, so that a device that has gone is noticed. The kernel takes a value in one write.
fn write_number(path: &Path, number: i64) -> io::Result<()> {
    let mut file =
        File::options().write(true).truncate(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)?;
    file.write_all(format!("{number}\n").as_bytes())
}
