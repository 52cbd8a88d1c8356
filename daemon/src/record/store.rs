//! The sled store. All that is in it can be rebuilt from the records, so a damaged one is set aside.

use std::fs;
use std::io;
use std::panic::catch_unwind;
use std::path::Path;

const FOLDER: &str = "store";
const SET_ASIDE: &str = "store.damaged";
/// Present while sled reads the store. If it is found, that reading killed or hung the last daemon.
const OPENING: &str = "store.opening";
/// sled's own default is 1 GiB.
const CACHE_BYTES: u64 = 4 << 20;
/// sled's time and memory to open a store grow with its size, so a larger one is begun afresh.
const MOST_BYTES: u64 = 16 << 20;

/// Also says why, if the old store could not be used. The caller holds the state folder's lock.
pub fn open_store(state_dir: &Path) -> sled::Result<(sled::Db, Option<String>)> {
    let (folder, opening) = (state_dir.join(FOLDER), state_dir.join(OPENING));
    let config =
        || sled::Config::new().cache_capacity(CACHE_BYTES).segment_size(64 << 10).flush_every_ms(Some(1000));
    let open = || {
        if folder.exists() && size(&folder, 1).map_err(|error| error.to_string())? > MOST_BYTES {
            remove(&folder);
        }
        let read = || {
            let store = config().path(&folder).open()?;
            for name in store.tree_names() {
                store.open_tree(name)?.last()?;
            }
            sled::Result::Ok(store)
        };
        catch_unwind(read)
            .map_or(Err("sled failed on it".into()), |read| read.map_err(|error| error.to_string()))
    };
    let opened = if opening.exists() {
        Err("the last daemon did not get past opening it".to_owned())
    } else {
        // On a full disk it is opened without this guard.
        let _ = fs::write(&opening, "");
        open()
    };
    let outcome = match opened {
        Ok(store) => Ok((store, None)),
        Err(why) => {
            remove(&state_dir.join(SET_ASIDE));
            let _ = fs::rename(&folder, state_dir.join(SET_ASIDE));
            open().or_else(|_| config().temporary(true).open()).map(|store| (store, Some(why)))
        }
    };
    remove(&opening);
    outcome
}

/// Fails on anything that sled would not have made. It would wait for ever on a pipe.
fn size(folder: &Path, levels_below: u32) -> io::Result<u64> {
    let of_entry = |entry: io::Result<fs::DirEntry>| {
        let entry = entry?;
        match entry.metadata()? {
            found if found.is_file() => Ok(found.len()),
            found if found.is_dir() && levels_below > 0 => size(&entry.path(), levels_below - 1),
            _ => Err(io::Error::other(format!("{} is not a plain file", entry.file_name().display()))),
        }
    };
    fs::read_dir(folder)?.map(of_entry).sum()
}

/// Whatever kind of file it is.
fn remove(path: &Path) {
    let _ = fs::remove_dir_all(path).or_else(|_| fs::remove_file(path));
}
