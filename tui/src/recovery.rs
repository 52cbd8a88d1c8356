//! The operator's answers before an interrupted job goes on. The daemon checks them again.

use crossterm::event::KeyCode;
use layerloop_api::{BrokenLayer, Recovery, Status};

const LONGEST_HEIGHT: usize = 9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Layer,
    Height,
    Home,
    Confirm,
}

const FIELDS: [Field; 4] = [Field::Layer, Field::Height, Field::Home, Field::Confirm];

#[derive(Debug)]
pub struct RecoveryForm {
    pub layer: u32,
    pub is_last: bool,
    pub advised: BrokenLayer,
    pub reported_mm: [f64; 3],
    /// Why the last attempt was refused.
    pub refusal: Option<String>,

    pub field: Field,
    pub choice: BrokenLayer,
    pub typed_z: String,
    pub home_xy: bool,
    pub confirmed: bool,
}

impl RecoveryForm {
    /// None unless a job is interrupted and the printer has said where its head is.
    pub fn new(status: &Status, refusal: Option<String>) -> Option<Self> {
        let (build, interruption) = (status.build.as_ref()?, status.interruption.as_ref()?);
        let advised = if interruption.layer_complete { BrokenLayer::Skip } else { BrokenLayer::Repeat };
        Some(Self {
            layer: build.layer,
            is_last: build.layer >= build.layers,
            advised,
            reported_mm: interruption.reported_mm?,
            refusal,
            field: Field::Layer,
            choice: advised,
            typed_z: String::new(),
            home_xy: false,
            confirmed: false,
        })
    }

    /// A confirmation holds only for the position that was on screen.
    pub fn follow(&mut self, reported_mm: [f64; 3]) {
        self.confirmed &= reported_mm == self.reported_mm;
        self.reported_mm = reported_mm;
    }

    pub fn press(&mut self, code: KeyCode) {
        let corrections = self.corrections();
        let step = |by: usize| FIELDS[(self.field as usize + by) % FIELDS.len()];
        let is_toggle = matches!(code, KeyCode::Char(' ') | KeyCode::Left | KeyCode::Right);
        match (code, self.field) {
            (KeyCode::Down | KeyCode::Tab | KeyCode::Enter, _) => self.field = step(1),
            (KeyCode::Up | KeyCode::BackTab, _) => self.field = step(FIELDS.len() - 1),
            (_, Field::Layer) if is_toggle => {
                self.choice = match self.choice {
                    BrokenLayer::Repeat => BrokenLayer::Skip,
                    BrokenLayer::Skip => BrokenLayer::Repeat,
                };
            }
            (_, Field::Home) if is_toggle => self.home_xy = !self.home_xy,
            (_, Field::Confirm) if is_toggle => self.confirmed = !self.confirmed,
            // Every character is kept: dropping the comma of 7,5 would make it 75.
            (KeyCode::Char(c), Field::Height) if c != ' ' && self.typed_z.len() < LONGEST_HEIGHT => {
                self.typed_z.push(c);
            }
            (KeyCode::Backspace, Field::Height) => drop(self.typed_z.pop()),
            _ => {}
        }
        self.confirmed &= corrections == self.corrections();
    }

    /// Whether X, Y and Z are each set anew, and not taken from the printer.
    pub fn corrections(&self) -> [bool; 3] {
        [self.home_xy, self.home_xy, !self.typed_z.is_empty()]
    }

    pub fn z_mm(&self) -> Option<f64> {
        let is_plain = self.typed_z.chars().all(|c| c.is_ascii_digit() || ".,-".contains(c));
        self.typed_z.replace(',', ".").parse().ok().filter(|_| is_plain)
    }

    /// The answers, or what is still missing from them.
    pub fn answers(&self) -> Result<Recovery, &'static str> {
        let is_all_new = self.corrections() == [true; 3];
        if self.is_last && self.choice == BrokenLayer::Skip {
            Err("No layer follows. Repeat this one, or cancel and close the build.")
        } else if !self.typed_z.is_empty() && self.z_mm().is_none() {
            Err("The measured Z is not a number.")
        } else if was_reset(self.reported_mm) && !is_all_new {
            Err("The printer has lost its position. Enter a measured Z, and home X and Y.")
        } else if !self.confirmed && !is_all_new {
            Err("Check the head's position at the machine, and tick the last line.")
        } else {
            let (z_mm, home_xy) = (self.z_mm(), self.home_xy);
            Ok(Recovery { broken_layer: Some(self.choice), position_confirmed: true, z_mm, home_xy })
        }
    }
}

/// A printer that has restarted believes that it is at its origin.
pub fn was_reset(reported_mm: [f64; 3]) -> bool {
    reported_mm == [0.0; 3]
}
