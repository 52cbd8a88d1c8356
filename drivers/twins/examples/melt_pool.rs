//! Writes the melt-pool twin's frames to a file: 120 × 120 pixels of 8 bits, with no header.

use std::error::Error;
use std::fs::File;
use std::io::BufWriter;
use std::process::ExitCode;
use std::str::FromStr;

use layerloop_twins::melt_pool::{Scenario, write_raw};

const USAGE: &str = "usage: melt_pool OUT.raw [--seed N] [--frames N] [--other-camera] [--faulty SHARE]";

fn number<T: FromStr>(option: &str, word: Option<String>) -> Result<T, String> {
    word.and_then(|word| word.parse().ok()).ok_or_else(|| format!("{option} needs a number\n{USAGE}"))
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut words = std::env::args().skip(1);
    let path = words.next().filter(|word| !word.starts_with('-')).ok_or(USAGE)?;
    let (mut scenario, mut frames) = (Scenario::new(1), 1000);
    while let Some(option) = words.next() {
        match option.as_str() {
            "--seed" => scenario.seed = number(&option, words.next())?,
            "--frames" => frames = number(&option, words.next())?,
            "--faulty" => scenario.faulty_share = number(&option, words.next())?,
            "--other-camera" => scenario.other_camera = true,
            _ => return Err(format!("unknown option {option}\n{USAGE}").into()),
        }
    }
    File::create(&path)
        .and_then(|file| write_raw(&scenario, frames, BufWriter::new(file)))
        .map_err(|error| format!("cannot write {path}: {error}"))?;
    Ok(())
}

fn main() -> ExitCode {
    run().map(|()| ExitCode::SUCCESS).unwrap_or_else(|error| {
        eprintln!("{error}");
        ExitCode::FAILURE
    })
}
