//! One pass over a job. Checking and stepping share it, so they cannot disagree.

use std::io::Read;

use crate::extrusion::looks_relative;
use crate::lines::Lines;
use crate::machine::{Action, Machine};
use crate::markers::Style;
use crate::planner::Planner;
use crate::syntax::{Form, split};
use crate::words::Words;
use crate::{Error, Limits};

/// Commands are held until the moves before them are timed. Past this much, the head is taken to have stopped.
const MOST_HELD_BYTES: usize = 2 << 20;
const STEP_OVERHEAD_BYTES: usize = 400;

pub(crate) enum Item {
    Marker(Style),
    /// With `planned`, the planner will give a profile for it.
    Command {
        action: Action,
        planned: bool,
    },
}

/// Something that firmware puts up with, but an operator may want to know.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Oddity {
    Checksum,
    Arc,
    UnfinishedMove,
    CutMessage,
    UnstatedMode,
}

impl Oddity {
    const DESCRIPTIONS: [&str; 5] = [
        "the checksum does not match the line",
        "the arc's end is not on its circle",
        "the file stops in a move with no line ending, and may have been cut short",
        "the message is cut to the length that the printer takes",
        "E is read as relative, though no M83 says so: the firmware or a macro must set that mode",
    ];
}

pub(crate) struct Reader<R> {
    lines: Lines<R>,
    limits: Limits,
    words: Words,
    command: Vec<u8>,
    held_bytes: usize,
    /// The first line with each oddity, and how many there are.
    oddities: [(u64, u64); Oddity::DESCRIPTIONS.len()],
    pub machine: Machine,
    pub planner: Planner,
}

impl<R: Read> Reader<R> {
    pub fn new(source: R, limits: Limits) -> Self {
        Self {
            lines: Lines::new(source),
            limits,
            words: Words::default(),
            command: Vec::new(),
            held_bytes: 0,
            oddities: Default::default(),
            machine: Machine::new(limits),
            planner: Planner::default(),
        }
    }

    pub fn line(&self) -> u64 {
        self.lines.number()
    }

    pub fn command(&self) -> String {
        // `split` lets only UTF-8 through.
        String::from_utf8(self.command.clone()).unwrap_or_default()
    }

    pub fn warnings(&self) -> Vec<String> {
        let describe = |(&(line, count), what): (&(u64, u64), &str)| match count {
            0 => None,
            1 => Some(format!("line {line}: {what}")),
            _ => Some(format!("line {line} and {} more: {what}", count - 1)),
        };
        self.oddities.iter().zip(Oddity::DESCRIPTIONS).filter_map(describe).collect()
    }

    pub fn next(&mut self) -> Result<Option<Item>, Error> {
        if self.line() == 0 {
            self.limits.validate()?;
        }
        while let Some(line) = self.lines.next()? {
            let (number, unfinished) = (line.number, line.unfinished);
            let parts =
                split(line.bytes, &mut self.command).map_err(|problem| Error::new(number, problem))?;
            let form = parts.form;
            let marker = match (self.command.is_empty(), form) {
                (true, _) => Style::of_comment(parts.comment),
                (false, Form::Macro) => Style::of_bare_line(&self.command),
                (false, _) => None,
            };
            if parts.wrong_checksum {
                self.note(Oddity::Checksum);
            }
            if let Some(style) = marker {
                return Ok(Some(Item::Marker(style)));
            }
            if !self.command.is_empty() {
                if !self.machine.extrusion_mode_known && form == Form::Words {
                    self.infer_extrusion_mode()?;
                }
                let action = self.execute(form, unfinished).map_err(|problem| self.refuse(&problem))?;
                return Ok(Some(Item::Command { action, planned: self.plan(action) }));
            }
        }
        self.planner.stop();
        Ok(None)
    }

    /// Settles the mode at the first move with an E, from the moves that follow it.
    fn infer_extrusion_mode(&mut self) -> Result<(), Error> {
        let words = &mut self.words;
        let is_move = words.read(&self.command).is_ok()
            && words.codes().iter().any(|code| code.letter == b'G' && code.number <= 3);
        if is_move && words.get(b'E').is_some() && !self.machine.head.state.relative {
            self.machine.extrusion_mode_known = true;
            if looks_relative(self.lines.upcoming()?) {
                self.machine.head.state.relative_extrusion = true;
                self.note(Oddity::UnstatedMode);
            }
        }
        Ok(())
    }

    fn execute(&mut self, form: Form, unfinished: bool) -> Result<Action, String> {
        let action = self.machine.execute(&self.command, form, &mut self.words)?;
        if let Some(longest) = self.limits.longest_command.filter(|longest| self.command.len() > *longest) {
            if form != Form::Text(117) || longest < "M117".len() {
                let bytes = self.command.len();
                return Err(format!(
                    "{bytes} bytes long, and the printer takes {longest}; if its firmware takes more, name it \
                     in the `firmware` setting"
                ));
            }
            let text = self.command();
            self.command.truncate(text[..text.floor_char_boundary(longest)].trim_end().len());
            self.note(Oddity::CutMessage);
        }
        if std::mem::take(&mut self.machine.head.odd_arc) {
            self.note(Oddity::Arc);
        }
        if unfinished && action == Action::Move {
            if self.words.given == 0 {
                return Err("the file stops in the middle of a move".into());
            }
            self.note(Oddity::UnfinishedMove);
        }
        Ok(action)
    }

    fn plan(&mut self, action: Action) -> bool {
        let request = match action {
            Action::Move => self.machine.dynamics.request(&self.machine.last_move),
            Action::Dwell { .. } | Action::Wait | Action::FirmwareRetraction => {
                self.planner.stop();
                None
            }
            Action::SwitchOff | Action::Other => None,
        };
        let settled = request.as_ref().is_some_and(|request| self.planner.push(request));
        self.held_bytes += self.command.len() + STEP_OVERHEAD_BYTES;
        if self.held_bytes > MOST_HELD_BYTES {
            self.planner.stop();
        }
        if settled || self.planner.is_idle() {
            self.held_bytes = 0;
        }
        request.is_some()
    }

    fn note(&mut self, oddity: Oddity) {
        let (first_line, count) = &mut self.oddities[oddity as usize];
        if *count == 0 {
            *first_line = self.lines.number();
        }
        *count += 1;
    }

    #[cold]
    fn refuse(&self, problem: &str) -> Error {
        let command = self.command();
        let shown = &command[..command.floor_char_boundary(80)];
        let more = if shown.len() < command.len() { "..." } else { "" };
        // A terminal must not act on what a damaged file holds.
        Error::new(self.line(), format!("{problem}, in `{}{more}`", shown.replace(char::is_control, " ")))
    }
}
