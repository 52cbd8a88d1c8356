//! A plug-in as a controller that runs the job itself.

use std::collections::VecDeque;
use std::time::Instant;

use layerloop_clock::Clock;
use serde::Deserialize;
use serde_json::{Value, json};

use super::Kind;
use super::check::Rules;
use super::commands::{self, Commands};
use super::program::Program;
use super::session::{Cause, Fault, Session};
use super::wire::Message;
use crate::{
    Controller, ControllerCommand, ControllerEvent, ControllerLink, Device, Probe, Section, SettingError,
    Sink,
};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    pause_lines: Vec<String>,
}

struct PluginController {
    program: Program,
    pause_lines: Vec<String>,
}

pub fn configure(program: Program, section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let Keys { pause_lines } = section.parse()?;
    let sound = !pause_lines.is_empty() && pause_lines.iter().all(|line| line.trim().lines().count() == 1);
    section.require(sound, "pause_lines", "must list the lines that make the machine wait before a layer")?;
    Ok(Box::new(PluginController { program, pause_lines }))
}

/// Commands and events cross as they are, but for the key that names them.
fn encode(command: &ControllerCommand) -> Value {
    let mut message = serde_json::to_value(command).unwrap_or_default();
    let name = message.as_object_mut().and_then(|fields| fields.remove("command"));
    message["type"] = name.into();
    message
}

fn decode(session: &Session, mut message: Message) -> Result<ControllerEvent, Fault> {
    message.header["event"] = message.name().into();
    let mut event = session.parse(&message)?;
    match &mut event {
        ControllerEvent::Report { detail: text, .. }
        | ControllerEvent::Down { detail: text, .. }
        | ControllerEvent::Refused { detail: text }
        | ControllerEvent::Message { text } => *text = session.program.secrets.fit_to_show(text),
        ControllerEvent::Heaters { readings } => *readings = session.heaters(std::mem::take(readings))?,
        _ => {}
    }
    Ok(event)
}

struct Talk {
    program: Program,
    sink: Sink<ControllerEvent>,
    /// When each `Stop` that is still owed its answer was sent.
    stops: VecDeque<Instant>,
    beginning: bool,
    last_report: Instant,
}

impl Talk {
    /// A failed plug-in is started again only to carry a person's emergency stop.
    fn run(mut self, commands: &Commands<ControllerCommand>) {
        let mut emergency = None;
        loop {
            let (first, mut session) = (emergency.take(), None);
            let served = Session::start(&self.program)
                .and_then(|started| self.serve(session.insert(started), first, commands));
            let Err(Fault { detail, .. }) = served else { return };
            let detail = format!("{detail}. Only restarting layerloop starts it again");
            (self.sink)(ControllerEvent::Down { detail: detail.clone(), job_lost: false });
            // No layer can be released any more, so a build must not wait for its return.
            (self.sink)(ControllerEvent::Refused { detail: detail.clone() });
            self.beginning = false;
            self.stops.drain(..).for_each(|_| (self.sink)(ControllerEvent::Stopped { confirmed: false }));
            drop(session);
            while emergency.is_none() {
                let Ok(command) = commands.queue().recv() else { return };
                match command {
                    ControllerCommand::EmergencyStop => emergency = Some(command),
                    ControllerCommand::Stop => (self.sink)(ControllerEvent::Stopped { confirmed: false }),
                    ControllerCommand::Begin { .. } => {
                        (self.sink)(ControllerEvent::Refused { detail: detail.clone() })
                    }
                    _ => {}
                }
            }
        }
    }

    fn note(&mut self, command: &ControllerCommand) {
        match command {
            ControllerCommand::Begin { .. } => self.beginning = true,
            ControllerCommand::Stop => self.stops.push_back(Instant::now()),
            _ => {}
        }
    }

