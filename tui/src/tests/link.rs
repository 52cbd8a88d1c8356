//! The collector and the commands against a scripted daemon on a real socket.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use layerloop_api::{Command, Event, Reply, Request, SocketAddress};

use super::fixtures::{console, events, printing, unconnected};
use super::shows;
use crate::app::{App, Sample, Update};
use crate::link;
use crate::theme::Colours;

const PATIENCE: Duration = Duration::from_secs(30);

struct Connection(BufReader<UnixStream>);

impl Connection {
    fn accept(listener: &UnixListener) -> Self {
        let (stream, _) = listener.accept().unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn expect(&mut self, request: &Request) {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        assert_eq!(serde_json::from_str::<Request>(&line).unwrap(), *request);
    }

    fn say(&mut self, line: &str) {
        writeln!(self.0.get_mut(), "{line}").unwrap();
    }

    fn reply(&mut self, reply: &Reply) {
        self.say(&serde_json::to_string(reply).unwrap());
    }

    fn answer_poll(&mut self, views: &str, after: u64, events: Vec<Event>) {
        self.expect(&Request::Status);
        self.reply(&Reply::Status(Box::new(printing())));
        self.expect(&Request::Views);
        self.say(&format!(r#"{{"views": {views}}}"#));
        self.expect(&Request::Events { after });
        self.reply(&Reply::Events(events));
    }
}

fn listen(state_dir: &Path) -> UnixListener {
    UnixListener::bind(SocketAddress::of(state_dir).unwrap().path()).unwrap()
}

fn apply_until(app: &mut App, updates: &Receiver<Update>, done: impl Fn(&App) -> bool) {
    while !done(app) {
        crate::apply(app, updates.recv_timeout(PATIENCE).unwrap()).unwrap();
    }
}

#[test]
fn the_console_finds_a_daemon_that_starts_late_and_follows_it_through_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (sender, updates) = mpsc::sync_channel(32);
    link::collect(folder.path().into(), sender).unwrap();
    let mut app = unconnected(Colours::None);
    apply_until(&mut app, &updates, |app| app.daemon_gone);

    let listener = listen(folder.path());
    let mut connection = Connection::accept(&listener);
    connection.answer_poll("[]", 0, events()[..2].into());
    connection.answer_poll("[]", 8, Vec::new());
    apply_until(&mut app, &updates, App::is_live);
    drop(connection);
    apply_until(&mut app, &updates, |app| !app.is_live());

    let mut connection = Connection::accept(&listener);
    connection.answer_poll(r#"[{"process": "of_a_later_release"}]"#, 0, events()[1..].into());
    apply_until(&mut app, &updates, App::is_live);
    assert_eq!(app.log.events, events(), "each event once");
    assert!(shows(&app, "PRINTING") && shows(&app, "pictures were not understood"));
}

#[test]
fn a_status_that_never_changes_keeps_the_age_of_its_first_sight() {
    let folder = tempfile::tempdir().unwrap();
    let listener = listen(folder.path());
    let (sender, updates) = mpsc::sync_channel(32);
    link::collect(folder.path().into(), sender).unwrap();
    let mut connection = Connection::accept(&listener);
    let [first, second] = [(); 2].map(|()| {
        connection.answer_poll("[]", 0, Vec::new());
        let Ok(Update::Sample(sample)) = updates.recv_timeout(PATIENCE) else { panic!("no sample") };
        sample.taken_at
    });
    assert_eq!(first, second);
}

#[test]
fn events_of_a_daemon_whose_seq_went_back_follow_the_older_ones() {
    let mut app = console(printing());
    let again = events().into_iter().map(|event| Event { time: printing().time, ..event });
    app.log.extend(again.clone().collect());
    app.log.extend(again.clone().collect());
    assert_eq!(app.log.events, events().into_iter().chain(again).collect::<Vec<_>>());
}

#[test]
fn an_emergency_stop_does_not_wait_for_a_start_to_be_answered() {
    let folder = tempfile::tempdir().unwrap();
    let listener = listen(folder.path());
    let (sender, updates) = mpsc::sync_channel(32);
    let [start, stop] = [Command::Start { job: None }, Command::EmergencyStop].map(Request::Command);
    let [_unanswered, mut urgent] = [&start, &stop].map(|request| {
        link::send(folder.path().into(), request.clone(), sender.clone()).unwrap();
        let mut connection = Connection::accept(&listener);
        connection.expect(request);
        connection
    });
    urgent.reply(&Reply::Status(Box::new(printing())));
    let answer = updates.recv_timeout(PATIENCE).unwrap();
    assert!(matches!(answer, Update::Answer { request, reply: Ok(_) } if request == stop));
}

#[test]
fn the_log_keeps_only_the_newest_events() {
    let mut app = console(printing());
    let event = events().remove(2);
    let events = Some((10..5000).map(|seq| Event { seq, ..event.clone() }).collect());
    app.take_sample(Sample { taken_at: app.now, status: Box::new(printing()), views: None, events });
    assert_eq!((app.log.events.len(), app.log.events.back().unwrap().seq), (1000, 4999));
}
