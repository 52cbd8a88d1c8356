//! The `raw-stream` camera on real pipes and files.

#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use layerloop_clock::Clock;
use layerloop_drivers::{Camera, CameraEvent, CameraState, Device, Frame, Section, SettingError, configure};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde_json::{Value, json};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// A camera of two 16-bit pixels, but for `changes`.
fn camera(folder: &Path, changes: Value) -> Result<Box<dyn Camera>, SettingError> {
    let mut values = json!({ "path": "ir", "width": 2, "height": 1, "format": "y16", "stale_after_s": 0.2 });
    values.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    match configure("raw-stream", &Section::new("devices.ir", values, folder))? {
        Device::Camera(camera) => Ok(camera),
        _ => panic!("not a camera"),
    }
}

struct Rig {
    _folder: tempfile::TempDir,
    path: PathBuf,
    clock: Clock,
    task: tokio::task::AbortHandle,
    events: UnboundedReceiver<CameraEvent>,
}

fn make_pipe(path: &Path) {
    nix::unistd::mkfifo(path, nix::sys::stat::Mode::S_IRWXU).unwrap();
}

impl Rig {
    fn new(changes: Value, prepare: impl FnOnce(&Path)) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (path, clock, (sender, events)) =
            (folder.path().join("ir"), Clock::new(1.0), unbounded_channel());
        prepare(&path);
        let task = camera(folder.path(), changes)
            .unwrap()
            .start(clock, Box::new(move |event| drop(sender.send(event))));
        Self { _folder: folder, path, clock, task, events }
    }

    /// On a pipe, this waits for the camera to open it.
    fn write(&self, bytes: &[u8]) -> File {
        let mut writer = File::options().append(true).open(&self.path).unwrap();
        writer.write_all(bytes).unwrap();
        writer
    }

    async fn next(&mut self) -> Option<CameraEvent> {
        tokio::time::timeout(Duration::from_secs(30), self.events.recv()).await.expect("an event")
    }

    async fn frame(&mut self) -> Arc<Frame> {
        loop {
            if let CameraEvent::Frame(frame) = self.next().await.unwrap() {
                return frame;
            }
        }
    }

    async fn stale_because(&mut self, words: &str) {
        let event = self.next().await;
        assert!(
            matches!(&event, Some(CameraEvent::State(CameraState::Stale(why))) if why.contains(words)),
            "{event:?}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn frames_are_little_endian_and_stamped_on_arrival() {
    let mut rig = Rig::new(json!({ "kelvin_per_count": 0.01 }), make_pipe);
    rig.stale_because("nothing writes").await;
    let before_s = rig.clock.now_s();
    let _writer = rig.write(&[0x01, 0x02, 0xc3, 0x91]);
    assert_eq!(rig.next().await, Some(CameraEvent::State(CameraState::Live)));
    let frame = rig.frame().await;
    assert_eq!(frame.counts, [0x0201, 37_315]);
    assert!((frame.celsius(frame.counts[1]).unwrap() - 100.0).abs() < 1e-9);
    assert!((before_s..=rig.clock.now_s()).contains(&frame.at_s));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_pipe_that_is_made_later_is_found() {
    let mut rig = Rig::new(json!({ "format": "grey" }), |_| {});
    rig.stale_because("cannot find").await;
    make_pipe(&rig.path);
    rig.write(&[7, 255]);
    assert_eq!(rig.frame().await.counts, [7, 255]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_next_writer_starts_aligned_after_one_left_in_mid_frame() {
    let mut rig = Rig::new(json!({ "stale_after_s": 1 }), make_pipe);
    for count in 1..3 {
        rig.write(&[count, 0, count, 0, 99]);
        assert_eq!(rig.frame().await.counts, [u16::from(count); 2]);
        assert_eq!(rig.next().await, Some(CameraEvent::Dropped(1)));
        rig.stale_because("has left").await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_writer_that_stalls_in_mid_frame_keeps_its_alignment() {
    let mut rig = Rig::new(json!({ "stale_after_s": 1 }), make_pipe);
    let mut writer = rig.write(&[1, 0, 1, 0, 2]);
    rig.frame().await;
    rig.stale_because("1 bytes into a frame").await;
    writer.write_all(&[0, 3, 0]).unwrap();
    assert_eq!(rig.frame().await.counts, [2, 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_replaced_pipe_is_opened_even_while_the_old_writer_stays() {
    let mut rig = Rig::new(json!({}), make_pipe);
    let _old_writer = rig.write(&[1, 0, 1, 0, 99]);
    rig.frame().await;
    std::fs::remove_file(&rig.path).unwrap();
    make_pipe(&rig.path);
    rig.write(&[2, 0, 3, 0]);
    assert_eq!(rig.frame().await.counts, [2, 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn many_small_frames_arrive_whole_and_in_order() {
    let mut rig = Rig::new(json!({ "width": 33, "height": 3 }), make_pipe);
    let bytes: Vec<u8> = (0..20_000_u16).flat_map(|count| count.to_le_bytes().repeat(99)).collect();
    rig.write(&bytes);
    for count in 0..20_000 {
        assert_eq!(rig.frame().await.counts, [count; 99]);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_pipe_is_enlarged_to_hold_a_frame() {
    let mut rig = Rig::new(json!({ "width": 320, "height": 240 }), make_pipe);
    let writer = rig.write(&vec![1; 153_600]);
    assert_eq!(rig.frame().await.counts.len(), 76_800);
    assert!((153_600..2 * 153_600).contains(&fcntl(&writer, FcntlArg::F_GETPIPE_SZ).unwrap()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_file_is_paced_followed_as_it_grows_and_read_afresh_when_cut_short() {
    let mut rig =
        Rig::new(json!({ "fps": 20, "stale_after_s": 1 }), |path| std::fs::write(path, [1; 22]).unwrap());
    for index in 0..5 {
        assert!(rig.frame().await.at_s >= f64::from(index) / 20.0);
    }
    rig.stale_because("does not grow").await;
    rig.write(&[5, 0]);
    assert_eq!(rig.frame().await.counts, [257, 5]);
    std::fs::write(&rig.path, [8, 0, 9, 0]).unwrap();
    assert_eq!(rig.frame().await.counts, [8, 9]);
}

#[tokio::test]
async fn waiting_for_a_writer_does_not_hold_up_shutdown() {
    let mut rig = Rig::new(json!({}), make_pipe);
    rig.stale_because("nothing writes").await;
    rig.task.abort();
    assert_eq!(rig.next().await, None);
    let writer = File::options().write(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(&rig.path);
    assert!(writer.is_err(), "the pipe has no reader left");
}

#[test]
fn probing_does_not_open_a_pipe() {
    use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
    let folder = tempfile::tempdir().unwrap();
    let camera = camera(folder.path(), json!({})).unwrap();
    assert!(camera.probe().unwrap_err().contains("mkfifo"));
    make_pipe(&folder.path().join("ir"));
    let watch = Inotify::init(InitFlags::IN_NONBLOCK).unwrap();
    watch.add_watch(folder.path(), AddWatchFlags::IN_OPEN).unwrap();
    assert!(camera.probe().unwrap().contains("is a pipe"));
    assert_eq!(watch.read_events().err(), Some(nix::errno::Errno::EAGAIN));
}

#[test]
fn an_impossible_setting_is_named() {
    for (key, value) in [
        ("width", json!(0)),
        ("width", json!(-320)),
        ("height", json!(u64::MAX)),
        ("format", json!("rgb")),
        ("kelvin_per_count", json!(0)),
        ("stale_after_s", json!(-1)),
        ("fps", json!(0)),
        ("path", json!("")),
        ("colour", json!(true)),
    ] {
        assert_eq!(
            camera(Path::new("/"), json!({ key: value })).err().unwrap().key,
            format!("devices.ir.{key}")
        );
    }
}
