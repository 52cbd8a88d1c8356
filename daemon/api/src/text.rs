//! What the console and the commands must show alike.

pub const UNKNOWN: &str = "–";

/// Control characters command the terminal, and direction marks make a name read as another.
pub fn is_harmful(c: char) -> bool {
    c.is_control() || matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `4.2 s`, `42 s`, `3 min 05 s` or `71 h 59 min`.
pub fn duration(seconds: f64) -> String {
    let size = seconds.abs();
    let sign = if seconds <= -0.05 { "-" } else { "" };
    let whole = size.round() as u64;
    match whole {
        _ if size.is_nan() || size >= 1e9 => UNKNOWN.into(),
        _ if size < 9.95 => format!("{sign}{size:.1} s"),
        ..60 => format!("{sign}{whole} s"),
        60..3600 => format!("{sign}{} min {:02} s", whole / 60, whole % 60),
        _ => format!("{sign}{} h {:02} min", whole / 3600, whole / 60 % 60),
    }
}

pub fn file_size(bytes: u64) -> String {
    match bytes {
        ..1_000 => format!("{bytes} B"),
        1_000..1_000_000 => format!("{} kB", bytes / 1_000),
        1_000_000..1_000_000_000 => format!("{:.1} MB", bytes as f64 / 1e6),
        _ => format!("{:.1} GB", bytes as f64 / 1e9),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_well_from_a_moment_to_three_days() {
        let read = [0.0, 9.96, 59.6, -185.0, 259_140.0, f64::NAN, f64::INFINITY].map(duration);
        assert_eq!(read, ["0.0 s", "10 s", "1 min 00 s", "-3 min 05 s", "71 h 59 min", "–", "–"]);
    }
}
