//! The scan: read the PLC, report it, and write what the daemon asks for.

use std::time::{Duration, Instant};

use layerloop_clock::Clock;
use tokio::sync::mpsc::UnboundedReceiver;

use super::Plc;
use crate::modbus::{Link, Point};
use crate::{ControllerCommand, ControllerEvent, Role, RunState, Sink};

const REPORT_EVERY: Duration = Duration::from_secs(1);
/// One lost frame is not a lost link.
const ATTEMPTS: u32 = 3;

struct Scan {
    layer: u32,
    ready: bool,
    finished: bool,
    fault: f64,
    paused: bool,
}

struct Job {
    drives: bool,
    /// The highest layer that is known to have been let go, by us or at the machine.
    released: u32,
    /// The last layer reported of this job. Until there is one, `finished` speaks of an earlier job.
    reached: u32,
    pausing: bool,
    /// Whether `hold` and `pause` are known to say what `pausing` does.
    pause_written: bool,
}

pub struct Handshake {
    plc: Plc,
    link: Link,
    sink: Sink<ControllerEvent>,
    job: Option<Job>,
    /// The layer reached by a job whose stop was lost with the link.
    unstopped: Option<u32>,
    beat: u16,
    failures: u32,
    reported: Option<(ControllerEvent, Instant)>,
}

impl Handshake {
    pub fn new(plc: Plc, sink: Sink<ControllerEvent>) -> Self {
        Self {
            link: plc.endpoint.link(),
            plc,
            sink,
            job: None,
            unstopped: None,
            beat: 0,
            failures: 0,
            reported: None,
        }
    }

    pub async fn run(mut self, clock: Clock, mut commands: UnboundedReceiver<ControllerCommand>) {
        loop {
            let next_s = clock.now_s() + self.plc.period_s;
            match self.cycle().await {
                Ok(report) => {
                    self.failures = 0;
                    self.report(report);
                }
                Err(detail) => {
                    self.failures = self.failures.saturating_add(1);
                    if self.failures == ATTEMPTS {
                        self.report(ControllerEvent::Down { detail, job_lost: false });
                    }
                }
            }
            tokio::select! {
                biased;
                command = commands.recv() => match command {
                    Some(command) => self.carry_out(command).await,
                    None => return,
                },
                () = tokio::time::sleep(clock.until(next_s)) => {}
            }
        }
    }

    fn report(&mut self, event: ControllerEvent) {
        if self.reported.as_ref().is_none_or(|(last, at)| *last != event || at.elapsed() >= REPORT_EVERY) {
            self.reported = Some((event.clone(), Instant::now()));
            (self.sink)(event);
        }
    }

    async fn read(&mut self, point: Option<Point>) -> Result<f64, String> {
        match point {
            Some(point) => self.link.read(&point).await,
            None => Ok(0.0),
        }
    }

    /// Writes in order, and leaves out the points that the map does not have.
    async fn write<const N: usize>(&mut self, values: [(Option<Point>, f64); N]) -> Result<(), String> {
        for (point, value) in values {
            if let Some(point) = point {
                self.link.write(&point, value).await?;
            }
        }
        Ok(())
    }

    async fn scan(&mut self) -> Result<Scan, String> {
        let points = self.plc.points.clone();
        let layer = self.link.read(&points.layer).await?;
        let ready = self.link.read(&points.ready).await? != 0.0;
        // The flag belongs to this layer only if the number is the same on both sides of it.
        let ready = ready && self.link.read(&points.layer).await? == layer;
        Ok(Scan {
            layer: layer.round() as u32,
            ready,
            finished: self.read(points.finished).await? != 0.0,
            fault: self.read(points.fault).await?,
            paused: self.read(points.paused).await? != 0.0,
        })
    }

    async fn cycle(&mut self) -> Result<ControllerEvent, String> {
        let points = self.plc.points.clone();
        if let Some(&Job { drives: true, pausing, pause_written, .. }) = self.job.as_ref() {
            // It counts, and its lowest bit is what a coil gets.
            self.beat = (self.beat + 1) % 100;
            let beat = if points.heartbeat.is_flag() { self.beat % 2 } else { self.beat };
            self.link.write(&points.heartbeat, beat.into()).await?;
            if !pause_written {
                let value = f64::from(u8::from(pausing));
                self.write([(Some(points.hold), value), (points.pause, value)]).await?;
                self.job.iter_mut().for_each(|job| job.pause_written = true);
            }
        }
        let scan = self.scan().await?;
        self.repeat_lost_stop(&scan).await?;
        let (state, layer) = self.judge(&scan);
        let detail =
            if scan.fault == 0.0 { String::new() } else { format!("its fault point reads {}", scan.fault) };
        Ok(ControllerEvent::Report { state, layer, detail })
    }

