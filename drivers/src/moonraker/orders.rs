//! Carries out the daemon's commands. Each looks at Klipper afresh before it acts.

use std::collections::VecDeque;
use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use tokio::sync::mpsc::UnboundedReceiver;

use super::Session;
use super::pauses::Pauses;
use super::status::Job;
use crate::{ControllerCommand, ControllerEvent, Role, RunState};

/// A site's own RESUME may reheat and purge.
const SCRIPT_WITHIN: Duration = Duration::from_secs(900);
/// systemd allows ten seconds for everything.
const STOP_WITHIN: Duration = Duration::from_secs(7);
const STOCK_IDLE_TIMEOUT_S: f64 = 600.0;

impl Session {
    /// One command at a time, except that a stop waits for nothing.
    pub(super) async fn obey(self: &Arc<Self>, mut commands: UnboundedReceiver<ControllerCommand>) {
        let mut queue = VecDeque::new();
        loop {
            let current: Option<ControllerCommand> = queue.pop_front();
            let work = async {
                match current.clone() {
                    Some(command) => self.carry_out(command).await,
                    None => std::future::pending().await,
                }
            };
            tokio::pin!(work);
            loop {
                let command = tokio::select! {
                    () = &mut work => break,
                    command = commands.recv() => command,
                };
                match command {
                    None => return,
                    Some(ControllerCommand::EmergencyStop) => {
                        let session = self.clone();
                        tokio::spawn(
                            async move { session.carry_out(ControllerCommand::EmergencyStop).await },
                        );
                    }
                    Some(ControllerCommand::Stop) => {
                        queue = [ControllerCommand::Stop].into();
                        break;
                    }
                    Some(command) => {
                        // A release that has waited behind another command may no longer be wanted.
                        queue.retain(|queued| !matches!(queued, ControllerCommand::Release { .. }));
                        queue.push_back(command);
                    }
                }
                if current.is_none() {
                    break;
                }
            }
        }
    }

    async fn carry_out(&self, command: ControllerCommand) {
        let done = match command {
            ControllerCommand::Begin { job, name, role, longest_wait_s } => {
                let begun = self.begin(job, &name, role, longest_wait_s).await;
                (self.sink)(ControllerEvent::answer(begun));
                let mut klipper = self.klipper();
                klipper.reported = None;
                return self.report(&mut klipper);
            }
            ControllerCommand::Release { layer, speed_percent } => self.release(layer, speed_percent).await,
            ControllerCommand::Pause => self.pause().await,
            ControllerCommand::Resume => self.resume().await,
            ControllerCommand::End => self.end().await,
            ControllerCommand::Stop => {
                let stopped = in_time(self.stop()).await;
                let job = self.klipper().job.take();
                if stopped.is_err() {
                    self.klipper().unstopped = job;
                }
                return ControllerEvent::stopped(stopped).for_each(&self.sink);
            }
            ControllerCommand::EmergencyStop => self.server.emergency_stop().await,
        };
        if let Err(text) = done {
            (self.sink)(ControllerEvent::Message { text });
        }
    }

    async fn script(&self, script: String) -> Result<(), String> {
        self.rpc.call("printer.gcode.script", json!({ "script": script }), SCRIPT_WITHIN).await.map(drop)
    }

    fn with_job<T>(&self, change: impl FnOnce(&mut Job) -> T) -> Option<T> {
        self.klipper().job.as_mut().map(change)
    }

