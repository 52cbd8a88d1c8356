//! The machine file: read, validated, and turned into devices and loops that are not yet running.

mod salvage;
mod sections;
mod source;
mod variant;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use layerloop_api::Mode;
use layerloop_drivers::{Beam, Camera, Controller, Dac, Device, Printer, Role, Section, SettingError};
use layerloop_toolpath::Limits;
use serde::Deserialize;
use serde_json::{Map, Value};

pub use self::salvage::salvage_outputs;
pub use self::sections::{General, Material, Motion, Simulation, Travel, require_name};
pub use self::variant::{assign, overlay, values};
use crate::gate::Wiring;
use crate::loops::beam_plan::Exposing;
use crate::loops::{self, Context, Setup};
use crate::{record, telemetry};

#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", path.display())]
pub struct MachineError {
    path: PathBuf,
    problem: String,
}

pub struct Machine {
    /// The file as it was read.
    pub text: String,
    pub general: General,
    pub material: Material,
    pub motion: Motion,
    pub simulation: Option<Simulation>,
    pub mqtt: Option<telemetry::Settings>,
    pub records: record::Settings,
    pub devices: Vec<NamedDevice>,
    pub loops: Vec<NamedLoop>,
}

pub struct NamedDevice {
    pub name: String,
    pub driver: String,
    pub section: Section,
    pub device: Device,
}

pub struct NamedLoop {
    pub name: String,
    pub kind: String,
    pub section: Section,
    pub setup: Setup,
}

pub struct DrivenDac<'a> {
    /// Its place among the machine's devices.
    pub device: usize,
    pub name: &'a str,
    pub dac: &'a dyn Dac,
    pub channels: Vec<u32>,
}

type Table = Map<String, Value>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TopLevel {
    machine: Table,
    #[serde(default)]
    material: Table,
    #[serde(default)]
    motion: Table,
    #[serde(default)]
    devices: BTreeMap<String, Table>,
    #[serde(default)]
    loops: BTreeMap<String, Table>,
    mqtt: Option<Table>,
    #[serde(default)]
    records: Table,
    simulation: Option<Table>,
}

impl Machine {
    pub fn load(path: &Path) -> Result<Self, MachineError> {
        read(path, Self::parse)
    }

    /// For a command that runs no loop, and so can do without what commissioning has yet to find.
    pub fn load_unready(path: &Path) -> Result<Self, MachineError> {
        read(path, Self::parse_unready)
    }

    pub fn parse_unready(text: &str, folder: &Path) -> Result<Self, String> {
        Self::from_file(text, &source::parse(text, folder)?, folder)
    }

    pub fn unready(&self) -> Option<&SettingError> {
        let mut setups = self.loops.iter().map(|named| &named.setup);
        setups.find_map(|setup| setup.unready.as_ref().or_else(|| setup.watching.as_ref()?.unready.as_ref()))
    }

    /// For commissioning, which finds the settings that a loop cannot do without.
    pub fn load_without_loops(path: &Path) -> Result<Self, MachineError> {
        read(path, |text, folder| {
            Self::from_file(text, &source::parse(text, folder)?.split(&["loops"]).1, folder)
        })
    }

    /// The state folder alone, so that a mistake elsewhere in the file cannot cut an operator off from
    /// a running daemon.
    pub fn state_dir(path: &Path) -> Result<PathBuf, MachineError> {
        #[derive(Deserialize)]
        struct File {
            machine: Folder,
        }
        #[derive(Deserialize)]
        struct Folder {
            state_dir: PathBuf,
        }
        read(path, |text, folder| {
            let file: File = source::parse(text, folder)?.parse().map_err(|error| error.to_string())?;
            Ok(folder.join(file.machine.state_dir))
        })
    }