    fn judge(&mut self, scan: &Scan) -> (RunState, u32) {
        let mut state = match scan {
            Scan { fault, .. } if *fault != 0.0 => RunState::Failed,
            Scan { finished: true, .. } => RunState::Finished,
            Scan { layer: 0, .. } => RunState::Idle,
            Scan { paused: true, .. } => RunState::Paused,
            Scan { ready: true, .. } => RunState::Waiting,
            _ => RunState::Running,
        };
        let Some(job) = &mut self.job else { return (state, scan.layer) };
        match state {
            RunState::Finished if job.reached == 0 => return (RunState::Idle, 0),
            RunState::Idle if job.reached > 0 => return (RunState::Finished, job.reached),
            RunState::Idle | RunState::Finished | RunState::Failed => return (state, scan.layer),
            RunState::Running if job.pausing && self.plc.points.pause.is_some() => state = RunState::Paused,
            _ => {}
        }
        job.reached = scan.layer;
        if scan.ready {
            job.released = scan.layer;
        }
        // A program sets the number a moment before the flag. The layer has not begun in between.
        let unbegun = state != RunState::Waiting && (scan.ready || job.drives && scan.layer > job.released);
        (state, scan.layer - u32::from(unbegun))
    }

    async fn carry_out(&mut self, command: ControllerCommand) {
        let points = self.plc.points.clone();
        let drives = self.job.as_ref().is_some_and(|job| job.drives);
        let done = match command {
            ControllerCommand::Begin { role, .. } => {
                let begun = self.begin(role).await;
                self.reported = None;
                return (self.sink)(ControllerEvent::answer(begun));
            }
            ControllerCommand::Release { layer, speed_percent } if drives => {
                self.release(layer, speed_percent).await
            }
            ControllerCommand::Release { .. } => Ok(()),
            ControllerCommand::Pause | ControllerCommand::Resume => {
                let pausing = command == ControllerCommand::Pause;
                self.job.iter_mut().for_each(|job| (job.pausing, job.pause_written) = (pausing, false));
                Ok(())
            }
            ControllerCommand::End => {
                self.job = None;
                if drives { self.write([(Some(points.release), 0.0)]).await } else { Ok(()) }
            }
            ControllerCommand::Stop => {
                let reached = self.job.take().map(|job| job.reached);
                let stopped = if drives { self.stop().await } else { Ok(()) };
                if stopped.is_err() && self.link.is_lost() {
                    self.unstopped = reached;
                }
                return ControllerEvent::stopped(stopped).for_each(&self.sink);
            }
            ControllerCommand::EmergencyStop => self.stop().await,
        };
        if let Err(text) = done {
            (self.sink)(ControllerEvent::Message { text });
        }
    }

    async fn begin(&mut self, role: Role) -> Result<(), String> {
        self.job = None;
        let points = self.plc.points.clone();
        let scan = self.scan().await?;
        let mut released = self.link.read(&points.release).await?.round() as u32;
        let in_a_job = scan.layer > 0 && !scan.finished;
        match role {
            Role::Start if in_a_job && !(scan.layer == 1 && (scan.ready || released != 1)) => {
                return Err(format!(
                    "the PLC is in layer {} of a job; end that job at the machine first",
                    scan.layer
                ));
            }
            Role::Start => {
                released = 0;
                self.write([(Some(points.release), 0.0), (points.abort, 0.0), (points.speed, 100.0)]).await?;
            }
            Role::Guard => self.write([(points.abort, 0.0)]).await?,
            Role::Rejoin if scan.layer == 0 => return Err("the PLC is no longer in a job".into()),
            Role::Rejoin | Role::Watch => {}
        }
        let reached = if role == Role::Rejoin { scan.layer } else { 0 };
        self.unstopped = None;
        self.job = Some(Job {
            drives: role != Role::Watch,
            released,
            reached,
            pausing: false,
            pause_written: false,
        });
        Ok(())
    }

    async fn release(&mut self, layer: u32, speed_percent: f64) -> Result<(), String> {
        let scan = self.scan().await?;
        if self.judge(&scan) != (RunState::Waiting, layer) {
            return Ok(());
        }
        let points = &self.plc.points;
        self.write([(points.speed, speed_percent), (Some(points.release), layer.into())]).await
    }

    async fn stop(&mut self) -> Result<(), String> {
        let mut written = self.write_stop().await;
        for _ in 1..ATTEMPTS {
            if written.is_err() {
                written = self.write_stop().await;
            }
        }
        written
    }

    /// A PLC does not name its job. Ours cannot have passed its next pause, so one that is elsewhere is left alone.
    async fn repeat_lost_stop(&mut self, scan: &Scan) -> Result<(), String> {
        let Some(reached) = self.unstopped else { return Ok(()) };
        let ours = !scan.finished && (reached.max(1)..=reached.saturating_add(1)).contains(&scan.layer);
        let outcome = if ours { Some(self.stop().await) } else { None };
        match outcome {
            Some(Err(why)) if self.link.is_lost() => Err(why),
            outcome => {
                self.unstopped = None;
                (self.sink)(ControllerEvent::stopped_late(outcome));
                Ok(())
            }
        }
    }

    /// Goes on for as long as the PLC answers, so that a point that it refuses does not keep `abort` from it.
    async fn write_stop(&mut self) -> Result<(), String> {
        let points = self.plc.points.clone();
        let values =
            [(Some(points.hold), 1.0), (points.pause, 1.0), (points.abort, 1.0), (Some(points.release), 0.0)];
        let mut result = Ok(());
        for value in values {
            result = result.and(self.write([value]).await);
            if self.link.is_lost() {
                break;
            }
        }
        result
    }
}
