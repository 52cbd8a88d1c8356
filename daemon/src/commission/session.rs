//! A command's use of the printer and a camera, one step at a time. Every wait ends on a signal, on `safe` or on a
//! fault, and however the session ends, the heaters are turned off.

use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use layerloop_clock::Clock;
use layerloop_drivers::{
    Camera, CameraEvent, CameraState, Frame, HeaterReading, HostAction, PrinterCommand, PrinterEvent,
    PrinterLink,
};
use tokio::runtime::Runtime;

use super::Permit;
use crate::gate::HEATERS_OFF;
use crate::record::TripFile;
use crate::runtime::on_stop_signal;

const POLL: Duration = Duration::from_millis(10);
/// Real seconds for the printer to confirm that its heaters are off, and for a camera to give a frame.
const STOP_WITHIN_S: f64 = 5.0;
const FRAME_WITHIN_S: f64 = 10.0;
const MOST_FILMED_PX: usize = 250_000_000;

/// A camera's last frame, and why no more come.
#[derive(Default)]
struct Latest {
    frame: Option<Arc<Frame>>,
    stale: Option<String>,
    /// Every frame, while they are wanted.
    film: Option<Vec<Arc<Frame>>>,
}

pub struct Session<'a> {
    clock: Clock,
    signal: Arc<OnceLock<&'static str>>,
    camera: Arc<Mutex<Latest>>,
    printer: Option<(PrinterLink, Receiver<PrinterEvent>)>,
    ready: bool,
    /// The ids of the last commands sent and accepted.
    sent: u64,
    accepted: u64,
    heaters: Vec<HeaterReading>,
    runtime: Runtime,
    /// Last, so that the lock outlives the devices.
    permit: Permit<'a>,
}

impl<'a> Session<'a> {
    pub fn new(permit: Permit<'a>) -> Result<Self, String> {
        let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build();
        let runtime = runtime.map_err(|error| format!("cannot start: {error}"))?;
        let signal = Arc::new(OnceLock::new());
        let heard = signal.clone();
        let note = move |name| {
            heard.get_or_init(|| name);
        };
        runtime
            .block_on(async { on_stop_signal(note) })
            .map_err(|error| format!("cannot watch for signals: {error}"))?;
        Ok(Self {
            clock: Clock::new(permit.machine.clock_rate()),
            signal,
            camera: Arc::default(),
            printer: None,
            ready: false,
            sent: 0,
            accepted: 0,
            heaters: Vec::new(),
            runtime,
            permit,
        })
    }

    pub fn now_s(&self) -> f64 {
        self.clock.now_s()
    }

    /// Starts the camera that `frame` reads.
    pub fn watch(&mut self, camera: &dyn Camera) {
        let (_inside, latest) = (self.runtime.enter(), self.camera.clone());
        let sink = move |event| {
            let mut latest = latest.lock().unwrap_or_else(PoisonError::into_inner);
            match event {
                CameraEvent::Frame(frame) => {
                    if let Some(film) = &mut latest.film
                        && film.len() * frame.counts.len() < MOST_FILMED_PX
                    {
                        film.push(frame.clone());
                    }
                    (latest.frame, latest.stale) = (Some(frame), None);
                }
                CameraEvent::State(CameraState::Stale(cause)) => latest.stale = Some(cause),
                _ => {}
            }
        };
        camera.start(self.clock, Box::new(sink));
    }

    /// The first frame taken `after_s` from now or later.
    pub fn frame(&mut self, after_s: f64) -> Result<Arc<Frame>, String> {
        let (from_s, latest) = (self.now_s() + after_s, self.camera.clone());
        let give_up_s = from_s + FRAME_WITHIN_S * self.clock.rate();
        self.wait(|session| {
            let Latest { frame, stale, .. } = &*latest.lock().unwrap_or_else(PoisonError::into_inner);
            let cause = stale.as_deref().unwrap_or("check it with `layerloop check`");
            let late =
                (session.now_s() > give_up_s).then(|| Err(format!("the camera sends no frames: {cause}")));
            frame.clone().filter(|frame| frame.at_s >= from_s).map(Ok).or(late)
        })?
    }

    /// The frames that come while `work` is done.
    pub fn film(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<(), String>,
    ) -> Result<Vec<Arc<Frame>>, String> {
        self.camera.lock().unwrap_or_else(PoisonError::into_inner).film = Some(Vec::new());
        let worked = work(self);
        let film = self.camera.lock().unwrap_or_else(PoisonError::into_inner).film.take();
        worked.map(|()| film.unwrap_or_default())
    }

