//! The cells of every CSV file that we write. A spreadsheet must take users' text as text.

use std::borrow::Cow;

use crate::text::one_line;

/// A spreadsheet takes it for a formula. An apostrophe counts too, so that the guard can be undone.
fn is_live(piece: &str) -> bool {
    piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"').starts_with(['=', '+', '-', '@', '\''])
}

/// Where the comma is the decimal mark, a spreadsheet splits at each `;`, so every piece is guarded.
fn cell(text: &str) -> String {
    if text.parse().is_ok_and(f64::is_finite) {
        return text.into();
    }
    let guard = |piece: &str| if is_live(piece) { format!("'{piece}") } else { piece.into() };
    let guarded = one_line(text).split(';').map(guard).collect::<Vec<_>>().join(";");
    if guarded.contains([',', '"']) { format!("\"{}\"", guarded.replace('"', "\"\"")) } else { guarded }
}

/// One line, whatever the cells hold, so that a reader can pass over a damaged one.
pub fn row(cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    cells.into_iter().map(|text| cell(text.as_ref())).collect::<Vec<_>>().join(",") + "\n"
}

/// The texts that `row` was given.
pub fn split(line: &str) -> Vec<Cow<'_, str>> {
    if !line.contains(['"', '\'']) {
        return line.split(',').map(Cow::from).collect();
    }
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(line.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    let unguard = |cell: &str| {
        cell.split(';').map(|piece| piece.strip_prefix('\'').unwrap_or(piece)).collect::<Vec<_>>().join(";")
    };
    record.iter().map(|cell| unguard(cell).into()).collect()
}

pub fn optional(value: Option<impl ToString>) -> String {
    value.map_or(String::new(), |value| value.to_string())
}

/// To a thousandth.
pub fn fixed(value: f64) -> String {
    format!("{value:.3}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_become_text_and_numbers_stay_numbers() {
        let texts =
            ["=1+1", "-12.5", "-1e-3", "-2+3", " @SUM(A1,B1)", "-inf", "a;=b", "'so'", "\"=1", "left"];
        let line = row(texts);
        assert_eq!(line, "'=1+1,-12.5,-1e-3,'-2+3,\"' @SUM(A1,B1)\",'-inf,a;'=b,''so',\"'\"\"=1\",left\n");
        assert_eq!(split(line.trim_end()), texts);
        assert_eq!(row(["\t=1\r\n=2"]), "\u{fffd}=1\u{fffd}\u{fffd}=2\n");
    }
}
