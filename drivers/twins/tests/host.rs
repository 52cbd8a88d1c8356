//! The twin through its real pty and pipe.
#![allow(clippy::unwrap_used)]

use std::{
    fs::{File, OpenOptions},
    io::{BufRead, BufReader, Read, Write},
    os::unix::fs::OpenOptionsExt,
};

use layerloop_clock::Clock;
use layerloop_twins::{
    large_format::{CameraFault, Cell, Host, Scenario},
    printer::Fault,
};
use nix::fcntl::OFlag;
use tempfile::TempDir;

const FRAME_BYTES: usize = 320 * 240 * 2;

fn host() -> (Host, TempDir) {
    let folder = TempDir::new().unwrap();
    (Host::spawn(Cell::new(&Scenario::new(0, 100.0)), folder.path(), Clock::new(500.0)).unwrap(), folder)
}

struct Port(BufReader<File>);

impl Port {
    fn open(host: &Host) -> Self {
        let flags = OFlag::O_NOCTTY.bits();
        Self(BufReader::new(
            OpenOptions::new().read(true).write(true).custom_flags(flags).open(host.port()).unwrap(),
        ))
    }

    fn line(&mut self) -> String {
        self.0.by_ref().lines().next().unwrap().unwrap()
    }

    fn command(&mut self, text: &str) {
        writeln!(self.0.get_mut(), "{text}").unwrap();
        while self.line() != "ok" {}
    }
}

/// A frame read out of step would have the warm bed somewhere else.
fn read_whole_frame(pipe: &mut File) {
    let mut bytes = vec![0; FRAME_BYTES];
    pipe.read_exact(&mut bytes).unwrap();
    let frame = bytes.as_chunks::<2>().0;
    let is_bed = |x: usize, y: usize| u16::from_le_bytes(frame[y * 320 + x]) > 31_500;
    assert!(is_bed(160, 105) && is_bed(160, 170) && is_bed(280, 165));
    assert!(!is_bed(160, 90) && !is_bed(160, 185) && !is_bed(305, 165));
}

#[test]
fn a_job_prints_through_the_pty_and_hosts_may_come_and_go() {
    let (host, _folder) = host();
    let job = Scenario { layers: 3, ..Scenario::new(0, 100.0) }.job();
    let mut port = Port::open(&host);
    job.lines().filter(|line| !line.starts_with(';')).for_each(|line| port.command(line));
    assert_eq!(host.with(|cell| cell.truth().layers.len()), 2);
    drop(port);
    let mut port = Port::open(&host);
    host.with(|cell| cell.firmware_mut().inject(Fault::Say("//action:pause".into())));
    assert_eq!(port.line(), "//action:pause");
}

#[test]
fn a_reader_that_stalls_loses_whole_frames_and_never_holds_up_the_printer() {
    let (host, _folder) = host();
    let (mut pipe, mut port) = (File::open(host.fifo()).unwrap(), Port::open(&host));
    port.command("G4 S100");
    (0..5).for_each(|_| read_whole_frame(&mut pipe));
}

#[test]
fn a_reader_that_follows_one_which_left_in_mid_frame_starts_on_a_whole_frame() {
    let (host, _folder) = host();
    File::open(host.fifo()).unwrap().read_exact(&mut [0; 30_001]).unwrap();
    // The pipe is empty once the twin has closed its end too.
    let mut open_files = std::iter::repeat_with(|| std::fs::read_dir("/proc/self/fd").unwrap().flatten());
    open_files.find_map(|mut files| {
        (!files.any(|file| file.path().read_link().is_ok_and(|target| target == host.fifo()))).then_some(())
    });
    read_whole_frame(&mut File::open(host.fifo()).unwrap());
}

#[test]
fn an_unplugged_camera_closes_its_pipe_after_a_whole_frame_and_can_return() {
    let (host, _folder) = host();
    let mut pipe = File::open(host.fifo()).unwrap();
    read_whole_frame(&mut pipe);
    host.with(|cell| cell.set_camera(CameraFault::Unplugged));
    assert_eq!(pipe.read_to_end(&mut Vec::new()).unwrap() % FRAME_BYTES, 0);
    drop(pipe);
    host.with(|cell| cell.set_camera(CameraFault::None));
    read_whole_frame(&mut File::open(host.fifo()).unwrap());
}

#[test]
fn dropping_the_host_hangs_up_and_leaves_nothing_behind() {
    let (host, folder) = host();
    let (mut pipe, mut port) = (File::open(host.fifo()).unwrap(), Port::open(&host));
    drop(host);
    assert!(pipe.read_to_end(&mut Vec::new()).is_ok());
    assert_eq!(port.0.read(&mut [0]).unwrap_or(0), 0);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
