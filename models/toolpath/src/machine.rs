//! What each command does to the machine.

use crate::dynamics::Dynamics;
use crate::macros::{Behaviour, Macro, Saved};
use crate::moves::{Head, Move};
use crate::syntax::Form;
use crate::words::{Code, Words, first_letter, letters};
use crate::{Limits, State, Switch};

const LONGEST_DWELL_S: f64 = 30.0 * 86_400.0;
const HOTTEST_C: f64 = 5000.0;
const RUN_TOGETHER: &str = "two commands have run together";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Action {
    /// The details are in [`Machine::last_move`].
    Move,
    /// G10 or G11, whose distance and speed only the firmware knows.
    FirmwareRetraction,
    Dwell {
        duration_s: f64,
    },
    Wait,
    /// The pump or the laser goes off, or the laser's power to zero.
    SwitchOff,
    Other,
}

pub(crate) struct Machine {
    pub head: Head,
    pub dynamics: Dynamics,
    pub last_move: Move,
    pub has_extruded: bool,
    pub has_laser: bool,
    pub extrusion_mode_known: bool,
    pub heats_bed: bool,
    pub heats_chamber: bool,
    /// Which tools the job has selected or laid beads with.
    pub tools: [bool; 256],
    /// The last of G0 to G3, which a CNC program need not repeat.
    motion_mode: Option<u16>,
    saved: Saved<State>,
    /// By `M220 B`.
    saved_speed_percent: f64,
    /// Marlin's inline mode, which outlasts an M5 that has no I.
    inline_laser: bool,
}

impl Machine {
    pub fn new(limits: Limits) -> Self {
        Self {
            head: Head::new(),
            dynamics: Dynamics::new(limits),
            last_move: Move::default(),
            has_extruded: false,
            has_laser: false,
            extrusion_mode_known: false,
            heats_bed: false,
            heats_chamber: false,
            tools: [false; 256],
            motion_mode: None,
            saved: Saved::default(),
            saved_speed_percent: 100.0,
            inline_laser: false,
        }
    }

    pub fn execute(&mut self, command: &[u8], form: Form, words: &mut Words) -> Result<Action, String> {
        match form {
            Form::Text(0 | 1) => Ok(Action::Wait),
            Form::Text(_) => Ok(Action::Other),
            Form::Macro => Ok(self.run_macro(&Macro::read(command)?)),
            Form::Words => {
                words.read(command)?;
                match *words.codes() {
                    [Code { letter: b'G', number: code @ 0..=3, variant: 0 }] => {
                        self.travel(code, words, false)
                    }
                    _ => self.run_codes(words),
                }
            }
        }
    }

    fn travel(&mut self, code: u16, words: &Words, unshifted: bool) -> Result<Action, String> {
        self.motion_mode = Some(code);
        self.last_move = self.head.travel(code, words, unshifted)?;
        self.has_extruded |= self.last_move.extrudes;
        if self.last_move.extrudes || self.last_move.switched_on {
            self.tools[usize::from(self.head.state.tool)] = true;
        }
        Ok(Action::Move)
    }

    /// A line may hold several codes. Modes take effect first, and the move last.
    fn run_codes(&mut self, words: &Words) -> Result<Action, String> {
        let (mut action, mut motion, mut unshifted) = (Action::Other, None, false);
        let mut only_modes = true;
        for &code in words.codes() {
            let done = match (code.letter, code.number) {
                (b'G', 0..=3 | 5) if motion.is_some() => return Err("two moves have run together".into()),
                (b'G', 0..=3 | 5) => {
                    motion = Some(code.number);
                    continue;
                }
                (b'G', _) if self.set_mode(code) => {
                    unshifted |= code.number == 53;
                    continue;
                }
                (b'G', _) => self.run_g(code, words)?,
                _ => self.run_m(code, words)?,
            };
            only_modes = false;
            if done != Action::Other {
                action = done;
            }
        }
        if let Some(code) = motion {
            // Printer firmware takes one command to a line, and would drop the rest.
            let crowded = words.codes().iter().any(|other| match (other.letter, other.number) {
                (b'G', number) => matches!(number, 4 | 10 | 11 | 28 | 29 | 92),
                _ => !other.is_accessory() && (self.has_extruded || words.get(b'E').is_some()),
            });
            return if crowded { Err(RUN_TOGETHER.into()) } else { self.travel(code, words, unshifted) };
        }
        if only_modes { self.run_loose_words(words, unshifted) } else { Ok(action) }
    }