    /// Paths in the text are relative to `folder`.
    pub fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        let machine = Self::parse_unready(text, folder)?;
        machine.unready().map(ToString::to_string).map_or(Ok(machine), Err)
    }

    fn from_file(text: &str, file: &Section, folder: &Path) -> Result<Self, String> {
        Self::from_section(text, file, folder)
            .map_err(|error| error.to_string().trim_start_matches(": ").into())
    }

    fn from_section(text: &str, file: &Section, folder: &Path) -> Result<Self, SettingError> {
        let top: TopLevel = file.parse()?;
        let section = |name: &str, table: Table| Section::new(name, Value::Object(table), folder);
        // The key that chooses a module is ours; the rest of the section is that module's.
        let split = |group: &str, name: &str, mut table: Table, key: &str| {
            let choice = table.remove(key);
            let section = section(&format!("{group}.{name}"), table);
            sections::require_name(&section, "", name)?;
            match choice {
                Some(Value::String(choice)) => Ok((choice, section)),
                _ => Err(section.error(key, "must be given, as text in quotes")),
            }
        };

        let mut machine = Self {
            text: text.into(),
            general: General::read(&section("machine", top.machine))?,
            material: Material::read(&section("material", top.material))?,
            motion: Motion::read(&section("motion", top.motion))?,
            simulation: top
                .simulation
                .map(|table| Simulation::read(&section("simulation", table)))
                .transpose()?,
            mqtt: top.mqtt.map(|table| telemetry::Settings::read(&section("mqtt", table))).transpose()?,
            records: record::Settings::read(&section("records", top.records))?,
            devices: Vec::new(),
            loops: Vec::new(),
        };
        for (name, table) in top.devices {
            let (driver, section) = split("devices", &name, table, "driver")?;
            let device = layerloop_drivers::configure(&driver, &section)?;
            let second_printer = device.prints() && machine.devices.iter().any(|named| named.device.prints());
            section.require(
                !second_printer,
                "",
                "a machine has one printer; give this one a machine file of its own",
            )?;
            machine.devices.push(NamedDevice { name, driver, section, device });
        }
        for (name, table) in top.loops {
            let (kind, section) = split("loops", &name, table, "kind")?;
            let mut setup = loops::configure(&kind, &section, &machine.context())?;
            // Its settings still serve the commands that work on files.
            if setup.rewriting.is_some() && setup.mode == Mode::Control && machine.controller().is_some() {
                let problem = "runs its job itself, so this loop cannot rewrite its moves: correct the job's file \
                               instead, and set mode = \"advise\"";
                setup.unready = Some(section.error("printer", problem));
            }
            let second_pacer =
                setup.pacing.is_some() && machine.loops.iter().any(|l| l.setup.pacing.is_some());
            section.require(!second_pacer, "", "only one loop can time the layers")?;
            let second_beam = setup.exposing.is_some() && machine.exposing().is_some();
            section.require(!second_beam, "", "only one loop can plan the beam")?;
            let second_rewriter =
                setup.rewriting.is_some() && machine.loops.iter().any(|l| l.setup.rewriting.is_some());
            section.require(!second_rewriter, "", "only one loop can rewrite the moves")?;
            if let Some(Wiring { dac, channels, .. }) = &setup.wiring
                && setup.mode == Mode::Control
            {
                let taken = machine.channels(dac, Some(Mode::Control));
                let shared = channels.iter().find(|channel| taken.contains(channel));
                let problem = |channel| format!("another loop already drives channel {channel} of {dac}");
                shared.map_or(Ok(()), |channel| Err(section.error("dac", problem(channel))))?;
            }
            machine.loops.push(NamedLoop { name, kind, section, setup });
        }
        Ok(machine)
    }

    pub fn context(&self) -> Context<'_> {
        Context { material: &self.material, motion: &self.motion, devices: &self.devices }
    }

    pub fn printer(&self) -> Option<(&NamedDevice, &dyn Printer)> {
        self.devices.iter().find_map(|named| match &named.device {
            Device::Printer(printer) => Some((named, printer.as_ref())),
            _ => None,
        })
    }

    pub fn controller(&self) -> Option<(&NamedDevice, &dyn Controller)> {
        self.devices.iter().find_map(|named| match &named.device {
            Device::Controller(controller) => Some((named, controller.as_ref())),
            _ => None,
        })
    }

    /// The settings of the loop that plans a beam's layers.
    pub fn exposing(&self) -> Option<&Exposing> {
        self.loops.iter().find_map(|named| named.setup.exposing.as_ref())
    }

    /// That loop's device.
    pub fn beam(&self) -> Option<&dyn Beam> {
        let name = &self.exposing()?.beam;
        self.devices.iter().find_map(|named| match &named.device {
            Device::Beam(beam) if named.name == *name => Some(beam.as_ref()),
            _ => None,
        })
    }

    /// A controller is only watched while the loop that times its layers advises, or while every loop does
    /// and one of them could otherwise stop it.
    pub fn controller_role(&self) -> Role {
        let advises = |named: &NamedLoop| named.setup.pacing.is_some() && named.setup.mode == Mode::Advise;
        let only_looks = self.loops.iter().any(|named| named.setup.watching.is_some())
            && self.loops.iter().all(|named| named.setup.mode == Mode::Advise);
        if only_looks || self.loops.iter().any(advises) { Role::Watch } else { Role::Start }
    }

    /// Whether a loop may pause or abort the machine.
    pub fn halts(&self) -> bool {
        self.loops.iter().any(|named| named.setup.watching.as_ref().is_some_and(|watching| watching.halts))
    }

    /// Whether it can do so in a job that is not ours.
    pub fn guards(&self) -> bool {
        self.halts()
            && self.controller_role() != Role::Watch
            && self.controller().is_some_and(|(_, controller)| controller.can_guard())
    }

    pub fn cameras(&self) -> impl Iterator<Item = (&NamedDevice, &dyn Camera)> {
        self.devices.iter().filter_map(|named| match &named.device {
            Device::Camera(camera) => Some((named, camera.as_ref())),
            _ => None,
        })
    }

    /// The channels of a DAC that loops are wired to: all loops, or those in one mode.
    pub fn channels(&self, dac: &str, mode: Option<Mode>) -> Vec<u32> {
        let setups = self.loops.iter().map(|named| &named.setup);
        let setups = setups.filter(|setup| mode.is_none_or(|mode| setup.mode == mode));
        let wirings = setups.filter_map(|setup| setup.wiring.as_ref()).filter(|wiring| wiring.dac == dac);
        wirings.flat_map(|wiring| wiring.channels.iter().copied()).collect()
    }

    /// The DACs that loops in control drive. No other is ever written.
    pub fn driven_dacs(&self) -> impl Iterator<Item = DrivenDac<'_>> {
        self.devices.iter().enumerate().filter_map(|(device, named)| {
            let Device::Dac(dac) = &named.device else { return None };
            let channels = self.channels(&named.name, Some(Mode::Control));
            (!channels.is_empty()).then(|| DrivenDac {
                device,
                name: &named.name,
                dac: dac.as_ref(),
                channels,
            })
        })
    }

    /// What a job is read and checked against.
    pub fn job_limits(&self) -> Limits {
        let longest_command = self.printer().map(|(_, printer)| printer.longest_command());
        Limits { longest_command, ..self.motion.limits() }
    }

    pub fn clock_rate(&self) -> f64 {
        self.simulation.as_ref().map_or(1.0, |simulation| simulation.clock_rate)
    }
}

fn read<T>(path: &Path, parse: impl FnOnce(&str, &Path) -> Result<T, String>) -> Result<T, MachineError> {
    let open = || {
        let text = layerloop_files::settings::read(path)?;
        Ok((text, std::path::absolute(path).map_err(|error| error.to_string())?))
    };
    open()
        .and_then(|(text, file)| parse(&text, file.parent().unwrap_or(Path::new("/"))))
        .map_err(|problem| MachineError { path: path.into(), problem })
}
