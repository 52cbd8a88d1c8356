//! Text for people.

use std::path::Path;

use layerloop_api::text::is_harmful;
pub use layerloop_api::text::{duration, file_size};

/// File names and a device's replies may hold characters that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if is_harmful(c) && c != '\n' { '\u{fffd}' } else { c }).collect()
}

/// For a table's cell: without line breaks too.
pub fn one_line(text: &str) -> String {
    text.replace(is_harmful, "\u{fffd}")
}

/// For HTML and SVG, between tags or in a quoted attribute.
pub fn escape(text: &str) -> String {
    let marks = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;"), ('\'', "&#39;")];
    marks.iter().fold(one_line(text), |text, (mark, entity)| text.replace(*mark, entity))
}

/// JSON leaves DEL, the C1 controls and direction marks bare, and a terminal obeys some of those.
pub fn json_line(value: &serde_json::Value) -> String {
    let mut line = String::new();
    for c in value.to_string().chars() {
        if is_harmful(c) { line += &format!("\\u{:04x}", u32::from(c)) } else { line.push(c) }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn direction_marks_are_as_harmless_as_control_characters() {
        let name = "a\x1b\u{200f}\u{202e}\nb";
        assert_eq!(printable(name), "a\u{fffd}\u{fffd}\u{fffd}\nb");
        assert_eq!(one_line(name), "a\u{fffd}\u{fffd}\u{fffd}\u{fffd}b");
        assert_eq!(json_line(&name.into()), r#""a\u001b\u200f\u202e\nb""#);
    }
}
