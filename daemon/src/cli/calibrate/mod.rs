//! `calibrate`: a camera's lens and its view of the machine, and a nozzle's lag, as lines for the machine file.

mod lag;
mod lens;
mod pictures;
mod view;

use std::path::Path;

use clap::Subcommand;
use layerloop_drivers::Camera;

use super::{Failure, Report, bad_input, failed};
use crate::commission::Refusal;
use crate::machine::Machine;

#[derive(Subcommand)]
pub enum Calibrate {
    /// Save pictures from a machine's camera, of a chessboard or to pick points in
    Pictures(pictures::Args),
    /// Measure a lens from pictures of a chessboard, thermal ones too
    ///
    /// Take ten or more, with the board tilted a different way in each and reaching every corner of the picture.
    Lens(lens::Args),
    /// Find a camera's landmarks, by sending the hot nozzle around or from points that you give
    ///
    /// Without --points it MOVES and HEATS the machine: it shows what it will do and asks first. It refuses while
    /// a daemon holds the machine.
    View(view::Args),
    /// Measure the nozzle's lag from a step in the flow, and the threshold of a camera on the nozzle
    ///
    /// Without --write or --widths it MOVES and HEATS the machine and prints a pattern: it shows what it will do and
    /// asks first. It refuses while a daemon holds the machine.
    Lag(lag::Args),
}

pub fn calibrate<'a>(
    what: &Calibrate,
    config: impl Fn() -> Result<&'a Path, Failure>,
) -> Result<Report, Failure> {
    let machine = || Ok::<_, Failure>(Machine::load_without_loops(config()?)?);
    match what {
        Calibrate::Pictures(args) => pictures::pictures(args, &machine()?),
        Calibrate::Lag(args) => lag::lag(args, machine),
        Calibrate::Lens(args) => lens::lens(args),
        Calibrate::View(args) => view::view(args, &machine()?),
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        if matches!(refusal, Refusal::Unconfirmed) { bad_input(refusal) } else { failed(refusal) }
    }
}

/// The one that is named, or the only one.
fn camera<'a>(machine: &'a Machine, name: Option<&str>) -> Result<(&'a str, &'a dyn Camera), Failure> {
    let mut found = machine.cameras().filter(|(named, _)| name.is_none_or(|name| name == named.name));
    if let (Some((named, camera)), None) = (found.next(), found.next()) {
        return Ok((&named.name, camera));
    }
    let names: Vec<_> = machine.cameras().map(|(named, _)| named.name.as_str()).collect();
    Err(bad_input(format!("choose a camera with --camera; the machine has [{}]", names.join(", "))))
}

/// To as many decimals as mean anything.
fn rounded<const N: usize>(values: [f64; N], decimals: i32) -> [f64; N] {
    values.map(|value| (value * 10_f64.powi(decimals)).round() / 10_f64.powi(decimals) + 0.0)
}
