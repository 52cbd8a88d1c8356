//! The sled store. All that is in it can be rebuilt from the records, so a damaged one is set aside.

use std::fs;
use std::panic::catch_unwind;
use std::path::Path;

const FOLDER: &str = "store";
const SET_ASIDE: &str = "store.damaged";
/// Present while sled reads the store. If it is found, that reading killed or hung the last daemon.
const OPENING: &str = "store.opening";
/// sled's own default is 1 GiB.
const CACHE_BYTES: u64 = 4 << 20;

/// Also says why, if the old store could not be used. The caller holds the state folder's lock.
pub fn open_store(state_dir: &Path) -> sled::Result<(sled::Db, Option<String>)> {
    let (folder, opening) = (state_dir.join(FOLDER), state_dir.join(OPENING));
    let config =
        || sled::Config::new().cache_capacity(CACHE_BYTES).segment_size(64 << 10).flush_every_ms(Some(1000));
    let open = || {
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
            let _ = fs::remove_dir_all(state_dir.join(SET_ASIDE));
            let _ = fs::rename(&folder, state_dir.join(SET_ASIDE));
            open().or_else(|_| config().temporary(true).open()).map(|store| (store, Some(why)))
        }
    };
    let _ = fs::remove_file(&opening);
    outcome
}
