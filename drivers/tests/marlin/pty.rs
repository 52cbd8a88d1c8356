//! The driver's task on a real pty.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use layerloop_clock::Clock;
use layerloop_drivers::{
    Device, Printer, PrinterCommand, PrinterEvent, PrinterFault, PrinterLink, configure,
};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::termios::{FlowArg, tcflow};
use serde_json::json;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::bench::{moves, section};
use crate::firmware::{Firmware, Make, is_query};

pub fn printer(port: &Path) -> Box<dyn Printer> {
    match configure("marlin", &section(json!({ "port": port, "baud": 250_000 }))).unwrap() {
        Device::Printer(printer) => printer,
        _ => panic!("not a printer"),
    }
}

pub struct Host {
    pub link: PrinterLink,
    events: UnboundedReceiver<PrinterEvent>,
}

impl Host {
    pub fn connect(printer: &dyn Printer, clock_rate: f64) -> Self {
        let (sender, events) = unbounded_channel();
        Self {
            link: printer.connect(Clock::new(clock_rate), Box::new(move |event| drop(sender.send(event)))),
            events,
        }
    }

    pub fn send(&self, id: usize, text: &str) {
        self.link
            .send(PrinterCommand::Send { id: id as u64, text: text.into(), takes_s: Some(1.0) })
            .unwrap();
    }

    /// The next event that is wanted, or a fault.
    pub async fn next(&mut self, wanted: impl Fn(&PrinterEvent) -> bool) -> PrinterEvent {
        loop {
            let event =
                tokio::time::timeout(Duration::from_secs(60), self.events.recv()).await.unwrap().unwrap();
            if wanted(&event) || matches!(event, PrinterEvent::Fault { .. }) {
                return event;
            }
        }
    }

    pub async fn expect(&mut self, expected: PrinterEvent) {
        assert_eq!(self.next(|event| *event == expected).await, expected);
    }

    async fn fault(&mut self) -> (PrinterFault, String) {
        let PrinterEvent::Fault { fault, detail } = self.next(|_| false).await else { unreachable!() };
        (fault, detail)
    }

    async fn stops_unconfirmed(&mut self) {
        self.link.send(PrinterCommand::Stop { last_lines: vec!["M104 S0".into()], within_s: 1.0 }).unwrap();
        self.expect(PrinterEvent::Stopped { confirmed: false }).await;
    }
}

struct Pty {
    printer_end: File,
    host_end: OwnedFd,
    path: PathBuf,
}

impl Pty {
    fn new() -> Self {
        let flags = nix::fcntl::OFlag::O_RDWR | nix::fcntl::OFlag::O_NOCTTY | nix::fcntl::OFlag::O_CLOEXEC;
        let master = nix::pty::posix_openpt(flags).unwrap();
        nix::pty::unlockpt(&master).unwrap();
        let path = PathBuf::from(nix::pty::ptsname_r(&master).unwrap());
        let host_end = nix::fcntl::open(&path, flags, nix::sys::stat::Mode::empty()).unwrap();
        Self { printer_end: OwnedFd::from(master).into(), host_end, path }
    }

    /// Plays Marlin until it is sent `last`, and gives the job's commands.
    fn serve(&self, last: &'static str) -> tokio::task::JoinHandle<Vec<String>> {
        let mut port = self.printer_end.try_clone().unwrap();
        let lines = BufReader::new(port.try_clone().unwrap()).lines();
        tokio::task::spawn_blocking(move || {
            let mut firmware = Firmware::new(Make::Marlin);
            firmware.talks = false;
            for line in lines.map_while(Result::ok).take_while(|line| !line.contains(last)) {
                firmware.read(&line, 0.0);
                firmware.work(1.0);
                firmware.replies.drain(..).for_each(|reply| writeln!(port, "{reply}").unwrap());
            }
            firmware.executed.into_iter().filter(|command| !is_query(command)).collect()
        })
    }
}

