//! Keeps the records within their limits, and the index of builds whole, on a thread of its own.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError, Sender, TryRecvError};
use std::thread::JoinHandle;
use std::time::Duration;

use layerloop_api::{BuildSummary, EventKind, Status};
use tokio::sync::watch;

use super::lines::sync_folder;
use super::parts::{Parts, file_bytes, folder_bytes};
use super::reserve::free_bytes;
use super::settings::bytes;
use super::{BUILDS, Catalogue, Settings, build_folder};
use crate::text::file_name;

/// A build is moved here in one step, and only then deleted.
const TRASH: &str = "trash";
/// A starting daemon has the processor to itself.
const FIRST_LOOK: Duration = Duration::from_millis(500);
const LOOK_EVERY: Duration = Duration::from_secs(5);
const OVER_LIMIT: &str = "the records are over records.limit_mb";
const DISK_LOW: &str = "the disk has less than records.keep_free_mb free";
const OVER_FRAMES: &str = "the build's frames are over records.frames_mb";
/// What counts as a build's frames, in the order of going.
const FRAMES: [Parts; 2] = [Parts::Observed, Parts::Clips];

/// The build that the daemon holds: running, interrupted, or the last that it ran.
struct Current {
    id: String,
    running: bool,
}

impl Current {
    fn of(status: &Status) -> Option<Self> {
        Some(Self { id: status.build.as_ref()?.id.clone(), running: status.state.is_building() })
    }
}

pub struct Keeper(Sender<()>, JoinHandle<()>);

impl Keeper {
    pub fn spawn(
        catalogue: Catalogue,
        settings: Settings,
        status: watch::Receiver<Status>,
        mut tell: impl FnMut(EventKind) + Send + 'static,
    ) -> Self {
        let (stop, stopped) = mpsc::channel();
        let thread = std::thread::spawn(move || {
            let goes_on = || stopped.try_recv() == Err(TryRecvError::Empty);
            let (state_dir, mut said) = (&catalogue.state_dir, None);
            let waited = |time| stopped.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            if !waited(FIRST_LOOK) {
                return;
            }
            catalogue.prune();
            loop {
                let look = catalogue.builds().and_then(|builds| {
                    let builds: Vec<_> = builds.take_while(|_| goes_on()).collect();
                    let mut sweep = Sweep {
                        catalogue: &catalogue,
                        settings: &settings,
                        tell: &mut tell,
                        goes_on: &goes_on,
                    };
                    let emptied = sweep.empty_trash();
                    let current = Current::of(&status.borrow());
                    sweep.run(&builds, current, free_bytes(state_dir)).and(emptied)
                });
                let trouble = look.err().map(|error| error.to_string());
                if let Some(why) = trouble.as_ref().filter(|_| trouble != said) {
                    tracing::warn!(
                        "cannot keep the records in {} within their limit: {why}",
                        state_dir.display()
                    );
                }
                said = trouble;
                if !waited(LOOK_EVERY) {
                    return;
                }
            }
        });
        Self(stop, thread)
    }

    pub fn stop(self) {
        drop(self.0);
        let _ = self.1.join();
    }
}

struct Sweep<'a> {
    catalogue: &'a Catalogue,
    settings: &'a Settings,
    tell: &'a mut dyn FnMut(EventKind),
    goes_on: &'a dyn Fn() -> bool,
}

impl Sweep<'_> {
    /// `builds` has the newest first. That one always stays, since only it can be resumed.
    fn run(
        &mut self,
        builds: &[BuildSummary],
        current: Option<Current>,
        free: Option<u64>,
    ) -> io::Result<()> {
        let is_current = |id: &str| current.as_ref().is_some_and(|current| current.id == id);
        let old: Vec<_> = builds.iter().skip(1).rev().filter(|build| !is_current(&build.id)).collect();
        let running = current.as_ref().filter(|current| current.running).map(|current| current.id.as_str());
        let (mut parts, mut trimmed) = (Vec::new(), 0);
        if let Some(id) = running {
            let folder = build_folder(&self.catalogue.state_dir, id);
            let frames: u64 =
                FRAMES.map(|parts| parts.list(&folder)).concat().iter().map(|path| file_bytes(path)).sum();
            let excess = frames.saturating_sub(bytes(self.settings.frames_mb));
            trimmed =
                self.trim(id, &FRAMES.map(|parts| parts.closed(&folder)).concat(), excess, OVER_FRAMES)?;
            parts = spare_parts(&folder);
        }

        let used = builds.iter().map(|build| build.bytes).sum::<u64>().saturating_sub(trimmed);
        let over = used.saturating_sub(bytes(self.settings.limit_mb));
        let spare: u64 =
            old.iter().map(|build| build.bytes).chain(parts.iter().map(|path| file_bytes(path))).sum();
        let short = free.map_or(0, |free| bytes(self.settings.keep_free_mb).saturating_sub(free + trimmed));
        // Where something else has filled the disk, giving up every record would not help.
        let (mut excess, reason) =
            if short > over && short <= spare { (short, DISK_LOW) } else { (over, OVER_LIMIT) };
        let mut result = Ok(());
        for build in old {
            if excess == 0 || !(self.goes_on)() {
                break;
            }
            // A build that cannot be removed counts as gone, or the newer ones would all go in its place.
            result = result.and(self.remove(build, reason));
            excess = excess.saturating_sub(build.bytes);
        }
        running.map_or(Ok(0), |id| self.trim(id, &parts, excess, reason)).and(result)
    }

    fn remove(&mut self, build: &BuildSummary, reason: &str) -> io::Result<()> {
        let state_dir = &self.catalogue.state_dir;
        let trash = state_dir.join(TRASH);
        // On a disk with no room for a folder, the build itself becomes the trash.
        let place = if fs::create_dir_all(&trash).is_ok() { trash.join(&build.id) } else { trash };
        fs::rename(build_folder(state_dir, &build.id), &place)?;
        sync_folder(&state_dir.join(BUILDS))?;
        self.catalogue.forget(&build.id);
        self.removed(&build.id, None, build.bytes, reason);
        fs::remove_dir_all(place)
    }

    /// Finishes what a crash cut short. Its event may have been lost, so it is given again.
    fn empty_trash(&mut self) -> io::Result<()> {
        for path in fs::read_dir(self.catalogue.state_dir.join(TRASH)).into_iter().flatten().flatten() {
            let path = path.path();
            if path.is_dir() {
                let bytes = folder_bytes(&path);
                fs::remove_dir_all(&path)?;
                self.removed(&file_name(&path), None, bytes, "its removal had been cut short");
            } else {
                fs::remove_file(path)?;
            }
        }
        Ok(())
    }

    /// Removes parts from the front until `excess` bytes are gone, and gives how many are.
    fn trim(&mut self, id: &str, parts: &[PathBuf], excess: u64, reason: &str) -> io::Result<u64> {
        let mut freed = 0;
        for path in parts {
            if freed >= excess || !(self.goes_on)() {
                break;
            }
            let bytes = file_bytes(path);
            fs::remove_file(path)?;
            self.removed(id, Some(file_name(path)), bytes, reason);
            freed += bytes;
        }
        Ok(freed)
    }

    fn removed(&mut self, id: &str, part: Option<String>, bytes: u64, reason: &str) {
        (self.tell)(EventKind::RecordRemoved { id: id.into(), part, bytes, reason: reason.into() });
    }
}

