//! `init`: a commented machine file to begin from.

use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use serde_json::json;

use super::{Failure, Report, bad_input};

#[derive(clap::Args)]
pub struct Init {
    process: Process,
    /// The file to write. One that exists is never replaced
    #[arg(long, value_name = "FILE", default_value = "machine.toml")]
    out: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Process {
    /// Layer times on a printer with a serial port
    LargeFormat,
    /// Layer times and the head's speed along each layer, on a printer with a serial port
    LayerSpeed,
    /// Layer times on a Klipper machine, through Moonraker
    Klipper,
    /// Layer times in a cell that a PLC runs, over Modbus
    Plc,
    /// A powder bed's heater zones
    Preheat,
    /// A hot end's heater
    HotEnd,
    /// An electron-beam machine that reads beam files from a folder
    Beam,
    /// Anomalies in a laser's melt pool, seen by a coaxial camera
    MeltPool,
    /// A coaxial camera that watches sintered tracks
    Sintering,
    /// A cladding laser's power, from the width of its pool
    PoolWidth,
    /// A filament printer whose corners are compensated
    #[value(alias = "fff")]
    Corners,
    /// A repeated XY path, from the axes' encoders
    PathLearning,
    /// Wire deposition: the feed and the Z step, from each layer's height
    Wire,
}

impl Process {
    /// The example, and what to fill in besides the camera.
    fn example(self) -> (&'static str, &'static str) {
        match self {
            Self::LargeFormat => (
                include_str!("../../../config/large-format.toml"),
                "[material], motion.travel_mm and the printer's port",
            ),
            Self::LayerSpeed => (
                include_str!("../../../config/layer-speed.toml"),
                "[material], [motion] and the printer's port",
            ),
            Self::Klipper => {
                (include_str!("../../../config/klipper.toml"), "[material] and Moonraker's address")
            }
            Self::Plc => {
                (include_str!("../../../config/plc.toml"), "[material], the PLC's address and its registers")
            }
            Self::Preheat => {
                (include_str!("../../../config/preheat.toml"), "the DAC, and each zone's pixel and channel")
            }
            Self::Corners => (
                include_str!("../../../config/fff.toml"),
                "[material], [motion], the printer's port and the lag",
            ),
            Self::Beam => (include_str!("../../../config/beam.toml"), "[material], the gun and its spool"),
            Self::Sintering => (include_str!("../../../config/sintering.toml"), "and the scan angle"),
            Self::PoolWidth => (
                include_str!("../../../config/pool-width.toml"),
                "the DAC, the laser_on signal, threshold, mm_per_px and the powers",
            ),
            Self::Wire => (
                include_str!("../../../config/wire.toml"),
                "the printer's port, motion.travel_mm and the height sensor",
            ),
            Self::PathLearning => (
                include_str!("../../../config/path-learning.toml"),
                "the printer's port, the encoders' registers, motion.travel_mm and lag_s",
            ),
            Self::MeltPool => (include_str!("../../../config/melt-pool.toml"), "and what an event should do"),
            Self::HotEnd => {
                (include_str!("../../../config/hot-end.toml"), "the DAC and the temperature's register")
            }
        }
    }
}

pub fn init(args: &Init) -> Result<Report, Failure> {
    let (example, to_fill) = args.process.example();
    let file = args.out.to_string_lossy();
    let view = match args.process {
        Process::LargeFormat | Process::LayerSpeed => Some("calibrate view"),
        Process::Klipper | Process::Plc => Some("calibrate view --points points.csv"),
        _ => None,
    };
    write_new(&args.out, &without_landmarks(example)).map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            bad_input(format!("{file} exists, and was left alone; choose another --out"))
        }
        _ => bad_input(format!("cannot write {file}: {error}")),
    })?;
    let plain = file.chars().all(|c| c.is_alphanumeric() || "._-/".contains(c));
    let config = if plain { file.to_string() } else { format!("'{}'", file.replace('\'', r"'\''")) };
    let camera = if example.contains("\ncamera = ") { "the camera, " } else { "" };
    let heats = example.contains("\ntrip_c = ");
    let steps = [
        Some(format!("Fill in {camera}{to_fill}. `layerloop devices` lists what is plugged in")),
        view.map(|view| format!("layerloop {view} --config {config}, and paste in the landmarks")),
        heats.then(|| format!("layerloop tune --config {config}, and paste in the gains")),
        matches!(args.process, Process::MeltPool)
            .then(|| "layerloop baseline FRAMES --out pool.model, with frames of a good build".into()),
        Some(format!("layerloop check --config {config}")),
        matches!(args.process, Process::Beam).then(|| {
            format!("layerloop plan beam PART --out plan --config {config}, and look at the pictures")
        }),
        Some(format!("layerloop run --config {config}, and `layerloop console` with the same file")),
    ];
    let steps: Vec<_> = steps.into_iter().flatten().collect();
    let list: String = (1..).zip(&steps).map(|(number, step)| format!("  {number}. {step}\n")).collect();
    Ok(Report::new(json!({ "file": file, "next": steps }), format!("Wrote {file}. Next:\n{list}")))
}

/// An example's landmarks fit no real camera. Without them, no loop runs until the view is calibrated.
fn without_landmarks(example: &str) -> String {
    let parts = example
        .split_once("\nlandmarks = [\n")
        .and_then(|(head, rest)| Some((head, rest.split_once("\n]\n")?.1)));
    parts.map_or(example.into(), |(head, tail)| {
        format!("{head}\n# Paste here the `landmarks` that `layerloop calibrate view` prints.\n{tail}")
    })
}

/// Whole or not at all.
fn write_new(path: &Path, text: &str) -> std::io::Result<()> {
    let mut file = std::fs::File::create_new(path)?;
    file.write_all(text.as_bytes())
        .and_then(|()| file.sync_all())
        .inspect_err(|_| drop(std::fs::remove_file(path)))
}
