//! What the commands that write a new job from an old one share.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use layerloop_toolpath::{Error, Layer, Limits, Reshape, Rewriter, Steps, Summary};

use super::writing::cannot_write;
use super::{Failure, bad_input, failed};
use crate::job::{self, Splice};

pub fn in_job(path: &Path, problem: impl Display) -> Failure {
    bad_input(format!("{}: {problem}", path.display()))
}

/// Whether the new job would take the old one's place. It is plain text, so a packed one is not given up for it.
pub fn is_in_place(path: &Path, out: &Path) -> Result<bool, Failure> {
    let in_place = out.canonicalize().is_ok_and(|out| path.canonicalize().is_ok_and(|path| path == out));
    if let Some(packing) = job::open(path).map_err(bad_input)?.packing.first().filter(|_| in_place) {
        let problem = format!("is {packing}, and the new job is plain text: name another file with --out");
        return Err(in_job(path, problem));
    }
    Ok(in_place)
}

/// `plans` has every layer of the job, in order. `mark` becomes a line before the first. Gives the number of moves
/// that were added.
pub fn rewrite(
    [path, out]: [&Path; 2],
    summary: &Summary,
    limits: Limits,
    mark: &str,
    mut rewriter: Rewriter,
    mut plans: impl Iterator<Item = Result<(Layer, Option<Arc<Reshape>>), Error>>,
    output: impl Write,
) -> Result<usize, Failure> {
    let open = || job::open(path).map_err(bad_input);
    let unwritten = |error: io::Error| failed(cannot_write(out, error));
    let mut splice = Splice::new(open()?, output);
    let (mut begun, mut added, mut pieces) = (0, 0, Vec::new());
    for step in Steps::new(open()?, summary, limits) {
        let step = step.map_err(|error| in_job(path, error))?;
        if step.layer > begun {
            if begun == 0 {
                splice.insert_before(step.line, mark).map_err(unwritten)?;
            }
            let plan = plans.next().ok_or_else(|| in_job(path, "has changed while it was read"))?;
            let (layer, reshape) = plan.map_err(|error| in_job(path, error))?;
            rewriter.begin(reshape, &layer);
            begun = step.layer;
        }
        let (line, text) = (step.line, step.text.clone());
        pieces.clear();
        rewriter.rewrite(step, &mut pieces);
        if !matches!(&pieces[..], [only] if only.text == text) {
            added += pieces.len().saturating_sub(1);
            splice.replace(line, &pieces).map_err(unwritten)?;
        }
    }
    splice.finish().map_err(unwritten)?;
    Ok(added)
}
