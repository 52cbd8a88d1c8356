//! `learn`: the next trial's command, from the last one's measurements.

mod height;
mod path;

use clap::Subcommand;

use super::{Failure, Report};
use crate::machine::Machine;

#[derive(Subcommand)]
pub enum Learn {
    /// The next command for an XY path, by iterative learning control
    ///
    /// Run the path, measure it, call this, and run what it writes. Each axis is identified from the trial unless a
    /// model is given. Nothing is kept between calls without --history.
    Path(Box<path::LearnPath>),
    /// The next layer's wire feed and Z step, from the height profiles so far
    ///
    /// Give every profile each time, and the job as it was sliced: nothing is kept between calls. With --config, the
    /// settings are those of that machine's layer-height loop.
    Height(Box<height::Height>),
}

pub fn learn(
    what: &Learn,
    machine: impl Fn() -> Result<Option<Machine>, Failure>,
) -> Result<Report, Failure> {
    match what {
        Learn::Path(args) => path::learn_path(args),
        Learn::Height(args) => height::height(args, machine()?.as_ref()),
    }
}