    fn serve(
        &mut self,
        session: &mut Session,
        first: Option<ControllerCommand>,
        commands: &Commands<ControllerCommand>,
    ) -> Result<(), Fault> {
        session.ping_when_quiet();
        first.iter().try_for_each(|command| session.send(&encode(command)))?;
        let timeout = self.program.timeout;
        while let Some(waiting) = commands.waiting() {
            waiting.iter().for_each(|command| self.note(command));
            waiting.iter().try_for_each(|command| session.send(&encode(command)))?;
            match session.next(timeout / 10, commands.bell()) {
                Ok(Some(message)) if message.name() == "ready" => self.last_report = Instant::now(),
                Ok(Some(message)) => self.take(decode(session, message)?, session)?,
                Ok(None) if session.greeting().is_none() => continue,
                Ok(None) => {}
                Err(Fault { cause: Cause::Reported(_), detail }) if session.greeting().is_some() => {
                    self.take(ControllerEvent::Down { detail, job_lost: false }, session)?;
                }
                Err(fault) => return Err(fault),
            }
            // An upload can take long, and only `alive` is asked for meanwhile.
            let late = [
                (Some(&self.last_report).filter(|_| !self.beginning), "`report` or `down`"),
                (self.stops.front(), "`stopped`"),
            ];
            if let Some((_, what)) =
                late.iter().find(|(since, _)| since.is_some_and(|since| since.elapsed() > timeout))
            {
                return Err(session.overdue(what));
            }
        }
        Ok(())
    }

    fn take(&mut self, event: ControllerEvent, session: &Session) -> Result<(), Fault> {
        match event {
            ControllerEvent::Begun if !self.beginning => return Err(session.nonsense("sent `begun` unasked")),
            ControllerEvent::Begun | ControllerEvent::Refused { .. } => {
                (self.beginning, self.last_report) = (false, Instant::now());
            }
            ControllerEvent::Report { .. } | ControllerEvent::Down { .. } => {
                self.last_report = Instant::now()
            }
            ControllerEvent::Stopped { .. } => {
                self.stops.pop_front().ok_or_else(|| session.nonsense("sent `stopped` unasked"))?;
            }
            _ => {}
        }
        (self.sink)(event);
        Ok(())
    }
}

impl Controller for PluginController {
    fn probe(&self) -> Probe {
        self.program.probe()
    }

    fn pause_lines(&self) -> Vec<String> {
        self.pause_lines.clone()
    }

    fn hold(&self) -> Probe {
        let mut session = Session::start(&self.program)?;
        session.ready()?;
        session.send(&json!({ "type": "hold" }))?;
        let said = session.until("`held`", |said: Value| (said["type"] == "held").then_some(said))?;
        Ok(self.program.secrets.fit_to_show(said["detail"].as_str().unwrap_or("held")))
    }

    fn connect(&self, _clock: Clock, sink: Sink<ControllerEvent>) -> ControllerLink {
        let program = self.program.clone();
        let talk =
            Talk { program, sink, stops: VecDeque::new(), beginning: false, last_report: Instant::now() };
        commands::serve(move |commands| talk.run(&commands))
    }
}

impl Kind for PluginController {
    fn program(&self, _channels: &[u32]) -> Program {
        self.program.clone()
    }

    fn device(self: Box<Self>) -> Device {
        Device::Controller(self)
    }

    fn try_out(&self, session: &mut Session, _channels: &[u32], rules: &mut Rules) {
        for rule in ["reports its state", "goes on reporting"] {
            rules.check(rule, || {
                let since = Instant::now();
                while since.elapsed() < self.program.timeout {
                    let message = session.expect("`report`")?;
                    match decode(session, message)? {
                        ControllerEvent::Report { state, layer, .. } => {
                            return Ok(format!("{state:?}, at layer {layer}").to_lowercase());
                        }
                        ControllerEvent::Down { detail, .. } => {
                            return Err(format!("the machine is down: {detail}"));
                        }
                        _ => {}
                    }
                }
                Err(session.overdue("`report`").into())
            });
        }
        rules.skip("begins, releases and stops a job", "that would move the machine");
    }
}
