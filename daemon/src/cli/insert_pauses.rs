//! `insert-pauses`: a job, with the layer pauses that the machine's controller needs.

use std::io::{self, BufWriter, Seek};
use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::rewrite::is_in_place;
use super::writing::{self, cannot_write};
use super::{Failure, Report, bad_input, failed};
use crate::job::{self, pauses::Missing};
use crate::machine::Machine;
use crate::output::Output;

#[derive(Args)]
pub struct InsertPauses {
    /// The G-code file
    job: PathBuf,
    /// Where to write the new job. It may be the same file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub fn insert_pauses(arguments: &InsertPauses, machine: &Machine) -> Result<Report, Failure> {
    let InsertPauses { job: path, out } = arguments;
    let unwritten = |error: io::Error| failed(cannot_write(out, error));
    is_in_place(path, out)?;
    let open = || job::open(path);
    let before = open().and_then(|file| job::check(file, path, machine)).map_err(bad_input)?;
    let missing = Missing::find(open, path, &before, machine).map_err(bad_input)?;
    let mut output = writing::create(out)?;

    // The template is a person's, so the new job is read back before it takes its name.
    let mut draft = tempfile::tempfile().map_err(unwritten)?;
    missing.insert(open().map_err(bad_input)?, &mut BufWriter::new(&draft)).map_err(unwritten)?;
    draft.rewind().map_err(unwritten)?;
    let after = layerloop_toolpath::check(&draft, machine.job_limits()).map_err(|error| {
        bad_input(format!("with the controller's pause lines the job cannot be read: {error}"))
    })?;
    if after.layers != before.layers || (after.bead_length_mm / before.bead_length_mm - 1.0).abs() > 1e-6 {
        return Err(bad_input(
            "the controller's pause lines change the job's beads: use numbered codes that do not move the head",
        ));
    }
    draft.rewind().and_then(|()| output.copy(&mut draft)).map_err(unwritten)?;
    Output::finish([output]).map_err(unwritten)?;

    let (layers, added) = (before.layers, missing.count());
    let text = format!("{}: {layers} layers, {added} pauses added", out.display());
    Ok(Report::new(json!({ "out": out, "layers": layers, "added": added }), text))
}