/// What a running build can spare, in the order of going: its frames, then its oldest pictures, boards and metrics.
fn spare_parts(folder: &Path) -> Vec<PathBuf> {
    let mut rest =
        [Parts::Pictures, Parts::Boards, Parts::Metrics].map(|parts| parts.closed(folder)).concat();
    rest.sort_by_cached_key(|path| fs::metadata(path).and_then(|file| file.modified()).ok());
    [FRAMES.map(|parts| parts.closed(folder)).concat(), rest].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sweeps four builds of 1,000 bytes, the newest of them in parts, and gives what went.
    fn removed(settings: Settings, current: Option<(&str, bool)>, free: u64) -> Vec<String> {
        let state_dir = tempfile::tempdir().unwrap();
        let put = |id: &str, name: &str, bytes: usize| {
            fs::create_dir_all(build_folder(state_dir.path(), id)).unwrap();
            fs::write(build_folder(state_dir.path(), id).join(name), vec![b'\n'; bytes]).unwrap();
        };
        ["9-0", "10-0", "11-0", "9-keep"].into_iter().for_each(|id| put(id, "events.jsonl", 1000));
        [
            "events.jsonl",
            "metrics-000001.csv",
            "observed-000001.bin",
            "observed-000002.bin",
            "observed-000003.bin",
        ]
        .into_iter()
        .for_each(|name| put("12-0", name, 200));
        let catalogue = Catalogue::new(state_dir.path(), None);
        let builds: Vec<_> = catalogue.builds().unwrap().collect();
        let mut gone = Vec::new();
        let tell = &mut |kind| {
            let EventKind::RecordRemoved { id, part, .. } = kind else { panic!("{kind}") };
            assert!(!build_folder(state_dir.path(), &id).join(part.as_deref().unwrap_or("")).exists());
            gone.push(part.unwrap_or(id));
        };
        let current = current.map(|(id, running)| Current { id: id.into(), running });
        let mut sweep = Sweep { catalogue: &catalogue, settings: &settings, tell, goes_on: &|| true };
        sweep.run(&builds, current, Some(free)).unwrap();
        gone
    }

    fn limit(bytes: f64) -> Settings {
        Settings { limit_mb: bytes / 1e6, keep_free_mb: 0.01, ..Settings::default() }
    }

    #[test]
    fn the_oldest_builds_go_first_and_never_the_newest_or_the_daemons_own() {
        assert!(removed(limit(4001.0), None, 1 << 30).is_empty());
        assert_eq!(removed(limit(2500.0), None, 1 << 30), ["9-0", "10-0"]);
        assert_eq!(removed(limit(1.0), Some(("10-0", false)), 1 << 30), ["9-0", "11-0"]);
    }

    #[test]
    fn a_running_build_gives_up_its_oldest_parts_last_of_all() {
        let gone = removed(limit(1.0), Some(("12-0", true)), 1 << 30);
        assert_eq!(gone[3..], ["observed-000001.bin", "observed-000002.bin", "metrics-000001.csv"]);
        let few_frames = Settings { frames_mb: 450e-6, ..limit(1e6) };
        assert_eq!(removed(few_frames, Some(("12-0", true)), 1 << 30), ["observed-000001.bin"]);
    }

    #[test]
    fn records_make_room_on_a_low_disk_unless_all_of_them_would_not_be_enough() {
        assert_eq!(removed(limit(1e6), None, 8500), ["9-0", "10-0"]);
        assert!(removed(limit(1e6), None, 500).is_empty());
    }
}