    async fn begin(&self, path: PathBuf, name: &str, role: Role, longest_wait_s: f64) -> Result<(), String> {
        self.klipper().job = None;
        let plain = |c: char| if c.is_ascii_alphanumeric() || c == '_' { c } else { '-' };
        let name = format!("layerloop-{}.gcode", name.chars().map(plain).collect::<String>());
        let copy = path.clone();
        let pauses = tokio::task::spawn_blocking(move || Pauses::find(BufReader::new(File::open(copy)?)))
            .await
            .unwrap_or_else(|error| Err(error.into()))
            .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
        let mut job = Job::new(name.clone(), role, pauses);
        match role {
            Role::Watch => {
                self.klipper().job = Some(job);
                return Ok(());
            }
            Role::Start => self.deliver(&path, &job).await?,
            Role::Rejoin => self.require_ours(&job).await?,
            Role::Guard => {
                return Err("Klipper is paused and stopped only in a job that layerloop started".into());
            }
        }
        let query = json!({ "objects": { "configfile": ["settings"] } });
        let answer = self.rpc.call("printer.objects.query", query, self.server.timeout).await?;
        let own_s = answer["status"]["configfile"]["settings"]["idle_timeout"]["timeout"].as_f64();
        let own_s = own_s.unwrap_or(STOCK_IDLE_TIMEOUT_S);
        let raised_s = own_s.max(longest_wait_s + 60.0);
        job.idle_timeouts_s = Some([own_s, raised_s]);
        if role == Role::Start {
            // Klipper would start a job over a paused one.
            self.require_free().await?;
        }
        self.klipper().unstopped = None;
        self.klipper().job = Some(job);
        self.script(idle_timeout(raised_s)).await?;
        if role == Role::Start {
            self.with_job(|job| job.starting = true);
            let started =
                self.rpc.call("printer.print.start", json!({ "filename": name }), SCRIPT_WITHIN).await;
            self.with_job(|job| job.starting = false);
            started?;
        }
        Ok(())
    }

    async fn deliver(&self, path: &std::path::Path, job: &Job) -> Result<(), String> {
        self.require_free().await?;
        self.server.upload(path, &job.name).await?;
        let stored =
            self.rpc.call("server.files.metadata", json!({ "filename": job.name }), SCRIPT_WITHIN).await?;
        if stored["size"] == job.pauses.job_bytes {
            return Ok(());
        }
        Err(format!(
            "Moonraker stored {} bytes for the job's {}; turn off its `enable_object_processing`",
            stored["size"], job.pauses.job_bytes
        ))
    }

    async fn require_free(&self) -> Result<(), String> {
        self.refresh().await?;
        let klipper = self.klipper();
        match klipper.has_a_job() {
            true => Err(format!(
                "Klipper is busy with {}; end that job first",
                klipper.text("print_stats", "filename")
            )),
            false => Ok(()),
        }
    }

    async fn require_ours(&self, job: &Job) -> Result<(), String> {
        self.refresh().await?;
        let klipper = self.klipper();
        let finished = klipper.text("print_stats", "state") == "complete";
        if klipper.text("print_stats", "filename") != job.name || !(finished || klipper.has_a_job()) {
            Err(format!("Klipper is no longer printing {}", job.name))
        } else if klipper.text("print_stats", "state") == "paused"
            && klipper.text("toolhead", "homed_axes").len() < 3
        {
            Err("Klipper's idle timeout has turned the motors off, so the position is lost".into())
        } else {
            Ok(())
        }
    }

    async fn release(&self, layer: u32, speed_percent: f64) -> Result<(), String> {
        self.refresh().await?;
        let script = {
            let mut klipper = self.klipper();
            let waits = klipper.state() == (RunState::Waiting, layer);
            let speed_factor = klipper.get("gcode_move", "speed_factor").as_f64().unwrap_or(1.0);
            let Some(job) = klipper.job.as_mut().filter(|job| waits && job.role != Role::Watch) else {
                return Ok(());
            };
            job.pause_pressed = false;
            // RESUME restores the speed that PAUSE saved, and the file waits while a script runs.
            let percent = (speed_percent * speed_factor / job.factor).round().max(1.0);
            let timeout = job.idle_timeouts_s.map_or(String::new(), |[_, raised_s]| idle_timeout(raised_s));
            format!("RESUME\nM220 S{percent}\n{timeout}")
        };
        let resumed = self.script(script).await;
        if self.with_job(|job| job.pause_pressed) == Some(true) {
            // That pause came just before our RESUME, which undid it.
            self.rpc.call("printer.print.pause", json!({}), SCRIPT_WITHIN).await?;
        }
        self.refresh().await?;
        // A site's RESUME may also decline without an error, as for a cold nozzle. The pause is then a person's.
        let mut klipper = self.klipper();
        let declined = klipper.state() == (RunState::Waiting, layer);
        if let Some(job) = &mut klipper.job {
            job.claimed |= declined;
            if !declined {
                (job.released, job.factor) = (job.released.max(layer), (speed_percent / 100.0).max(0.01));
            }
        }
        self.report(&mut klipper);
        resumed
    }

