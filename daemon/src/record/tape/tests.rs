//! From a loop's tap, through the tape's writer, to the report and the export.

use std::fs;

use layerloop_api::Board;
use layerloop_drivers::Frame;

use super::*;
use crate::loops::{Decision, Kept, Observation};
use crate::record::{Asked, Found, Note, Stored, read_reel};

fn bed(folder: &std::path::Path) -> Arc<Machine> {
    let mut machine = Machine::parse(include_str!("../../../../config/preheat.toml"), folder).unwrap();
    (machine.general.state_dir, machine.records.keep_free_mb) = (folder.into(), 0.0);
    fs::create_dir_all(build_folder(folder, "1")).unwrap();
    Arc::new(machine)
}

fn frame(at_s: f64, counts: Vec<u16>) -> Arc<Frame> {
    Frame { at_s, width: counts.len(), height: 1, counts, kelvin_per_count: None, clip_count: u16::MAX }
        .into()
}

fn tap(machine: &Arc<Machine>, queue: usize, backlog: &Arc<Backlog>) -> (Tap, Receiver<(Arc<str>, Item)>) {
    let (sender, items) = mpsc::sync_channel(queue);
    let inlet = Inlet { build: "1".into(), zero_s: 0.0, sender, backlog: backlog.clone() };
    (Tap::new(machine.clone(), 0, Arc::new(Mutex::new(Some(inlet)))), items)
}

/// Runs a build whose loop keeps these as it ends. Nothing leaves the queue before then.
fn keep(folder: &std::path::Path, queue: usize, kept: impl Iterator<Item = Kept>) -> Stored {
    let (machine, backlog, _reserve) = (bed(folder), Backlog::new(1), Reserve::new(folder));
    let ((mut tap, items), mut writer) =
        (tap(&machine, queue, &backlog), Writer::open(&machine, "1".into(), &backlog));
    let decisions: Vec<_> = kept.map(|kept| Decision::Keep(kept.into())).collect();
    tap.note(&Observation::BuildStarted, 0.0, Asked::default());
    tap.note(&Observation::BuildEnded, 1.0, Asked::of(&decisions));
    items.try_iter().for_each(|(_, item)| writer.take(item));
    Stored::open(&build_folder(folder, "1"))
}

fn board(title: &str, help: &str) -> Kept {
    Kept::Board(Board { title: title.into(), help: help.into(), ..Board::default() })
}

#[test]
fn a_later_board_replaces_its_namesake_and_hundreds_are_thinned() {
    let folder = tempfile::tempdir().unwrap();
    let layers = (1..=250).map(|layer| board(&format!("Layer {layer}"), ""));
    let kept = [board("Bed", "old words")].into_iter().chain(layers).chain([board("Bed", "new words")]);
    let html = crate::report::report(&keep(folder.path(), 300, kept)).html;
    assert_eq!(html.matches("class=\"board\"").count(), 100);
    assert!(html.find("<h3>Bed<").unwrap() < html.find("<h3>Layer 250<").unwrap());
    assert!(
        html.contains("100 of the 251 boards") && html.contains("new words") && !html.contains("old words")
    );
}

#[test]
fn what_a_full_queue_drops_is_counted_in_the_report() {
    let folder = tempfile::tempdir().unwrap();
    let stored = keep(folder.path(), 3, (0..7).map(|layer| board(&format!("Layer {layer}"), "")));
    assert!(crate::report::report(&stored).html.contains("could not be stored: 5."));
}

#[test]
fn kept_frames_are_shown_as_a_strip_and_exported_without_loss() {
    let (folder, out) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let frames = || (100..120).map(|number| (number, frame(0.5, vec![0, number as u16, 65_535]))).collect();
    let sets = (0..2).map(|_| Kept::Frames { name: "../spatter".into(), frames: frames() });
    let stored = keep(folder.path(), 9, sets);
    assert_eq!(crate::report::report(&stored).html.matches("8 of 20 frames").count(), 2);
    assert!(crate::export::export(&stored, out.path()).unwrap().iter().all(|why| why.contains("metrics")));
    let set = out.path().join("frames/0002-bed-spatter");
    assert_eq!(fs::read_to_string(set.join("frames.csv")).unwrap().lines().count(), 21);
    let file = io::Cursor::new(fs::read(set.join("0000000107.png")).unwrap());
    let mut bytes = [0; 6];
    png::Decoder::new(file).read_info().unwrap().next_frame(&mut bytes).unwrap();
    assert_eq!(bytes, [0, 0, 0, 107, 255, 255]);
}

#[test]
fn a_loop_that_drives_on_every_frame_of_a_fast_camera_is_noted_fifty_times_a_second() {
    let folder = tempfile::tempdir().unwrap();
    let (mut tap, items) = tap(&bed(folder.path()), 10_000, &Backlog::new(1));
    tap.note(&Observation::BuildStarted, 0.0, Asked::default());
    for at_s in (0..8000).map(|step| f64::from(step) / 2000.0) {
        tap.note(
            &Observation::Frame(0, frame(at_s, vec![7])),
            at_s,
            Asked::of(&[Decision::Drive(vec![1.0])]),
        );
    }
    let frames = items.try_iter().filter(|(_, item)| matches!(item, Item::Note(_, Some(_)))).count();
    assert!((190..=200).contains(&frames), "{frames}");
}

#[test]
fn a_full_queue_and_a_spent_reserve_cost_frames_that_are_counted() {
    let folder = tempfile::tempdir().unwrap();
    let machine = bed(folder.path());
    let backlog = Backlog::new(1);
    let (mut tap, items) = tap(&machine, 3, &backlog);
    let mut writer = Writer::open(&machine, "1".into(), &backlog);
    let mut seconds = 0..;
    let mut show = |frames: usize| {
        for at_s in seconds.by_ref().take(frames).map(|second| 100.0 * f64::from(second)) {
            let first = (at_s == 0.0).then_some(Observation::BuildStarted);
            tap.note(&first.unwrap_or(Observation::Frame(0, frame(at_s, vec![7]))), at_s, Asked::default());
        }
        items.try_iter().for_each(|(_, item)| writer.take(item));
    };
    let mut reserve = Reserve::new(folder.path());
    // The start, a frame and its picture fit; the second frame and its picture do not.
    show(3);
    reserve.release();
    show(1);
    reserve.regain();
    show(1);
    let mut dropped = Vec::new();
    read_reel(&build_folder(folder.path(), "1"), Parts::Observed, |found: Found<Note>| {
        let Found::Entry(note, _) = found else { panic!("a gap") };
        dropped.push(note.dropped);
    });
    assert_eq!(dropped, [0, 0, 3]);
}
