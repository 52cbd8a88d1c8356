//! Text for people.

use std::path::Path;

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

/// For a table's cell: without line breaks too, or the marks that turn the rest of a line around.
pub fn one_line(text: &str) -> String {
    printable(text)
        .replace(|c| matches!(c, '\n' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'), "\u{fffd}")
}

/// For HTML and SVG, between tags or in a quoted attribute.
pub fn escape(text: &str) -> String {
    let marks = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    marks.iter().fold(one_line(text), |text, (mark, entity)| text.replace(*mark, entity))
}

/// JSON leaves DEL and the C1 controls bare, and a terminal obeys some of those.
pub fn json_line(value: &serde_json::Value) -> String {
    let mut line = String::new();
    for c in value.to_string().chars() {
        if c.is_control() { line += &format!("\\u{:04x}", u32::from(c)) } else { line.push(c) }
    }
    line
}

/// A plain enum's value, as JSON has it.
pub fn wire_name(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default().replace('"', "")
}

pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

pub fn megabytes(bytes: u64) -> String {
    format!("{:.1} MB", bytes as f64 / 1e6)
}

/// A header and rows as aligned lines. Text of any width belongs in the last column.
pub fn columns(header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Vec<String> {
    let rows: Vec<Vec<String>> =
        [header.iter().map(|name| (*name).into()).collect()].into_iter().chain(rows).collect();
    let width = |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max();
    let widths: Vec<usize> = (0..header.len() - 1).filter_map(width).chain([0]).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}", one_line(cell)));
        cells.collect::<Vec<_>>().join("  ")
    };
    rows.iter().map(line).collect()
}
