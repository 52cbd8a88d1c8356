//! Text made fit for a terminal: harmless, cut or wrapped to a width, and figures as people read them.

use std::path::Path;

use jiff::Timestamp;
use jiff::tz::TimeZone;
pub use layerloop_api::text::{UNKNOWN, duration, file_size, is_harmful};
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Tells local times.
#[derive(Clone, Copy)]
pub struct Calendar<'a> {
    pub zone: &'a TimeZone,
    pub now: Timestamp,
}

impl Calendar<'_> {
    pub fn format(self, time: Timestamp, pattern: &str) -> String {
        self.zone.to_datetime(time).strftime(pattern).to_string()
    }

    /// The time of day, with the date unless it is today: builds last for days.
    pub fn moment(self, time: Timestamp) -> String {
        let is_today = self.zone.to_datetime(time).date() == self.zone.to_datetime(self.now).date();
        self.format(time, if is_today { "%H:%M:%S" } else { "%b %d %H:%M:%S" })
    }
}

pub fn clean(text: &str) -> String {
    let harmless = |c| match c {
        '\t' | '\n' | '\r' => ' ',
        c if is_harmful(c) => char::REPLACEMENT_CHARACTER,
        c => c,
    };
    text.chars().map(harmless).collect()
}

/// Splits after as many characters as fill `width` cells.
fn split_at_width(text: &str, width: usize) -> (&str, &str) {
    let mut used = 0;
    let overflow = text.char_indices().find(|(_, c)| {
        used += c.width().unwrap_or(0);
        used > width
    });
    text.split_at(overflow.map_or(text.len(), |(index, _)| index))
}

/// One line of at most `width` cells, ending in `…` if it was cut.
pub fn fit(text: &str, width: usize) -> String {
    let text = clean(text);
    match width {
        _ if text.width() <= width => text,
        0 => String::new(),
        _ => format!("{}…", split_at_width(&text, width - 1).0),
    }
}

/// [`fit`], then filled with spaces to `width` cells.
pub fn column(text: &str, width: usize) -> String {
    let text = fit(text, width);
    format!("{text}{}", " ".repeat(width.saturating_sub(text.width())))
}

/// Like [`fit`], but keeps the end, which is the telling part of a path.
pub fn fit_end(text: &str, width: usize) -> String {
    let reversed = |text: &str| text.chars().rev().collect::<String>();
    reversed(&fit(&reversed(text), width))
}

/// Breaks at spaces where it can. A line that fits keeps its spacing, so tables stay aligned.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    // Any character fits in two cells, so every pass makes headway.
    let width = width.max(2);
    let text = clean(text);
    let mut rest = text.trim_end();
    let mut lines = Vec::new();
    loop {
        let (head, tail) = split_at_width(rest, width);
        if tail.is_empty() {
            lines.push(head.to_owned());
            return lines;
        }
        let cut = match head.rfind(' ') {
            Some(space) if space > 0 && !tail.starts_with(' ') => space,
            _ if head.is_empty() => rest.ceil_char_boundary(1),
            _ => head.len(),
        };
        let (line, next) = rest.split_at(cut);
        lines.push(line.trim_end().to_owned());
        rest = next.trim_start();
    }
}

/// Like [`wrap`], with what exceeds `rows` lines cut from the last.
pub fn wrap_within(text: &str, width: usize, rows: usize) -> Vec<String> {
    let mut lines = wrap(text, width);
    if lines.len() > rows {
        let rest = lines.split_off(rows.saturating_sub(1)).join(" ");
        lines.extend((rows > 0).then(|| fit(&rest, width)));
    }
    lines
}

pub fn file_name(path: &Path) -> String {
    clean(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy())
}

/// What a build is called, from its job's path, which is empty where the loops run without one.
pub fn job_name(job: &str) -> String {
    if job.is_empty() { "no job".into() } else { file_name(Path::new(job)) }
}

/// Whether a text holds every one of the wanted words, whatever their case.
pub fn holds_words(text: &str, wanted: &str) -> bool {
    let text = text.to_lowercase();
    wanted.to_lowercase().split_whitespace().all(|word| text.contains(word))
}