#[tokio::test]
async fn a_job_prints_on_a_pty_and_an_emergency_stop_leaves_even_if_the_link_is_dropped_at_once() {
    let pty = Pty::new();
    let firmware = pty.serve("M112");
    let mut host = Host::connect(&*printer(&pty.path), 1.0);
    moves(300).iter().enumerate().for_each(|(id, text)| host.send(id, text));
    host.expect(PrinterEvent::Accepted { id: 299 }).await;
    host.link.send(PrinterCommand::EmergencyStop).unwrap();
    drop(host);
    assert_eq!(firmware.await.unwrap(), moves(300));
}

#[tokio::test]
async fn the_port_is_held_exclusively_and_free_again_once_the_link_is_dropped() {
    let pty = Pty::new();
    let firmware = pty.serve("M112");
    let ours = printer(&pty.path);
    for _ in 0..2 {
        let mut host = Host::connect(&*ours, 1.0);
        host.send(1, "G1 X1");
        host.expect(PrinterEvent::Accepted { id: 1 }).await;
        let (fault, detail) = Host::connect(&*printer(&pty.path), 1.0).fault().await;
        assert!(fault == PrinterFault::Disconnected && detail.contains("in use"), "{detail}");
    }
    drop(pty.host_end);
    assert_eq!(firmware.await.unwrap().len(), 2);
}

#[tokio::test]
async fn a_port_that_goes_away_is_a_fault_and_a_stop_is_still_answered() {
    let pty = Pty::new();
    let firmware = pty.serve("G28");
    let mut host = Host::connect(&*printer(&pty.path), 1.0);
    host.send(1, "G28");
    firmware.await.unwrap();
    drop(pty);
    assert_eq!(host.fault().await.0, PrinterFault::Disconnected);
    host.stops_unconfirmed().await;
}

#[tokio::test]
async fn a_port_that_takes_no_bytes_holds_up_neither_deadlines_nor_an_emergency_stop() {
    let pty = Pty::new();
    tcflow(&pty.host_end, FlowArg::TCOOFF).unwrap();
    let mut host = Host::connect(&*printer(&pty.path), 200.0);
    assert_eq!(host.fault().await.0, PrinterFault::Silent);
    host.stops_unconfirmed().await;
    host.link.send(PrinterCommand::EmergencyStop).unwrap();
    assert_eq!(host.fault().await.0, PrinterFault::Halted);
    tcflow(&pty.host_end, FlowArg::TCOON).unwrap();
    assert_eq!(pty.serve("M112").await.unwrap(), [""; 0], "nothing goes before the M112");
}

#[tokio::test]
async fn a_port_that_cannot_be_opened_says_what_to_do() {
    let folder = tempfile::tempdir().unwrap();
    for (path, advice) in [(folder.path().join("ttyACM0"), "switch on"), (folder.path().into(), "set `port`")]
    {
        assert!(printer(&path).probe().unwrap_err().contains(advice));
        let mut host = Host::connect(&*printer(&path), 1.0);
        let (fault, detail) = host.fault().await;
        assert!(fault == PrinterFault::Disconnected && detail.contains(advice), "{detail}");
        host.stops_unconfirmed().await;
    }
}

// https://github.com/kliment/Printrun/issues/1068
#[test]
fn probing_does_not_open_the_port() {
    use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
    use std::os::fd::AsFd;
    let pty = Pty::new();
    let watch = Inotify::init(InitFlags::IN_CLOEXEC).unwrap();
    watch.add_watch(&pty.path, AddWatchFlags::IN_OPEN).unwrap();
    let opened =
        || poll(&mut [PollFd::new(watch.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO).unwrap() > 0;
    assert!(printer(&pty.path).probe().is_ok() && !opened());
    nix::fcntl::open(&pty.path, nix::fcntl::OFlag::O_NOCTTY, nix::sys::stat::Mode::empty()).unwrap();
    assert!(opened(), "the watch does see an open");
}
