use std::fs;

use super::*;
use crate::record::{Entry, Recorder, open_store};

/// A state folder's record and outbox, as a daemon opens them.
struct Life {
    recorder: Recorder,
    outbox: Outbox,
}

impl Life {
    fn begin(state_dir: &Path) -> Self {
        let outbox = Outbox::open(state_dir, &open_store(state_dir).unwrap().0);
        Self { recorder: Recorder::open(state_dir, outbox.newest()).unwrap().0, outbox }
    }

    fn record(&mut self, kinds: impl IntoIterator<Item = EventKind>) -> Vec<Event> {
        let entry = |kind| Entry::Event { time: jiff::Timestamp::now(), build: None, kind };
        self.recorder.write(kinds.into_iter().map(entry)).events
    }

    fn push(&mut self, kinds: impl IntoIterator<Item = EventKind>) {
        self.record(kinds).iter().for_each(|event| self.outbox.push(event));
    }

    fn waiting(&mut self) -> Vec<(u64, Vec<u8>)> {
        std::iter::successors(self.outbox.after(0), |(seq, _)| self.outbox.after(*seq)).collect()
    }
}

fn events(count: u32) -> impl Iterator<Item = EventKind> {
    (0..count).map(|n| EventKind::ClockStepped { by_s: f64::from(n) / 7.0 })
}

fn gaps(reports: &[EventKind]) -> Vec<[u64; 2]> {
    let seqs = |kind: &EventKind| match kind {
        EventKind::EventsLost { seqs, .. } => seqs.unwrap(),
        _ => panic!("{kind}"),
    };
    reports.iter().map(seqs).collect()
}

#[test]
fn the_journal_gives_the_same_bytes_when_the_store_lacks_them_or_has_failed() {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::begin(folder.path());
    life.push(events(10));
    // These found the feed full.
    life.record(events(5000));
    life.push(events(10));
    let journal = crate::record::events_from(folder.path(), 1).unwrap();
    let whole: Vec<_> = journal.map(|event| (event.seq, serde_json::to_vec(&event).unwrap())).collect();
    assert!(whole.len() == 5020 && life.waiting() == whole);

    life.outbox.shelf.fail();
    assert!(life.waiting() == whole && life.outbox.reports().is_empty());
}

#[test]
fn a_journal_that_is_lost_reuses_no_seq_and_leaves_a_reported_gap() {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::begin(folder.path());
    life.push(events(9));
    life.outbox.acknowledge(4);
    life.outbox.save();
    drop(life);
    ["journal", "store"].iter().for_each(|name| fs::remove_dir_all(folder.path().join(name)).unwrap());

    let mut life = Life::begin(folder.path());
    life.push(events(1));
    assert_eq!(life.waiting().iter().map(|(seq, _)| *seq).collect::<Vec<_>>(), [10]);
    assert_eq!(gaps(&life.outbox.reports()), [[5, 9]]);
}

#[test]
fn a_gap_is_reported_again_until_the_broker_has_its_report() {
    let folder = tempfile::tempdir().unwrap();
    let mut life = Life::begin(folder.path());
    for _ in 0..30 {
        life.push(events(1));
        life.outbox.trim(10);
    }
    assert_eq!([gaps(&life.outbox.reports()), gaps(&life.outbox.reports())], [vec![[1, 20]], vec![]]);
    life.outbox.save();

    // The daemon dies before the report is recorded, and the next one's report is itself given up.
    life.outbox = Outbox::open(folder.path(), &sled::Config::new().temporary(true).open().unwrap());
    let reports = life.outbox.reports();
    life.push(reports.into_iter().chain(events(10)));
    life.outbox.trim(10);
    let reports = life.outbox.reports();
    assert_eq!(gaps(&reports), [[1, 31]]);
    life.push(reports);
    life.waiting().iter().for_each(|(seq, _)| life.outbox.acknowledge(*seq));
    assert!(life.outbox.cursor.gaps.is_empty() && life.outbox.waiting() == 0);
}

#[test]
fn the_store_keeps_what_waits_even_without_the_journal_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let store = open_store(folder.path()).unwrap().0;
    let recorder = Recorder::open(folder.path(), 0).unwrap().0;
    let mut life = Life { recorder, outbox: Outbox::open(folder.path(), &store) };
    life.push(events(9));
    life.outbox.acknowledge(4);
    life.outbox.save();
    life.push(events(1));
    let waiting = life.waiting();
    fs::remove_dir_all(folder.path().join("journal")).unwrap();

    life.outbox = Outbox::open(folder.path(), &store);
    assert!(life.outbox.newest() == 10 && life.waiting() == waiting);
    assert_eq!(store.open_tree("outbox-1").unwrap().len(), 6);
}
