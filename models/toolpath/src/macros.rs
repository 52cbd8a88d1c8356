//! Named commands, as Klipper and RepRapFirmware have them: what can be told from the name and arguments.

use crate::words::number;

const MOST_SAVED_STATES: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Behaviour {
    /// Changes a setting without stopping the head.
    Instant,
    /// Takes its time, and leaves the head where it was.
    Waits,
    MayMove,
    SavesModes,
    RestoresModes {
        moves: bool,
    },
}

pub(crate) struct Macro {
    name: String,
    arguments: String,
    /// The value of `NAME=`, in its own case.
    label: Option<String>,
}

impl Macro {
    pub fn read(command: &[u8]) -> Result<Self, String> {
        let written = String::from_utf8_lossy(command);
        let command = written.to_ascii_uppercase();
        let (name, arguments) = command.split_once([' ', '\t']).unwrap_or((&command, ""));
        let named = name.bytes().skip(1).all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        if !named && !name.starts_with(['$', '@']) && name != "T?" {
            return Err("this is not a command".into());
        }
        // A macro takes NAME=value, so words like these are what is left of a move.
        let axis_word = |word: &str| {
            word.strip_prefix(['X', 'Y', 'Z', 'E', 'F'])
                .is_some_and(|value| matches!(number(value.as_bytes()), Some((_, []))))
        };
        let mut words = arguments.split_ascii_whitespace();
        if !arguments.is_empty() && !name.starts_with('$') && words.all(axis_word) {
            return Err("a move whose G code is damaged".into());
        }
        let mut pairs = written.split_ascii_whitespace().filter_map(|pair| pair.split_once('='));
        let label = pairs.find(|(key, _)| key.eq_ignore_ascii_case("NAME"));
        let label = label.map(|(_, value)| value.trim_matches(['"', '\'']).to_owned());
        Ok(Self { name: name.into(), arguments: arguments.into(), label })
    }

    /// Which state it saves or restores.
    fn state_name(&self) -> &str {
        self.label.as_deref().unwrap_or("default")
    }

    pub fn behaviour(&self) -> Behaviour {
        const INSTANT: [&str; 8] = [
            "SET_",
            "EXCLUDE_OBJECT",
            "DEFINE_OBJECT",
            "START_CURRENT_",
            "END_CURRENT_",
            "RESPOND",
            "ECHO",
            "SAVE_",
        ];
        // RESUME brings the head back to where PAUSE found it.
        const WAITING: [&str; 4] = ["PAUSE", "TEMPERATURE_WAIT", "TIMELAPSE_TAKE_FRAME", "ACTIVATE_EXTRUDER"];
        if self.name == "SET_KINEMATIC_POSITION" {
            Behaviour::MayMove
        } else if self.name == "SAVE_GCODE_STATE" {
            Behaviour::SavesModes
        } else if self.name == "RESTORE_GCODE_STATE" {
            Behaviour::RestoresModes { moves: self.positive(|key| key == "MOVE").is_some() }
        } else if INSTANT.iter().any(|start| self.name.starts_with(start)) {
            Behaviour::Instant
        } else if WAITING.contains(&self.name.as_str()) {
            Behaviour::Waits
        } else {
            Behaviour::MayMove
        }
    }

    pub fn acceleration_mm_s2(&self) -> Option<f64> {
        self.positive(|key| key == "ACCEL").filter(|_| self.name == "SET_VELOCITY_LIMIT")
    }

    /// Whether it gives a temperature to the heater with `heater`, such as `BED`, in its name.
    pub fn heats(&self, heater: &str) -> bool {
        let targeted = self.name == "SET_HEATER_TEMPERATURE" && self.arguments.contains(heater);
        self.positive(|key| if targeted { key == "TARGET" } else { key.contains(heater) }).is_some()
    }

    fn positive(&self, wanted: impl Fn(&str) -> bool) -> Option<f64> {
        let pairs = self.arguments.split_ascii_whitespace().filter_map(|pair| pair.split_once('='));
        pairs
            .filter(|(key, _)| wanted(key))
            .filter_map(|(_, value)| number(value.as_bytes()))
            .map(|(value, _)| value)
            .find(|value| *value > 0.0)
    }
}

/// What Klipper's SAVE_GCODE_STATE has kept under each name, oldest first.
#[derive(Default)]
pub(crate) struct Saved<T>(Vec<(String, T)>);

impl<T: Copy> Saved<T> {
    pub fn save(&mut self, named: &Macro, value: T) {
        self.0.retain(|(name, _)| name != named.state_name());
        if self.0.len() == MOST_SAVED_STATES {
            self.0.remove(0);
        }
        self.0.push((named.state_name().into(), value));
    }

    pub fn get(&self, named: &Macro) -> Option<T> {
        self.0.iter().find(|(name, _)| name == named.state_name()).map(|(_, value)| *value)
    }
}
