//! Cuts what the firmware writes into lines, and says what each one means.

use crate::{HeaterReading, HostAction};

/// Longer lines are cut here, so that a device that never ends one cannot use up memory.
const LONGEST_REPLY: usize = 1024;

const HALTS: [&str; 14] = [
    "printer halted",
    "kill() called",
    "printer stopped due to errors",
    "system stopped",
    "thermal runaway",
    "heating failed",
    "maxtemp triggered",
    "mintemp triggered",
    "emergency stop",
    "emergency shutdown",
    "klipper state: shutdown",
    "printer is shutdown",
    "shutdown due to",
    "lost communication with mcu",
];
const REFUSALS: [&str; 3] = ["cold extrusion prevented", "too long extrusion prevented", "was not driven"];
const LINE_ERRORS: [&str; 4] = ["checksum", "line number", "expected line", "last line"];

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Ok(Ack),
    /// None where the number cannot be read.
    Resend(Option<u64>),
    /// A line was rejected on arrival. A resend request should follow.
    LineError,
    Busy {
        for_user: bool,
    },
    /// The firmware has nothing to do.
    Wait,
    Boot(String),
    Halt(String),
    Refusal(String),
    /// Whether it matters depends on the command that raised it.
    Error(String),
    Heaters {
        readings: Vec<HeaterReading>,
        unasked: bool,
    },
    Position {
        mm: [f64; 3],
        e_mm: Option<f64>,
    },
    Name(String),
    AutoReports,
    Action(HostAction),
    Notice(String),
    Chatter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ack {
    Plain,
    /// With temperatures, so it answers an `M105`.
    Marked,
    /// With some other text, perhaps damaged temperatures.
    Annotated,
}

#[derive(Default)]
pub struct Reader {
    line: Vec<u8>,
}

impl Reader {
    pub fn read(&mut self, bytes: &[u8]) -> Vec<Reply> {
        let mut replies = Vec::new();
        for &byte in bytes {
            if matches!(byte, b'\n' | b'\r') {
                parse(&String::from_utf8_lossy(&self.line), &mut replies);
                self.line.clear();
            } else if self.line.len() < LONGEST_REPLY {
                // The words reach logs and terminals, where control characters would act.
                self.line.push(if byte.is_ascii_control() { b' ' } else { byte });
            }
        }
        replies
    }
}

fn parse(line: &str, replies: &mut Vec<Reply>) {
    // A board that resets puts stray bytes on the line.
    let line = line.trim_start_matches(|c: char| !c.is_ascii_graphic()).trim_end();
    if line.is_empty() {
        return;
    }
    tracing::trace!(line, "printer wrote");
    let Some(rest) = after_word(line, "ok") else {
        replies.push(classify(line));
        return;
    };
    // `ok 3` and `ok N51 P15 B3` carry only counters.
    let is_counter = |word: &str| word.trim_start_matches(['N', 'P', 'B']).parse::<u64>().is_ok();
    let ack = match report(rest, false) {
        Some(report) => {
            let marked = matches!(report, Reply::Heaters { .. });
            replies.push(report);
            if marked { Ack::Marked } else { Ack::Annotated }
        }
        None if rest.split_whitespace().all(is_counter) => Ack::Plain,
        None => Ack::Annotated,
    };
    replies.push(Reply::Ok(ack));
}

