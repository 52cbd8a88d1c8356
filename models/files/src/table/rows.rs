//! From the header down: cells into columns, within the limits.

use super::cell::{Cell, trim};
use super::column::Column;
use super::header::{Header, is_units_row};

const MOST_COLUMNS: usize = 50_000;
/// Rows times columns, whether or not the cells are filled.
const MOST_CELLS: usize = 20_000_000;

/// The columns, and the line number of each row.
pub(super) fn read(text: &str, header: Header) -> Result<(Vec<Column>, Vec<u64>), String> {
    let body = &text[text.split_inclusive('\n').take(header.lines_above).map(str::len).sum()..];
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(header.separator as u8)
        .flexible(true)
        .from_reader(body.as_bytes());
    let names = reader.headers().map_err(|error| error.to_string())?;
    if names.len() > MOST_COLUMNS {
        return Err(format!("has {} columns, and the limit is {MOST_COLUMNS}", names.len()));
    }
    refuse_open_quote(names, header, header.lines_above as u64 + 1)?;
    let mut columns: Vec<Column> = names.iter().map(|name| Column::new(trim(name))).collect();
    let (mut row, mut lines, mut first) = (csv::StringRecord::new(), Vec::new(), true);
    while reader.read_record(&mut row).map_err(|error| error.to_string())? {
        // The reader's position is the one before any empty lines.
        let (at, line) =
            row.position().map_or((0, 0), |position| (position.byte() as usize, position.line()));
        let empty_lines = body.as_bytes().iter().skip(at).take_while(|byte| **byte == b'\n').count();
        let line = line + (header.lines_above + empty_lines) as u64;
        let cells = row.iter().map(trim);
        let is_comment = row.len() == 1 && (row[0].starts_with('#') || row[0].starts_with("```"));
        if is_comment || cells.clone().all(str::is_empty) {
            continue;
        }
        refuse_open_quote(&row, header, line)?;
        if cells.clone().skip(columns.len()).any(|cell| !cell.is_empty()) {
            return Err(format!(
                "line {line} has {} cells, and the header only {}: name every column, and put quotes around a \
                 cell that holds `{}`",
                row.len(),
                columns.len(),
                header.separator.escape_default()
            ));
        }
        if std::mem::take(&mut first) && is_units_row(cells.clone()) {
            columns
                .iter_mut()
                .zip(cells)
                .try_for_each(|(column, unit)| column.state_unit(unit, unit, line))?;
            continue;
        }
        lines.push(line);
        if lines.len() * columns.len() > MOST_CELLS {
            return Err(format!(
                "line {line}: the table has more than {MOST_CELLS} cells, which is the limit"
            ));
        }
        let cells = cells.chain(std::iter::repeat(""));
        columns.iter_mut().zip(cells).try_for_each(|(column, cell)| column.push(cell, line))?;
    }
    Ok((columns, lines))
}

/// A remark may run over several lines, but one with a stray quote would swallow the rows below it.
fn refuse_open_quote(row: &csv::StringRecord, header: Header, line: u64) -> Result<(), String> {
    let is_row =
        |text: &str| text.contains(header.separator) && text.split(header.separator).any(Cell::is_number);
    if row.as_slice().contains('\n') && row.iter().any(|cell| cell.lines().skip(1).any(is_row)) {
        return Err(format!(
            "line {line}: a quote is opened and takes in the rows below it: close it or remove it"
        ));
    }
    Ok(())
}