    pub fn connect(&mut self) -> Result<(), String> {
        let printer = self.permit.machine.printer().filter(|_| self.permit.may_act);
        let (_, printer) = printer.ok_or("this command has no printer that it may move")?;
        let (sender, events) = mpsc::channel();
        let sink = Box::new(move |event| drop(sender.send(event)));
        self.printer = Some((self.runtime.block_on(async { printer.connect(self.clock, sink) }), events));
        self.wait(|session| session.ready.then_some(()))
    }

    /// Returns when the printer has accepted the command.
    pub fn send(&mut self, text: &str) -> Result<(), String> {
        self.check()?;
        self.sent += 1;
        let command = PrinterCommand::Send { id: self.sent, text: text.into(), takes_s: None };
        let sent = self.printer.as_ref().is_some_and(|(link, _)| link.send(command).is_ok());
        if !sent {
            return Err("the printer is not connected".into());
        }
        self.wait(|session| (session.accepted >= session.sent).then_some(()))
    }

    /// As the printer last reported it: `T` is the nozzle, and `B` the bed.
    pub fn heater_c(&self, letter: char) -> Option<f64> {
        self.heaters.iter().find(|heater| heater.name.starts_with(letter)).map(|heater| heater.actual_c)
    }

    /// Asks `done` every few milliseconds.
    pub fn wait<T>(&mut self, mut done: impl FnMut(&Self) -> Option<T>) -> Result<T, String> {
        loop {
            self.check()?;
            if let Some(result) = done(self) {
                return Ok(result);
            }
            let event = self.printer.as_ref().map(|(_, events)| events.recv_timeout(POLL));
            match event {
                None => std::thread::sleep(POLL),
                Some(Ok(PrinterEvent::Ready { .. })) => self.ready = true,
                Some(Ok(PrinterEvent::Accepted { id })) => self.accepted = id,
                Some(Ok(PrinterEvent::Heaters(heaters))) => self.heaters = heaters,
                Some(Ok(PrinterEvent::Fault { detail, .. })) => {
                    return Err(format!("the printer failed: {detail}"));
                }
                Some(Ok(PrinterEvent::Action(
                    HostAction::Pause | HostAction::Paused | HostAction::Cancel,
                ))) => {
                    return Err("stopped at the printer's panel".into());
                }
                Some(Err(mpsc::RecvTimeoutError::Disconnected)) => return Err("the printer is gone".into()),
                Some(_) => {}
            }
        }
    }

    fn trip_file(&self) -> TripFile {
        TripFile::of(&self.permit.machine.general.state_dir)
    }

    fn check(&self) -> Result<(), String> {
        match self.signal.get() {
            Some(name) => Err(format!("stopped by {name}")),
            None if self.permit.may_act && self.trip_file().is_set() => Err("stopped by `safe`".into()),
            None => Ok(()),
        }
    }

    /// Turns the heaters off, and adds how that went to what the work gave.
    pub fn end<T>(mut self, outcome: Result<T, String>) -> Result<T, String> {
        const UNSURE: &str =
            "the printer did NOT confirm that its heaters are off: turn them off at the machine";
        let acted = self.sent > 0;
        match (outcome, self.heat_off()) {
            (Ok(_), false) => Err(UNSURE.into()),
            (Err(cause), false) => Err(format!("{cause}; {UNSURE}")),
            (Err(cause), true) if acted => Err(format!("{cause}; the heaters are off")),
            (outcome, true) => outcome,
        }
    }

    /// Returns whether no heater is left on by this session.
    fn heat_off(&mut self) -> bool {
        let confirmed = self.printer.take().filter(|_| self.sent > 0).is_none_or(|(link, events)| {
            let last_lines = HEATERS_OFF.map(String::from).into();
            let _ =
                link.send(PrinterCommand::Stop { last_lines, within_s: STOP_WITHIN_S * self.clock.rate() });
            let deadline = Instant::now() + Duration::from_secs_f64(2.0 * STOP_WITHIN_S);
            let next = || events.recv_timeout(deadline.checked_duration_since(Instant::now())?).ok();
            let stopped =
                std::iter::from_fn(next).find(|event| matches!(event, PrinterEvent::Stopped { .. }));
            stopped == Some(PrinterEvent::Stopped { confirmed: true })
        });
        // This `safe` was meant for the session, and a machine that is not yet calibrated can run no daemon to
        // acknowledge it.
        if std::mem::take(&mut self.permit.may_act) {
            self.trip_file().lift();
        }
        confirmed
    }
}

impl Drop for Session<'_> {
    fn drop(&mut self) {
        self.heat_off();
    }
}