fn classify(line: &str) -> Reply {
    if let Some(rest) = after(line, "resend").or_else(|| after_word(line, "rs")) {
        let digits = rest.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty());
        return Reply::Resend(digits.and_then(|digits| digits.parse().ok()));
    }
    if let Some(text) = after(line, "error:").or_else(|| after(line, "!!")) {
        return error(text);
    }
    if after(line, "fatal:").is_some() {
        return Reply::Halt(line.into());
    }
    let comment = after(line, "//");
    if let Some(rest) = comment.and_then(|text| after(text, "action:")) {
        return action(rest);
    }
    let echo = after(line, "echo:");
    let text = comment.or(echo).unwrap_or(line);
    let lower = text.to_ascii_lowercase();
    // These lines may quote the job's own text, so a phrase counts only at the start.
    let starts = |phrases: &[&str]| phrases.iter().any(|phrase| lower.starts_with(phrase));
    let warning = lower.starts_with("warning:");
    if lower.starts_with("busy:") {
        Reply::Busy { for_user: lower.contains("paused") }
    } else if line == "wait" {
        Reply::Wait
    } else if line == "start" || lower == "klipper state: disconnect" {
        Reply::Boot(text.into())
    } else if starts(&HALTS) {
        Reply::Halt(text.into())
    } else if starts(&REFUSALS)
        || (warning && mentions(&lower, &REFUSALS))
        || (echo.is_some() && text.starts_with("Home ") && lower.ends_with(" first") && text.len() <= 16)
    {
        Reply::Refusal(text.into())
    } else if lower == "cap:autoreport_temp:1" {
        Reply::AutoReports
    } else if comment.is_some() && !lower.starts_with("firmware_name:")
        || warning
        || starts(&["unknown command"])
    {
        Reply::Notice(text.into())
    } else if echo.is_some() {
        Reply::Chatter
    } else {
        report(text, true).unwrap_or(Reply::Chatter)
    }
}

fn error(text: &str) -> Reply {
    let lower = text.to_ascii_lowercase();
    if lower.starts_with("unknown command") {
        Reply::Notice(text.into())
    } else if mentions(&lower, &HALTS) {
        Reply::Halt(text.into())
    } else if mentions(&lower, &LINE_ERRORS) || (lower.starts_with("bad command") && lower.contains('*')) {
        // RepRapFirmware quotes our checksum when it has missed the `N` that begins the line.
        Reply::LineError
    } else if mentions(&lower, &REFUSALS) {
        Reply::Refusal(text.into())
    } else {
        Reply::Error(text.into())
    }
}

fn action(text: &str) -> Reply {
    let (name, rest) = text.split_once(' ').unwrap_or((text, ""));
    match name {
        "pause" => Reply::Action(HostAction::Pause),
        "resume" => Reply::Action(HostAction::Resume),
        "cancel" => Reply::Action(HostAction::Cancel),
        "paused" => Reply::Action(HostAction::Paused),
        "resumed" => Reply::Action(HostAction::Resumed),
        "notification" | "prompt_begin" if !rest.is_empty() => Reply::Notice(rest.trim().into()),
        _ if name == "notification" || name.starts_with("prompt_") => Reply::Chatter,
        _ => Reply::Notice(format!("action: {text}")),
    }
}

/// The answers that some firmwares put on the `ok` line and others before it.
fn report(text: &str, unasked: bool) -> Option<Reply> {
    if let Some((_, rest)) = text.split_once("FIRMWARE_NAME:") {
        let name: Vec<&str> = rest.split_whitespace().take_while(|word| !is_key(word)).collect();
        return Some(Reply::Name(name.join(" ")));
    }
    if text.contains("X:") && text.contains("Y:") {
        // What follows `Count` repeats the axis names, in steps.
        let text = text.split("Count").next()?;
        let axis = |key| number(text.split_once(key)?.1).map(|(value, _)| value);
        return Some(Reply::Position { mm: [axis("X:")?, axis("Y:")?, axis("Z:")?], e_mm: axis("E:") });
    }
    let readings: Vec<HeaterReading> =
        text.match_indices(':').filter_map(|(at, _)| heater(text, at)).collect();
    (!readings.is_empty()).then_some(Reply::Heaters { readings, unasked })
}

/// `SOURCE_CODE_URL:...` is the next key, but `12:00:00` is part of a build date.
fn is_key(word: &str) -> bool {
    word.split_once(':')
        .is_some_and(|(key, _)| key.len() > 3 && key.chars().all(|c| matches!(c, 'A'..='Z' | '_')))
}

fn heater(text: &str, colon: usize) -> Option<HeaterReading> {
    let name = text[..colon].rsplit(' ').next()?;
    let index = name.strip_prefix(['T', 'B', 'C'])?;
    if index.len() > 2 || !index.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (actual_c, rest) = number(&text[colon + 1..])?;
    let target_c = rest.trim_start().strip_prefix('/').and_then(number).map(|(value, _)| value);
    Some(HeaterReading { name: name.into(), actual_c, target_c })
}

