//! What the conversation needs to know about a G-code command.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Move,
    Home,
    Dwell,
    FinishMoves,
    HeatWait,
    UserWait,
    AskTemperatures,
    AskPosition,
    SetLineNumber,
    Display,
    /// Sets a value or a mode outright, or only reports, so twice is the same as once.
    Setting,
    /// Macros, tool changes and whatever else may do anything.
    Other,
}

impl Kind {
    pub fn of(text: &str) -> Self {
        match code(text) {
            Some(('G', 0..=3 | 5)) => Self::Move,
            Some(('G', 4)) => Self::Dwell,
            Some(('G', 28)) => Self::Home,
            Some(('G', 17..=21 | 90..=92)) => Self::Setting,
            Some(('M', 0 | 1)) => Self::UserWait,
            Some(('M', 105)) => Self::AskTemperatures,
            Some(('M', 109 | 116 | 190 | 191)) => Self::HeatWait,
            Some(('M', 110)) => Self::SetLineNumber,
            Some(('M', 114)) => Self::AskPosition,
            Some(('M', 117 | 118)) => Self::Display,
            Some(('M', 400)) => Self::FinishMoves,
            Some(('M', 17 | 18 | 73 | 82..=85 | 104 | 106 | 107 | 113 | 115 | 140 | 141 | 155)) => {
                Self::Setting
            }
            Some(('M', 201 | 203..=205 | 220 | 221 | 566 | 572 | 900)) => Self::Setting,
            _ if LEAVE_THE_HEAD_ALONE.iter().any(|name| text.starts_with(name)) => Self::Setting,
            _ => Self::Other,
        }
    }

    pub fn may_move(self) -> bool {
        matches!(self, Self::Move | Self::Home | Self::Other)
    }

    /// Moves are judged one by one, from their coordinates.
    pub fn harmless_twice(self) -> bool {
        !matches!(self, Self::Move | Self::UserWait | Self::Other)
    }
}

/// Klipper's own commands that slicers and holds use.
const LEAVE_THE_HEAD_ALONE: [&str; 5] = [
    "SET_FAN_SPEED ",
    "SET_IDLE_TIMEOUT ",
    "SET_PRESSURE_ADVANCE ",
    "SET_PRINT_STATS_INFO ",
    "SET_VELOCITY_LIMIT ",
];

/// The leading letter and number, as in `('G', 1)`. None for a macro or a subcode such as `G92.1`.
pub fn code(text: &str) -> Option<(char, u32)> {
    let (letter, number) = words(text).next()?;
    Some((letter, number.parse().ok()?))
}

/// The number after `letter`, the command's own code aside.
pub fn value(text: &str, letter: char) -> Option<f64> {
    words(text).skip(1).find(|word| word.0 == letter)?.1.parse().ok()
}

fn words(text: &str) -> impl Iterator<Item = (char, &str)> {
    text.char_indices().filter(|(_, letter)| letter.is_ascii_alphabetic()).map(|(at, letter)| {
        let rest = text[at + 1..].trim_start();
        let end = rest.find(|c: char| !matches!(c, '0'..='9' | '.' | '-' | '+')).unwrap_or(rest.len());
        (letter.to_ascii_uppercase(), &rest[..end])
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Job(u64),
    /// One of a `Stop`'s last lines.
    Last,
    /// The driver's own query.
    Own,
}

#[derive(Clone, Debug)]
pub struct Command {
    pub text: String,
    pub kind: Kind,
    pub origin: Origin,
    pub takes_s: Option<f64>,
}

impl Command {
    pub fn new(text: &str, origin: Origin, takes_s: Option<f64>) -> Self {
        let mut text = text.trim();
        // A file's own line number would be read as the command.
        if let Some(('N', _)) = code(text) {
            text =
                text.trim_start_matches(['N', 'n']).trim_start_matches(|c: char| c.is_ascii_digit()).trim();
        }
        let kind = Kind::of(text);
        // In free text these would be taken for a checksum, an escape or a comment, and the line
        // would be rejected however often it was sent.
        let text = if kind == Kind::Display { text.replace(['*', '\\', ';'], " ") } else { text.to_owned() };
        let takes_s = takes_s.filter(|takes_s| takes_s.is_finite()).map(|takes_s| takes_s.clamp(0.0, 1e9));
        Self { text, kind, origin, takes_s }
    }

    /// There is nothing to send: the line numbers are the driver's, whatever the file says.
    pub fn is_void(&self) -> bool {
        self.text.is_empty() || self.kind == Kind::SetLineNumber
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_known_in_any_spelling() {
        for (text, kind) in [
            ("G01X5Y2", Kind::Move),
            ("g1 x5", Kind::Move),
            ("G10", Kind::Other),
            ("G92.1", Kind::Other),
            ("M400", Kind::FinishMoves),
            ("M4000", Kind::Other),
            ("MY_MACRO X=1", Kind::Other),
            ("N20 M109 S200", Kind::HeatWait),
        ] {
            assert_eq!(Command::new(text, Origin::Own, None).kind, kind, "{text}");
        }
        assert_eq!(value("G1X5E-.5", 'E'), Some(-0.5));
        assert_eq!(value("G1X5E2", 'X'), Some(5.0));
    }
}