    /// Words that no code on their line claims.
    fn run_loose_words(&mut self, words: &Words, unshifted: bool) -> Result<Action, String> {
        if let (Some(tool), []) = (words.get(b'T'), words.codes()) {
            return Ok(self.select_tool(tool));
        }
        if words.codes().is_empty() {
            words.require_numbers()?;
        }
        let axes = words.given & letters(b"XYZE");
        match self.motion_mode {
            _ if axes == 0 => self.head.set_feed(words).and_then(|()| self.switch(None, words)),
            Some(code) if !self.has_extruded && words.get(b'E').is_none() => {
                self.travel(code, words, unshifted)
            }
            _ => Err(format!("{} is given without a G0 or G1 before it", first_letter(axes))),
        }
    }

    /// Returns whether `code` only sets a mode.
    fn set_mode(&mut self, code: Code) -> bool {
        let head = &mut self.head;
        match (code.number, code.variant) {
            (17, 0) => head.plane = [0, 1, 2],
            (18, 0) => head.plane = [2, 0, 1],
            (19, 0) => head.plane = [1, 2, 0],
            (20 | 21, 0) => head.state.inches = code.number == 20,
            (90 | 91, 0) => head.state.relative = code.number == 91,
            (90 | 91, 1) => head.absolute_centres = code.number == 90,
            (40..=44 | 49 | 53..=59 | 64 | 94 | 98 | 99, _) => {}
            _ => return false,
        }
        true
    }

    fn run_g(&mut self, code: Code, words: &Words) -> Result<Action, String> {
        Ok(match (code.number, code.variant) {
            (4, _) => {
                words.require_numbers()?;
                let duration_s = words.get(b'S').or(words.get(b'P').map(|ms| ms / 1000.0)).unwrap_or(0.0);
                if !(0.0..=LONGEST_DWELL_S).contains(&duration_s) {
                    return Err("a dwell must last between no time and 30 days".into());
                }
                Action::Dwell { duration_s }
            }
            // With these words, G10 sets a tool's offsets or temperatures.
            (10, _) if words.given & letters(b"LPR") != 0 => Action::Other,
            (10 | 11, _) if words.given & letters(b"XYE") != 0 => {
                return Err("a move whose G code is damaged".into());
            }
            (10 | 11, _) => {
                self.head.state.firmware_retracted = code.number == 10;
                Action::FirmwareRetraction
            }
            (28, 0) => {
                self.head.home(words);
                Action::Wait
            }
            (92, 0) => self.head.redefine(words).map(|()| Action::Other)?,
            (92, 1) => {
                self.head.set_offsets([0.0; 3]);
                Action::Other
            }
            // Probing, levelling, cleaning, parking, and whatever a site has defined.
            _ => {
                self.head.lose_bearings();
                Action::Wait
            }
        })
    }

    fn run_m(&mut self, code: Code, words: &Words) -> Result<Action, String> {
        let state = &mut self.head.state;
        match code.number {
            3..=5 | 101 | 103 => return self.switch(Some(code.number), words),
            6 => return Ok(words.get(b'T').map_or(Action::Other, |tool| self.select_tool(tool))),
            82 | 83 => (state.relative_extrusion, self.extrusion_mode_known) = (code.number == 83, true),
            104 | 109 | 140 | 141 | 190 | 191 => return self.heat(code.number, words),
            201..=205 if code.variant == 0 => self.dynamics.configure(code.number, words),
            220 => {
                let before = state.speed_percent;
                match words.get(b'S') {
                    Some(percent) if (0.01..=1e5).contains(&percent) => state.speed_percent = percent,
                    Some(_) => return Err("the speed factor is out of all range".into()),
                    None if words.bare & letters(b"R") != 0 => state.speed_percent = self.saved_speed_percent,
                    None => {}
                }
                if words.bare & letters(b"B") != 0 {
                    self.saved_speed_percent = before;
                }
            }
            221 if words.get(b'T').is_none_or(|tool| tool == f64::from(state.tool)) => {
                match words.get(b'S') {
                    Some(percent) if (0.0..=1e5).contains(&percent) => state.flow_percent = percent,
                    Some(_) => return Err("the flow factor is out of all range".into()),
                    None => {}
                }
            }
            // Pauses and filament changes return to where they began.
            25 | 116 | 125 | 226 | 240 | 291 | 303 | 400 | 600 | 601 | 701 | 702 => return Ok(Action::Wait),
            18 | 84 if words.get(b'S').is_some() => {}
            18 | 84 => {
                let named = words.given | words.bare;
                if named == 0 || named & letters(b"XYZ") != 0 {
                    self.head.lose_position();
                }
                return Ok(Action::Wait);
            }
            48 | 98 => {
                self.head.lose_position();
                return Ok(Action::Wait);
            }
            _ => {}
        }
        Ok(Action::Other)
    }

