//! The record's readers. The same bytes stand for each of a build's files, and for the journal.
#![no_main]
#![allow(dead_code)]

#[path = "../../../daemon/src"]
mod daemon {
    pub mod cells;
    #[allow(unused_imports)]
    pub mod text;
}

#[path = "../../../daemon/src/record"]
mod record {
    pub mod journal;
    mod ledger;
    mod lines;
    pub mod parts;
    mod progress;
    pub mod reel;
    pub mod stored;

    use progress::Progress;

    const FORMAT: u32 = 1;
    const SETTINGS_FILE: &str = "machine.toml";

    mod folder {
        pub const HEADER: &str = "build.json";
        pub const EVENTS: &str = "events.jsonl";
        pub const METRICS: &str = "metrics.csv";

        #[derive(serde::Deserialize)]
        pub struct Header {
            pub format: u32,
            pub machine: String,
            pub job: String,
            pub created: jiff::Timestamp,
            pub simulated: bool,
        }
    }
}

mod gate {
    pub const HEATERS_OFF: [&str; 0] = [];
}

mod machine {
    pub use layerloop_files::settings::parse as values;
}

use daemon::{cells, text};
use record::{journal, parts::Parts, reel, stored::Stored};

const FILES: [&str; 6] = [
    "build.json",
    "events.jsonl",
    "metrics.csv",
    "progress.json",
    "observed-000001.bin",
    "journal/000000000001.jsonl",
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let folder = std::env::temp_dir().join(format!("layerloop-fuzz-{}", std::process::id()));
    std::fs::create_dir_all(folder.join("journal")).unwrap();
    FILES.iter().for_each(|name| std::fs::write(folder.join(name), bytes).unwrap());

    let stored = Stored::open(&folder);
    stored.metrics(|metric| assert!(metric.elapsed_s.is_finite() && metric.value.is_finite()));
    reel::read_reel::<serde_json::Value>(&folder, Parts::Observed, |_| {});
    let (_, tail) = journal::Journal::open(&folder).unwrap();
    assert!(tail.events.len() <= stored.events.len());
    std::fs::remove_dir_all(folder).unwrap();
});
