//! The `obp-spool` driver: each layer appears, whole and once, in a folder that the machine's software reads.
//!
//! The machine may take a file at any moment, so the spool cannot say what has been delivered. A layer is
//! therefore written elsewhere, named in a ledger, and then renamed into the spool. That one rename both
//! delivers it and removes it from where the ledger says it is, so no crash can come between the two.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use layerloop_files::{LARGEST_JOB_BYTES, LARGEST_WHOLE_BYTES, read_bytes};
use nix::unistd::{AccessFlags, access};
use serde::{Deserialize, Serialize};

use crate::{Beam, BeamSpec, Device, Probe, Section, SettingError};

const FORMAT: u32 = 1;
const LEDGER: &str = "spool.json";
/// Inside a spool that no rename from the record can reach.
const STAGING: &str = ".layerloop";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    path: PathBuf,
    power_w: f64,
    spot_fwhm_um: f64,
    #[serde(default)]
    deflection_lag_us: f64,
}

pub fn configure(section: &Section) -> Result<Device, SettingError> {
    let Keys { path, power_w, spot_fwhm_um, deflection_lag_us } = section.parse()?;
    section.require(!path.as_os_str().is_empty(), "path", "must name the spool's folder")?;
    section.positive("power_w", power_w)?;
    section.positive("spot_fwhm_um", spot_fwhm_um)?;
    section.not_negative("deflection_lag_us", deflection_lag_us)?;
    let spec = BeamSpec { power_w, spot_fwhm_um, deflection_lag_us };
    Ok(Device::Beam(Box::new(Spool { path: section.resolve(&path), spec })))
}

#[derive(Serialize, Deserialize)]
struct Ledger {
    format: u32,
    handed: u32,
    /// The next layer has been handed over too, if it is no longer at this place.
    staged: Option<Place>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Place {
    Record,
    Spool,
}

struct Spool {
    path: PathBuf,
    spec: BeamSpec,
}

fn prefix(record: &Path) -> String {
    format!("{}-layer-", record.file_name().unwrap_or_default().to_string_lossy())
}

fn copy_of(record: &Path, layer: u32) -> PathBuf {
    record.join(format!("handed-{layer}.bin"))
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        // Some network file systems cannot sync a folder.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        synced => synced,
    }
}

fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<File> {
    let mut file = File::create(path)?;
    let written = file.write_all(bytes).and_then(|()| file.sync_all());
    written.map(|()| file).inspect_err(|_| drop(fs::remove_file(path)))
}

fn note(record: &Path, handed: u32, staged: Option<Place>) -> io::Result<()> {
    let new = record.join(LEDGER).with_extension("new");
    write_synced(&new, &serde_json::to_vec(&Ledger { format: FORMAT, handed, staged })?)?;
    fs::rename(new, record.join(LEDGER)).and_then(|()| sync_folder(record))
}

impl Spool {
    fn staged(&self, record: &Path, place: Place, layer: u32) -> (PathBuf, PathBuf) {
        let folder = match place {
            Place::Record => record.into(),
            Place::Spool => self.path.join(STAGING),
        };
        let file = folder.join(format!("{}{layer:05}.part", prefix(record)));
        (folder, file)
    }

    /// The layers handed over, and whether the ledger names a place that still holds the next.
    fn read_ledger(&self, record: &Path) -> io::Result<(u32, bool)> {
        let ledger: Ledger = match read_bytes(&record.join(LEDGER), LARGEST_WHOLE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok((0, false)),
            bytes => serde_json::from_slice(&bytes?)?,
        };
        if ledger.format != FORMAT {
            return Err(io::Error::other(format!("it is of format {}, from another release", ledger.format)));
        }
        let Some(place) = ledger.staged else { return Ok((ledger.handed, false)) };
        let next = ledger.handed.saturating_add(1);
        let (folder, file) = self.staged(record, place, next);
        // A share that is not mounted must not pass for a file that has been delivered.
        fs::metadata(&folder).map_err(|error| io::Error::other(format!("{}: {error}", folder.display())))?;
        Ok(if file.try_exists()? { (ledger.handed, true) } else { (next, false) })
    }

    fn stage(&self, record: &Path, place: Place, layer: u32, obp: &[u8]) -> io::Result<PathBuf> {
        let (folder, staged) = self.staged(record, place, layer);
        fs::create_dir_all(&folder)?;
        let file = write_synced(&staged, obp)?;
        // The machine's software reads by the spool's group. Where we may not give it, the file stays ours.
        let _ = fchown(&file, None, Some(fs::metadata(&self.path)?.gid()));
        sync_folder(&folder)?;
        note(record, layer - 1, Some(place)).map(|()| staged)
    }

    fn deliver(&self, record: &Path, layer: u32, obp: &[u8]) -> io::Result<()> {
        match self.read_ledger(record)? {
            (handed, _) if layer <= handed => return Ok(()),
            (handed, _) if layer - 1 > handed => {
                return Err(io::Error::other(format!("layer {} has to come first", handed + 1)));
            }
            // What the ledger names is about to be written anew, and may vanish if that fails.
            (handed, true) => note(record, handed, None)?,
            _ => {}
        }
        fs::create_dir_all(&self.path)?;
        fs::write(copy_of(record, layer), obp)?;
        let target = self.path.join(format!("{}{layer:05}.obp", prefix(record)));
        let staged = self.stage(record, Place::Record, layer, obp)?;
        match fs::rename(&staged, &target) {
            Err(error) if error.kind() == ErrorKind::CrossesDevices => {
                let beside = self.stage(record, Place::Spool, layer, obp)?;
                fs::remove_file(staged)?;
                fs::rename(beside, &target)?;
            }
            renamed => renamed?,
        }
        sync_folder(&self.path)?;
        let _ = fs::remove_file(copy_of(record, layer - 1));
        note(record, layer, None)
    }
}

