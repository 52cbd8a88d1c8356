//! A beam machine's job: its part in the record, and how far an earlier daemon came with it.

use std::path::Path;

use layerloop_api::{Mode, Recovery};
use layerloop_files::{LARGEST_JOB_BYTES, read_bytes};

use super::{Job, JobError, Origin, Part};
use crate::loops::beam_plan::Exposing;
use crate::machine::Machine;
use crate::record::{self, OpenBuild, Staged};

const PART_FILE: &str = "part.json";

#[derive(Debug)]
pub struct PartJob {
    /// The build's.
    pub id: String,
    pub part: Part,
    /// The layers that the machine has had already, and the last one's file if that is known.
    pub handed: u32,
    pub last_obp: Option<Vec<u8>>,
}

pub fn read_part(path: &Path, exposing: &Exposing) -> Result<Part, JobError> {
    Part::read(path, &exposing.model).map_err(JobError::Unfit)
}

impl Job {
    pub(super) fn of_part(path: &Path, exposing: &Exposing, machine: &Machine) -> Result<Self, JobError> {
        let unrecorded = |source| JobError::Record { folder: machine.general.state_dir.clone(), source };
        let (part, name) = (read_part(path, exposing)?, path.display().to_string());
        let folder = Staged::create(machine, &name).map_err(unrecorded)?;
        let json = serde_json::to_vec(&part).map_err(|error| unrecorded(error.into()))?;
        record::write_synced(&folder.path().join(PART_FILE), &json).map_err(unrecorded)?;
        let id = folder.id().to_owned();
        let part = Some(PartJob { id: id.clone(), part, handed: 0, last_obp: None });
        Ok(Self { id, name, origin: Origin::New(folder), print: None, part })
    }

    /// The driver knows which layers the machine has had, so there is nothing to ask.
    pub(super) fn recover_part(
        open: &OpenBuild,
        answers: Recovery,
        exposing: &Exposing,
        machine: &Machine,
    ) -> Result<Self, JobError> {
        let beam = machine.beam().filter(|_| answers == Recovery::default()).ok_or_else(|| {
            JobError::Unfit("the spool's ledger knows the next layer: say only `ctl resume`".into())
        })?;
        let record = record::build_folder(&machine.general.state_dir, &open.id);
        let path = record.join(PART_FILE);
        let part = (read_bytes(&path, LARGEST_JOB_BYTES).map_err(|error| format!("cannot be read: {error}")))
            .and_then(|json| Part::restore(&json, &exposing.model))
            .map_err(|problem| JobError::Bad { path, problem })?;
        let handed = match exposing.mode {
            Mode::Control => beam.handed(&record).map_err(JobError::Unfit)?,
            Mode::Advise => open.progress.layer,
        };
        if handed < open.progress.layer || handed > part.layers() {
            return Err(JobError::Unfit(format!(
                "the record has come to layer {}, but the spool's ledger to layer {handed}, so a layer could be \
                 melted twice: close the build",
                open.progress.layer
            )));
        }
        let (id, name) = (open.id.clone(), open.job.clone());
        let part = Some(PartJob { id: id.clone(), part, handed, last_obp: beam.last_handed(&record) });
        Ok(Self { id, name, origin: Origin::Interrupted, print: None, part })
    }
}