fn number(text: &str) -> Option<(f64, &str)> {
    let text = text.trim_start();
    let (digits, rest) =
        text.split_at(text.find(|c| !matches!(c, '0'..='9' | '.' | '-')).unwrap_or(text.len()));
    digits.parse().ok().filter(|value: &f64| value.is_finite()).map(|value| (value, rest))
}

fn mentions(lower: &str, phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| lower.contains(phrase))
}

/// What follows `prefix`, which may be in either case.
fn after<'a>(line: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = line.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then(|| rest.trim_start())
}

fn after_word<'a>(line: &'a str, word: &str) -> Option<&'a str> {
    let ends = line.as_bytes().get(word.len()).is_none_or(|next| matches!(next, b' ' | b':'));
    after(line, word).filter(|_| ends)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(line: &str) -> Vec<Reply> {
        Reader::default().read(format!("{line}\r\n").as_bytes())
    }

    #[test]
    fn every_spelling_of_a_resend_request_is_understood() {
        for line in ["Resend: 3", "Resend:3", "rs 3", "rs N3", "Resend: N:3", "RESEND 3"] {
            assert_eq!(read(line), [Reply::Resend(Some(3))], "{line}");
        }
        assert_eq!(read("rssi 3"), [Reply::Chatter]);
    }

    #[test]
    fn counters_after_an_ok_are_not_temperatures() {
        for line in ["ok", "ok 3", "ok N51 P15 B3", "\0ok"] {
            assert_eq!(read(line), [Reply::Ok(Ack::Plain)], "{line}");
        }
        assert_eq!(read("okay"), [Reply::Chatter]);
    }

    #[test]
    fn temperatures_are_read_in_each_firmwares_layout() {
        let heater = |name: &str, actual_c, target_c| HeaterReading { name: name.into(), actual_c, target_c };
        for (line, readings) in [
            (
                " T:25.06 /200.00 B:19.37 /0.00 @:127 B@:0 W:?",
                [("T", 25.06, Some(200.0)), ("B", 19.37, Some(0.0))],
            ),
            ("T:21.30/ 0.00 C:-4.5/ 60.00 @:64", [("T", 21.3, Some(0.0)), ("C", -4.5, Some(60.0))]),
            ("B:22.0 /60.0 T1:23.5 /0.0", [("B", 22.0, Some(60.0)), ("T1", 23.5, Some(0.0))]),
            ("T:150.2 E:0 B:40.1", [("T", 150.2, None), ("B", 40.1, None)]),
        ] {
            let readings =
                readings.map(|(name, actual_c, target_c)| heater(name, actual_c, target_c)).to_vec();
            assert_eq!(read(line), [Reply::Heaters { readings, unasked: true }], "{line}");
        }
    }

    #[test]
    fn step_counts_are_neither_a_position_nor_temperatures() {
        let position = Reply::Position { mm: [1.0, -2.5, 3.0], e_mm: Some(4.0) };
        assert_eq!(read("X:1.00 Y:-2.50 Z:3.00 E:4.00 Count X:80 Y:-200 Z:1200")[0], position);
        assert_eq!(
            read("ok X:1.0 Y:-2.5 Z:3.0 E:4.0 Count: A:1 B:2 C:3"),
            [position, Reply::Ok(Ack::Annotated)]
        );
    }

    #[test]
    fn the_jobs_own_words_echoed_back_are_not_a_fault() {
        for line in ["echo:Unknown command: \"thermal runaway\"", "//action:notification Heating failed?"] {
            assert!(matches!(read(line)[..], [Reply::Notice(_)]), "{line}");
        }
        for line in ["echo:start", "echo:no cold extrusion prevented", "Cap:THERMAL_PROTECTION:1"] {
            assert_eq!(read(line), [Reply::Chatter], "{line}");
        }
    }

    #[test]
    fn an_endless_line_takes_bounded_memory() {
        let mut reader = Reader::default();
        assert_eq!(reader.read(&[b'x'; 100_000]), []);
        assert_eq!(reader.line.len(), LONGEST_REPLY);
    }
}
