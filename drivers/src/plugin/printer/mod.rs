//! A plug-in as a printer that takes G-code line by line.

mod talk;

use std::sync::{Arc, Mutex};

use layerloop_clock::Clock;
use serde::Deserialize;
use serde_json::json;

use self::talk::{Said, Talk};
use super::check::Rules;
use super::program::Program;
use super::session::Session;
use super::{Kind, commands};
use crate::{Device, Printer, PrinterEvent, PrinterLink, Probe, Section, SettingError, Sink};

#[derive(Clone, Copy, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Keys {
    longest_command: usize,
    accept_timeout_s: f64,
    longest_wait_s: f64,
}

impl Default for Keys {
    fn default() -> Self {
        Self { longest_command: 255, accept_timeout_s: 60.0, longest_wait_s: 4.0 * 3600.0 }
    }
}

struct PluginPrinter {
    program: Program,
    keys: Keys,
    /// Held by a connection until its plug-in is gone, whose last act may be to turn the heaters off.
    turn: Arc<Mutex<()>>,
}

pub fn configure(program: Program, section: &Section) -> Result<Box<dyn Kind>, SettingError> {
    let keys: Keys = section.parse()?;
    section.require(
        (40..=4096).contains(&keys.longest_command),
        "longest_command",
        "must be from 40 to 4096 bytes",
    )?;
    section.positive("accept_timeout_s", keys.accept_timeout_s)?;
    section.positive("longest_wait_s", keys.longest_wait_s)?;
    Ok(Box::new(PluginPrinter { program, keys, turn: Arc::default() }))
}

impl Printer for PluginPrinter {
    fn probe(&self) -> Probe {
        self.program.probe()
    }

    fn longest_command(&self) -> usize {
        self.keys.longest_command
    }

    fn connect(&self, clock: Clock, sink: Sink<PrinterEvent>) -> PrinterLink {
        let (program, talk) = (self.program.clone(), Talk::new(self.keys, clock, sink));
        let turn = self.turn.clone();
        commands::serve(move |commands| {
            let _turn = turn.lock();
            talk.run(&program, &commands);
        })
    }
}

impl Kind for PluginPrinter {
    fn program(&self, _channels: &[u32]) -> Program {
        self.program.clone()
    }

    fn device(self: Box<Self>) -> Device {
        Device::Printer(self)
    }

    fn try_out(&self, session: &mut Session, _channels: &[u32], rules: &mut Rules) {
        rules.check("answers `ping`", || session.ping());
        rules.check("accepts a line", || ask(session, 1, "M400").map(|_| "M400".into()));
        rules.check("gives its position before accepting M114", || {
            let position = ask(session, 2, "M114")?;
            position.map(|mm| format!("{mm:?}")).ok_or_else(|| self.program.blame("sent no `position`"))
        });
        rules.check("answers `stop`", || {
            session.send(&json!({ "type": "stop", "last_lines": [], "within_s": 5 }))?;
            session.until("`stopped`", |said| {
                matches!(said, Said::Stopped { .. }).then(|| "with no last lines".into())
            })
        });
    }
}

/// Waits until the line is accepted, and gives any position reported meanwhile.
fn ask(session: &mut Session, id: u64, text: &str) -> Result<Option<[f64; 3]>, String> {
    session.send(&json!({ "type": "send", "id": id, "text": text, "takes_s": null }))?;
    let mut position = None;
    let accepted = session.until("`accepted`", |said| {
        if let Said::Position { mm } = said {
            position = Some(mm);
        }
        if let Said::Accepted { id, .. } = said { Some(id) } else { None }
    })?;
    if accepted == id {
        Ok(position)
    } else {
        Err(session.program.blame(&format!("accepted line {accepted}, not {id}")))
    }
}