    /// Carries out a pump's or laser's M `code`, or an S that stands without one.
    fn switch(&mut self, code: Option<u16>, words: &Words) -> Result<Action, String> {
        let before = self.head.state.depositing;
        self.has_laser |= matches!(code, Some(3 | 4));
        if matches!(code, Some(3..=5)) && words.bare & letters(b"I") != 0 {
            self.inline_laser = code != Some(5);
        }
        self.head.state.depositing = match (code, before) {
            (Some(101), _) => Some(Switch::Pump),
            (Some(103), Some(Switch::Pump)) | (Some(5), Some(Switch::Laser { .. })) => None,
            (Some(3 | 4), None | Some(Switch::Laser { .. })) => {
                Some(Switch::Laser { dynamic: code == Some(4), inline: self.inline_laser, power: None })
            }
            _ => before,
        };
        if matches!(code, None | Some(3 | 4)) {
            self.head.set_power(words)?;
        }
        let stops = before.is_some_and(Switch::lays) && !self.head.state.depositing.is_some_and(Switch::lays);
        Ok(if stops { Action::SwitchOff } else { Action::Other })
    }

    fn heat(&mut self, code: u16, words: &Words) -> Result<Action, String> {
        let target_c = words.get(b'S').or(words.get(b'R')).unwrap_or(0.0);
        if words.bare & letters(b"SO") != 0 || words.get(b'O').is_some() {
            return Err("the temperature is not a number".into());
        }
        if target_c.abs() > HOTTEST_C {
            return Err("the temperature is out of all range".into());
        }
        self.heats_bed |= target_c > 0.0 && matches!(code, 140 | 190);
        self.heats_chamber |= target_c > 0.0 && matches!(code, 141 | 191);
        Ok(if matches!(code, 109 | 190 | 191) { Action::Wait } else { Action::Other })
    }

    fn select_tool(&mut self, tool: f64) -> Action {
        // T-1, T255 and T1000 put tools away, or have a maker's own meaning.
        if !(0.0..255.0).contains(&tool) {
            return Action::Wait;
        }
        let tool = tool as u8;
        self.tools[usize::from(tool)] = true;
        if std::mem::replace(&mut self.head.state.tool, tool) == tool { Action::Other } else { Action::Wait }
    }

    fn run_macro(&mut self, named: &Macro) -> Action {
        self.heats_bed |= named.heats("BED");
        self.heats_chamber |= named.heats("CHAMBER");
        self.dynamics.set_acceleration(named.acceleration_mm_s2());
        match named.behaviour() {
            Behaviour::Instant => Action::Other,
            Behaviour::SavesModes => {
                self.saved.save(named, self.head.state);
                Action::Other
            }
            Behaviour::RestoresModes { moves } => {
                if let Some(State {
                    offset_mm,
                    relative,
                    relative_extrusion,
                    extruder_mm,
                    feed_mm_s,
                    speed_percent,
                    flow_percent,
                    ..
                }) = self.saved.get(named)
                {
                    self.head.set_offsets(offset_mm);
                    let now = self.head.state;
                    self.head.state = State {
                        relative,
                        relative_extrusion,
                        extruder_mm,
                        feed_mm_s,
                        speed_percent,
                        flow_percent,
                        ..now
                    };
                }
                if moves {
                    self.head.lose_position();
                }
                Action::Wait
            }
            Behaviour::Waits => Action::Wait,
            Behaviour::MayMove => {
                self.head.lose_position();
                Action::Wait
            }
        }
    }
}
