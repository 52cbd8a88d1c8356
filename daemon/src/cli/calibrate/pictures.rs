//! `calibrate pictures`: frames from a machine's camera, as files that any viewer shows.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use layerloop_drivers::Frame;
use serde_json::json;

use super::camera;
use crate::cli::args::seconds;
use crate::cli::writing::{self, cannot_write};
use crate::cli::{Failure, Report, bad_input, failed};
use crate::commission::{Permit, Session};
use crate::figures::counts_png;
use crate::machine::Machine;
use crate::output::create_folder;

#[derive(clap::Args)]
pub struct Args {
    /// Where to put them. Pictures that are there are kept
    folder: PathBuf,
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..=1000))]
    count: u16,
    /// Seconds before each, to move the board
    #[arg(long, default_value = "3", value_name = "SECONDS", value_parser = seconds)]
    every_s: Duration,
    /// Which camera, if the machine has several
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
}

pub fn pictures(args: &Args, machine: &Machine) -> Result<Report, Failure> {
    let (_, camera) = camera(machine, args.camera.as_deref())?;
    let mut session = Session::new(Permit::to_watch(machine)?).map_err(failed)?;
    create_folder(&args.folder).map_err(|error| bad_input(cannot_write(&args.folder, error)))?;
    session.watch(camera);
    let names = (1..).map(|number: u32| args.folder.join(format!("picture{number}.png")));
    let mut saved = Vec::new();
    for path in names.filter(|path| !path.exists()).take(args.count.into()) {
        let output = writing::create(&path)?;
        let frame = session.frame(args.every_s.as_secs_f64()).map_err(failed)?;
        writing::complete(output, &path, &stretched_png(&frame).map_err(failed)?)?;
        saved.push(path.to_string_lossy().into_owned());
        let _ = writeln!(std::io::stderr(), "Picture {} of {}", saved.len(), args.count);
    }
    let text = format!("Saved {} in {}", saved.len(), args.folder.display());
    Ok(Report::new(json!({ "pictures": saved }), text))
}

/// In 16 bits, from black at its coolest to white at its hottest.
fn stretched_png(frame: &Frame) -> Result<Vec<u8>, png::EncodingError> {
    let low = frame.counts.iter().copied().min().unwrap_or(0);
    let gain = u16::MAX / frame.counts.iter().map(|count| count - low).fold(1, u16::max);
    let levels: Vec<u16> = frame.counts.iter().map(|count| (count - low) * gain).collect();
    counts_png(&levels, [frame.width, frame.height])
}
