//! A power cut, as harsh as POSIX allows: only the bytes and names that were synced are sure to be left.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::UNIX_EPOCH;

use rand::Rng;

use crate::support::{Process, repository};

const BLOCK_BYTES: usize = 4096;

pub struct Power {
    /// The copies that `synced.c` makes.
    synced: tempfile::TempDir,
    pub bytes_lost: usize,
    pub names_lost: usize,
}

fn key(metadata: &Metadata) -> String {
    let born = metadata.created().map(|born| born.duration_since(UNIX_EPOCH).unwrap()).unwrap_or_default();
    format!("{}-{}-{}", metadata.ino(), born.as_secs(), born.subsec_nanos())
}

/// Each name in a folder, with its key.
fn entries(folder: &Path) -> BTreeMap<String, String> {
    let named =
        |entry: fs::DirEntry| (entry.file_name().into_string().unwrap(), key(&entry.metadata().unwrap()));
    fs::read_dir(folder).unwrap().map(Result::unwrap).map(named).collect()
}

impl Power {
    pub fn new() -> Self {
        let power = Self { synced: tempfile::tempdir().unwrap(), bytes_lost: 0, names_lost: 0 };
        let mut compile = Command::new("cc");
        compile.args(["-shared", "-fPIC", "-Wall", "-Werror", "-o"]).arg(power.shim());
        let mut compiler = Process::spawn(compile.arg(repository().join("tests/e2e/campaign/synced.c")));
        assert_eq!(compiler.exit(), Some(0), "{}", compiler.log);
        power
    }

    fn shim(&self) -> PathBuf {
        self.synced.path().join("synced.so")
    }

    pub fn watch(&self, command: &mut Command) {
        command.env("LD_PRELOAD", self.shim()).env("SYNCED_DIR", self.synced.path());
    }

    /// Whatever is left afterwards is on the disk for good.
    pub fn cut(&mut self, path: &Path, random: &mut impl Rng) {
        let metadata = path.metadata().unwrap();
        let copy = self.synced.path().join(key(&metadata));
        let unchanged = |copy: Metadata| {
            copy.modified().unwrap() > metadata.modified().unwrap() && copy.len() == metadata.len()
        };
        let left = if metadata.is_dir() {
            if random.random() {
                self.undo_names(path, &fs::read_to_string(&copy).unwrap_or_default());
            }
            let names = entries(path);
            names.keys().for_each(|name| self.cut(&path.join(name), random));
            names.iter().map(|(name, key)| format!("{key} {name}\n")).collect::<String>().into_bytes()
        } else if metadata.is_file() && !copy.metadata().is_ok_and(unchanged) {
            let written = fs::read(path).unwrap();
            let left = torn(&fs::read(&copy).unwrap_or_default(), &written, random);
            if left != written {
                self.bytes_lost += written.len() - left.iter().zip(&written).filter(|(a, b)| a == b).count();
                fs::write(path, &left).unwrap();
            }
            left
        } else {
            return;
        };
        fs::write(copy, left).unwrap();
    }

    /// New names go, and JSON files that were removed or renamed come back.
    fn undo_names(&mut self, folder: &Path, listing: &str) {
        let synced: BTreeMap<&str, &str> =
            listing.lines().filter_map(|line| line.split_once(' ')).map(|(key, name)| (name, key)).collect();
        for (name, key) in entries(folder) {
            if synced.get(name.as_str()) != Some(&key.as_str()) {
                let path = folder.join(name);
                if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) }.unwrap();
                self.names_lost += 1;
            }
        }

        for (name, key) in synced.into_iter().filter(|(name, _)| name.contains(".json")) {
            let (path, copy) = (folder.join(name), self.synced.path().join(key));
            if !path.exists() && copy.exists() {
                fs::copy(&copy, &path).unwrap();
                fs::copy(&copy, self.synced.path().join(self::key(&path.metadata().unwrap()))).unwrap();
            }
        }
    }
}

/// What may be found of a file that held `synced` when it was last synced, and `written` at the cut.
fn torn(synced: &[u8], written: &[u8], random: &mut impl Rng) -> Vec<u8> {
    if written.starts_with(synced) {
        let mut left = written[..random.random_range(synced.len()..=written.len())].to_vec();
        // The new length can reach the disk before the data.
        if random.random_bool(0.25) {
            left.resize(written.len(), 0);
        }
        return left;
    }
    let (length_of, other) = if random.random() { (synced, written) } else { (written, synced) };
    let mut left = length_of.to_vec();
    for (block, instead) in left.chunks_mut(BLOCK_BYTES).zip(other.chunks(BLOCK_BYTES)) {
        if block.len() == instead.len() && random.random() {
            block.copy_from_slice(instead);
        }
    }
    left
}

#[test]
fn a_cut_keeps_all_that_was_synced_and_loses_some_of_the_rest() {
    use rand::SeedableRng;
    let mut power = Power::new();
    for seed in 0..10 {
        let folder = tempfile::tempdir().unwrap();
        let mut script = Command::new("sh");
        script.args(["-c", "printf safe >old; sync old .; printf maybe >>old; printf maybe >new"]);
        power.watch(script.current_dir(folder.path()));
        assert!(script.status().unwrap().success());
        power.cut(folder.path(), &mut rand::rngs::StdRng::seed_from_u64(seed));
        assert!(fs::read(folder.path().join("old")).unwrap().starts_with(b"safe"));
    }
    assert!(power.bytes_lost > 0 && power.names_lost > 0);
}
