//! Text for people.

/// File names and a device's replies may hold control characters, which a terminal would obey.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' { '\u{fffd}' } else { c }).collect()
}

pub fn duration(seconds: f64) -> String {
    let sign = if seconds <= -0.05 { "-" } else { "" };
    match seconds.abs().round() as u64 {
        0..60 => format!("{sign}{:.1} s", seconds.abs()),
        whole @ 60..3600 => format!("{sign}{} min {:02} s", whole / 60, whole % 60),
        whole => format!("{sign}{} h {:02} min", whole / 3600, whole % 3600 / 60),
    }
}