    async fn pause(&self) -> Result<(), String> {
        self.refresh().await?;
        if self.klipper().state().0 == RunState::Running {
            self.with_job(|job| job.paused_by_us = true);
            self.rpc.call("printer.print.pause", json!({}), SCRIPT_WITHIN).await?;
        }
        Ok(())
    }

    async fn resume(&self) -> Result<(), String> {
        self.refresh().await?;
        let ours = self.with_job(|job| std::mem::take(&mut job.paused_by_us) && !job.claimed) == Some(true);
        if ours && self.klipper().state().0 == RunState::Paused {
            self.rpc.call("printer.print.resume", json!({}), SCRIPT_WITHIN).await?;
        }
        self.refresh().await
    }

    async fn end(&self) -> Result<(), String> {
        let timeouts_s = self.klipper().job.take().and_then(|job| job.idle_timeouts_s);
        match timeouts_s {
            Some([own_s, _]) => self.script(idle_timeout(own_s)).await,
            None => Ok(()),
        }
    }

    /// Leaves any job but ours alone.
    async fn stop(&self) -> Result<(), String> {
        let Some((name, starting, Some([own_s, _]))) =
            self.with_job(|job| (job.name.clone(), job.starting, job.idle_timeouts_s))
        else {
            return Ok(());
        };
        let cancelled = async {
            self.refresh().await?;
            let (busy, ours) = {
                let klipper = self.klipper();
                (klipper.has_a_job(), klipper.text("print_stats", "filename") == name)
            };
            if busy && !ours {
                return Ok(());
            }
            // A query overtakes a start that waits its turn, and a cancel does not.
            self.cancel_and_cool(busy || starting, own_s).await
        };
        let Err(why) = cancelled.await else { return Ok(()) };
        // A Klipper that has shut down has turned its heaters off.
        match self.rpc.require_klipper(self.server.timeout).await {
            Err(down) if down.job_lost => Ok(()),
            _ => Err(why),
        }
    }

    /// Call it just after a refresh. A person may have started another job meanwhile, which is left alone.
    pub(super) async fn repeat_failed_stop(&self) {
        let (busy, ours, own_s) = {
            let klipper = self.klipper();
            let Some(Job { name, idle_timeouts_s: Some([own_s, _]), .. }) = &klipper.unstopped else {
                return;
            };
            (klipper.has_a_job(), klipper.text("print_stats", "filename") == name.as_str(), *own_s)
        };
        let outcome = if ours { Some(in_time(self.cancel_and_cool(busy, own_s)).await) } else { None };
        // A Klipper that still answers has the commands, and more of them would only pile up.
        if matches!(outcome, Some(Err(_))) && self.refresh().await.is_err() {
            return;
        }
        self.klipper().unstopped = None;
        (self.sink)(ControllerEvent::stopped_late(outcome));
    }

    /// Both are sent at once, so that they run even if the daemon has gone by then.
    async fn cancel_and_cool(&self, cancels: bool, idle_timeout_s: f64) -> Result<(), String> {
        let cancel = async {
            if cancels {
                self.rpc.call("printer.print.cancel", json!({}), STOP_WITHIN).await.map(drop)
            } else {
                Ok(())
            }
        };
        let cool = self.script(format!("TURN_OFF_HEATERS\n{}", idle_timeout(idle_timeout_s)));
        let (cancelled, cooled) = futures_util::future::join(cancel, cool).await;
        cancelled.and(cooled)
    }
}

async fn in_time(stop: impl Future<Output = Result<(), String>>) -> Result<(), String> {
    let late = |_| Err(format!("Klipper did not carry it out within {STOP_WITHIN:?}"));
    tokio::time::timeout(STOP_WITHIN, stop).await.unwrap_or_else(late)
}

fn idle_timeout(timeout_s: f64) -> String {
    format!("SET_IDLE_TIMEOUT TIMEOUT={timeout_s:.0}")
}