/// A rounded figure, or a dash for one that is no measurement.
pub fn number(value: f64) -> String {
    if value.abs() < 1e9 { (value.round() as i64).to_string() } else { UNKNOWN.into() }
}

/// A measurement, to about three significant digits.
pub fn figure(value: f64) -> String {
    match value.abs() {
        size if size == 0.0 || !(..1000.0).contains(&size) => number(value),
        10.0.. => format!("{value:.1}"),
        0.1.. => format!("{value:.2}"),
        0.001.. => format!("{value:.4}"),
        _ => format!("{value:.1e}"),
    }
}

/// A metric's name in words, and its value with the unit that the name ends in.
pub fn measurement(name: &str, value: f64) -> (String, String) {
    let (unit, words) = layerloop_api::Unit::of(name);
    let value = match unit.symbol {
        "" if value.fract() == 0.0 => number(value),
        "" => figure(value),
        symbol => format!("{} {symbol}", figure(value)),
    };
    (clean(&words), value)
}

/// `X10 Y20.5 Z3`, of the axes that are wanted.
pub fn position(mm: [f64; 3], wanted: [bool; 3]) -> String {
    let word = |axis: usize| {
        let value = if mm[axis].abs() < 1e6 {
            ((mm[axis] * 100.0).round() / 100.0).to_string()
        } else {
            UNKNOWN.into()
        };
        format!("{}{value}", ["X", "Y", "Z"][axis])
    };
    (0..3).filter(|axis| wanted[*axis]).map(word).collect::<Vec<_>>().join(" ")
}

/// `42 s`, `5 min`, `3 h` or `12 d`: for a narrow column that should seldom change.
pub fn age(seconds: f64) -> String {
    match seconds as u64 {
        whole @ ..120 => format!("{whole} s"),
        whole @ 120..7200 => format!("{} min", whole / 60),
        whole @ 7200..172_800 => format!("{} h", whole / 3600),
        whole => format!("{} d", whole / 86_400),
    }
}

/// `0:42` or `1:02:03`, rounded up so that it reads zero only when the time has come.
pub fn countdown(seconds: f64) -> String {
    let whole = seconds.ceil() as u64;
    match whole {
        _ if seconds.is_nan() || seconds >= 360_000.0 => "-:--".into(),
        ..3600 => format!("{}:{:02}", whole / 60, whole % 60),
        _ => format!("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_cut_by_cells_and_not_by_bytes() {
        assert_eq!(fit("船体の型.gcode", 6), "船体…");
        assert_eq!(fit_end("/jobs/hull.gcode", 11), "…hull.gcode");
        assert_eq!(fit("hull", 0), "");
    }

    #[test]
    fn wrapping_breaks_at_spaces_and_splits_a_word_only_when_it_must() {
        assert_eq!(wrap("check the lens and cable", 14), ["check the lens", "and cable"]);
        assert_eq!(wrap("abcdefgh", 3), ["abc", "def", "gh"]);
        assert_eq!(wrap("船体", 0), ["船", "体"]);
        assert_eq!(wrap("  a   b", 10), ["  a   b"]);
        assert_eq!(wrap_within("one two three four", 7, 2), ["one two", "three …"]);
    }

    #[test]
    fn a_metric_takes_its_unit_from_its_name() {
        let read = |name, value| <[String; 2]>::from(measurement(name, value)).join("|");
        assert_eq!(read("cooling_rate_per_s", 0.00312), "cooling rate|0.0031 /s");
        assert_eq!(read("left_c", -148.26), "left|-148.3 °C");
        assert_eq!(read("positions_seen", 96.0), "positions seen|96");
        assert_eq!(read("left_v", f64::NAN), "left|– V");
    }

    #[test]
    fn a_countdown_reads_zero_only_when_the_time_has_come() {
        assert_eq!([-3.0, 0.2, 3723.0, f64::NAN].map(countdown), ["0:00", "0:01", "1:02:03", "-:--"]);
    }
}
