//! Finds the header row below whatever title a table has, and with it the separator.

use super::cell::{Cell, trim};
use super::heading::{Fit, Heading};
use super::units::Unit;

/// The comma comes late, since it also stands inside the cells of tables that use the others.
const SEPARATORS: [char; 4] = ['\t', ';', ',', '|'];
pub(super) const MOST_TITLE_LINES: usize = 1000;

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub lines_above: usize,
    pub separator: char,
}

/// The first row that names the column `key` beside others.
pub(super) fn naming(text: &str, key: &str) -> Option<Header> {
    let mut without_unit = None;
    for (header, line) in candidates(text).filter(|(header, line)| line.contains(header.separator)) {
        for fit in line.split(header.separator).map(|cell| Heading::new(trim(cell)).fit(key)) {
            match fit {
                Fit::Exact | Fit::WithUnit => return Some(header),
                // It may be an export's `Time: 12:30`, or have its unit in the next row.
                Fit::WithoutUnit => without_unit = Some(header),
                Fit::None => {}
            }
        }
    }
    without_unit
}

/// The row of names above the first row with two numbers. Of several, it is the last that spans that row.
pub(super) fn above_numbers(text: &str) -> Option<Header> {
    let (first, row) = first_numbers(text)?;
    let cells = |line| str::split(line, first.separator).map(trim);
    let filled = |line| cells(line).filter(|cell| !cell.is_empty()).count();
    let width = filled(row);
    let above = text.lines().take(first.lines_above).enumerate();
    let names = above.filter(|(_, line)| {
        filled(line) >= 2 && !cells(line).any(Cell::is_number) && !is_units_row(cells(line))
    });
    names
        .max_by_key(|(_, line)| filled(line).min(width))
        .map(|(lines_above, _)| Header { lines_above, ..first })
}

/// The first row with two numbers, and its place.
pub(super) fn first_numbers(text: &str) -> Option<(Header, &str)> {
    candidates(text)
        .find(|(row, line)| line.split(row.separator).filter(|cell| Cell::is_number(cell)).count() >= 2)
}

pub(super) fn is_units_row<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> bool {
    !cells.clone().any(Cell::is_number)
        && cells.flat_map(|cell| cell.split('/')).any(|part| Unit::named(part).is_some())
}

/// Each of the first lines, with each separator that it may have.
fn candidates(text: &str) -> impl Iterator<Item = (Header, &str)> {
    // Excel reads a first line such as `sep=;`.
    let first = text.lines().next().unwrap_or_default().trim_matches('"').as_bytes();
    let separators = match first.split_at_checked(4) {
        Some((word, [mark, ..])) if word.eq_ignore_ascii_case(b"sep=") && mark.is_ascii() => {
            vec![char::from(*mark)]
        }
        _ => SEPARATORS.to_vec(),
    };
    text.lines().take(MOST_TITLE_LINES + 1).enumerate().flat_map(move |(lines_above, line)| {
        separators.clone().into_iter().map(move |separator| (Header { lines_above, separator }, line))
    })
}
