//! Properties of the record's readers, its packed frames, and the vetting of remote commands.
#![allow(clippy::unwrap_used)]

#[path = "../src/telemetry/vetting.rs"]
mod vetting;

use std::time::Duration;

use jiff::Timestamp;
use layerloop::engine;
use layerloop::record::{Found, Parts, Stored, events_from, read_reel};
use layerloop_vision::{pack, unpack};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;

fn reel_entry(number: u32) -> Vec<u8> {
    let head = number.to_string().into_bytes();
    let numbers = [head.len() as u32, 0, crc32fast::hash(&head)].map(u32::to_le_bytes).concat();
    [b"\xffLL\n".to_vec(), numbers, head].concat()
}

#[test]
fn a_journal_line_with_an_impossible_number_counts_as_damage() {
    let state_dir = tempfile::tempdir().unwrap();
    let line = |seq: u64| json!({ "seq": seq, "time": Timestamp::UNIX_EPOCH, "event": "daemon_stopped" });
    let folder = state_dir.path().join("journal");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("000000000001.jsonl"), format!("{}\n{}\n", line(1), line(u64::MAX))).unwrap();
    assert_eq!(events_from(state_dir.path(), 1).unwrap().map(|event| event.seq).collect::<Vec<_>>(), [1]);
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

    #[test]
    fn rubbish_in_a_record_loses_none_of_the_entries_around_it(
        rubbish in vec(prop_oneof![any::<u8>(), prop::sample::select(&b"\xffL\n\0\",'"[..])], 1..60),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, parts: &[&[u8]]| std::fs::write(folder.path().join(name), parts.concat()).unwrap();
        write("observed-000001.bin", &[b"layerloop reel 1\n", &reel_entry(1), &rubbish, &reel_entry(2)]);
        write("metrics.csv", &[b"0,1,bed,mean_c,1\n", &rubbish, b"\n0,1,bed,mean_c,2\n"]);
        for name in ["build.json", "events.jsonl", "progress.json", "machine.toml"] {
            write(name, &[&rubbish]);
        }

        let (mut entries, mut gaps, mut values) = (Vec::<u32>::new(), 0, Vec::new());
        read_reel(folder.path(), Parts::Observed, |found| match found {
            Found::Entry(number, _) => entries.push(number),
            Found::Gap(_) => gaps += 1,
        });
        let stored = Stored::open(folder.path());
        let passed_over = stored.metrics(|metric| values.push(metric.value));
        prop_assert_eq!((entries, values), (vec![1, 2], vec![1.0, 2.0]));
        prop_assert!(gaps > 0 && !passed_over.is_empty() && !stored.summary.passed_over.is_empty());
    }

    #[test]
    fn a_packed_frame_comes_back_exactly_and_a_damaged_one_keeps_its_size_or_is_refused(
        counts in vec(any::<u16>(), 24),
        (at, change) in any::<(prop::sample::Index, u8)>(),
    ) {
        let mut packed = pack(&counts, 6);
        prop_assert_eq!(unpack(&packed, 6, 4), Some(counts));
        *at.get_mut(&mut packed) ^= change;
        prop_assert!(unpack(&packed, 6, 4).is_none_or(|counts| counts.len() == 24));
    }

    #[test]
    fn a_remote_command_is_admitted_only_when_fresh_and_only_once(
        commands in vec((0..8_u8, -60..10_i64, prop::bool::weighted(0.2)), 0..20),
    ) {
        let now = Timestamp::from_second(1000).unwrap();
        let mut vetting = vetting::Vetting::new(Duration::from_secs(30), Timestamp::UNIX_EPOCH);
        let mut seen = std::collections::HashSet::new();
        for (id, ahead_s, retained) in commands {
            let time = Timestamp::from_second(1000 + ahead_s).unwrap();
            let payload = json!({ "id": id.to_string(), "command": "pause", "build": "1", "time": time });
            let sound = seen.insert(id) && !retained && (-30..=2).contains(&ahead_s);
            prop_assert_eq!(vetting.admit(payload.to_string().as_bytes(), retained, now).is_ok(), sound);
        }
    }
}