impl Beam for Spool {
    fn spec(&self) -> BeamSpec {
        self.spec
    }

    fn probe(&self) -> Probe {
        let existing = self.path.ancestors().find(|folder| folder.exists()).unwrap_or(&self.path);
        if !existing.is_dir() {
            return Err(format!("{} is not a folder; check `path`", existing.display()));
        }
        access(existing, AccessFlags::W_OK | AccessFlags::X_OK)
            .map_err(|error| format!("cannot write in {}: {}", existing.display(), error.desc()))?;
        let Ok(entries) = fs::read_dir(&self.path) else {
            return Ok(format!("{} will be created", self.path.display()));
        };
        let layers = entries.flatten().filter(|entry| entry.path().extension().is_some_and(|it| it == "obp"));
        Ok(format!("{} is writable, and holds {} beam files", self.path.display(), layers.count()))
    }

    fn hand(&self, record: &Path, layer: u32, obp: &[u8]) -> Result<(), String> {
        self.deliver(record, layer, obp)
            .map_err(|error| format!("cannot put layer {layer} in {}: {error}", self.path.display()))
    }

    fn handed(&self, record: &Path) -> Result<u32, String> {
        self.read_ledger(record).map(|(handed, _)| handed).map_err(|error| {
            format!(
                "{} does not say which layers the machine has had: {error}",
                record.join(LEDGER).display()
            )
        })
    }

    fn last_handed(&self, record: &Path) -> Option<Vec<u8>> {
        read_bytes(&copy_of(record, self.handed(record).ok()?), LARGEST_JOB_BYTES).ok()
    }

    fn waiting(&self, record: &Path) -> Result<u32, String> {
        let prefix = prefix(record);
        let is_ours = |entry: &fs::DirEntry| {
            entry.file_name().to_str().is_some_and(|name| name.starts_with(&prefix) && name.ends_with(".obp"))
        };
        match fs::read_dir(&self.path) {
            Ok(entries) => Ok(entries.flatten().filter(is_ours).count() as u32),
            Err(error) if error.kind() == ErrorKind::NotFound && self.handed(record) == Ok(0) => Ok(0),
            Err(error) => Err(format!("cannot list {}: {error}", self.path.display())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spool_in(folder: &Path) -> Spool {
        let spec = BeamSpec { power_w: 1.0, spot_fwhm_um: 1.0, deflection_lag_us: 0.0 };
        Spool { path: folder.join("spool"), spec }
    }

    /// Empties the spool, as the machine would.
    fn take(spool: &Spool) -> Vec<Vec<u8>> {
        let files = fs::read_dir(&spool.path).unwrap().map(|entry| entry.unwrap().path());
        let take = |file: PathBuf| (fs::read(&file).unwrap(), fs::remove_file(file).unwrap()).0;
        files.filter(|file| file.is_file()).map(take).collect()
    }

    #[test]
    fn a_crash_on_either_side_of_the_rename_neither_loses_nor_repeats_a_layer() {
        for (place, renamed) in
            [Place::Record, Place::Spool].into_iter().flat_map(|p| [(p, false), (p, true)])
        {
            let folder = tempfile::tempdir().unwrap();
            let (record, spool) = (folder.path(), spool_in(folder.path()));
            spool.hand(record, 1, b"one").unwrap();
            assert_eq!((spool.waiting(record), take(&spool)), (Ok(1), vec![b"one".to_vec()]));
            let staged = spool.stage(record, place, 2, b"two").unwrap();
            if renamed {
                fs::rename(staged, spool.path.join("two.obp")).unwrap();
            }
            let mut taken = take(&spool);
            assert_eq!(spool.handed(record), Ok(1 + u32::from(renamed)));
            spool.hand(record, 1, b"one").unwrap();
            spool.hand(record, 2, b"two").unwrap();
            taken.extend(take(&spool));
            assert_eq!(taken, [b"two"]);
        }
    }

    #[test]
    fn a_spool_on_another_file_system_gets_whole_files_too() {
        let (record, far) = (tempfile::tempdir().unwrap(), tempfile::tempdir_in("/dev/shm").unwrap());
        let spool = spool_in(far.path());
        spool.hand(record.path(), 1, b"one").unwrap();
        assert_eq!(
            (take(&spool), spool.last_handed(record.path())),
            (vec![b"one".into()], Some(b"one".into()))
        );
    }

    #[test]
    fn a_layer_out_of_turn_or_a_ledger_in_doubt_delivers_nothing() {
        let folder = tempfile::tempdir().unwrap();
        let (record, spool) = (folder.path(), spool_in(folder.path()));
        assert!(spool.hand(record, 2, b"two").unwrap_err().contains("layer 1 has to come first"));
        note(record, 0, Some(Place::Spool)).unwrap();
        assert!(spool.handed(record).unwrap_err().contains(STAGING));
        fs::write(record.join(LEDGER), "{").unwrap();
        assert!(spool.hand(record, 1, b"one").is_err() && !spool.path.exists());
    }
}
