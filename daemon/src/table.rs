//! The one reader of numeric tables, as spreadsheets and loggers save them.

use std::path::Path;

pub struct Table {
    pub names: Vec<String>,
    /// By column. An empty cell is None.
    pub columns: Vec<Vec<Option<f64>>>,
    /// The file's line number of each row.
    pub lines: Vec<u64>,
}

impl Table {
    /// The header is the first row that names the column `key`; rows above it are a title.
    pub fn read(path: &Path, key: &str) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|error| format!("cannot be read: {error}"));
        bytes
            .and_then(|bytes| Self::parse(&decode(&bytes), key))
            .map_err(|problem| format!("{}: {problem}", path.display()))
    }

    fn parse(text: &str, key: &str) -> Result<Self, String> {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let is_key = |cell: &str| cell.trim().trim_matches('"').trim().eq_ignore_ascii_case(key);
        let splits = |line: &str| {
            ['\t', ';', ','].into_iter().find(|mark| line.contains(*mark) && line.split(*mark).any(is_key))
        };
        let Some((skipped, mark)) =
            text.lines().enumerate().find_map(|(index, line)| Some((index, splits(line)?)))
        else {
            return Err(format!("has no header row with a column `{key}` and others beside it"));
        };
        let body: String = text.split_inclusive('\n').skip(skipped).collect();
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(mark as u8)
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(body.as_bytes());
        let names: Vec<String> =
            reader.headers().map_err(|error| error.to_string())?.iter().map(String::from).collect();
        let mut table = Self { columns: vec![Vec::new(); names.len()], names, lines: Vec::new() };
        for row in reader.records() {
            let row = row.map_err(|error| error.to_string())?;
            let line = skipped as u64 + row.position().map_or(0, csv::Position::line);
            if row.iter().all(str::is_empty) {
                continue;
            }
            if row.iter().skip(table.names.len()).any(|cell| !cell.is_empty()) {
                return Err(format!(
                    "line {line} has {} cells, and the header only {}",
                    row.len(),
                    table.names.len()
                ));
            }
            for (index, (column, name)) in table.columns.iter_mut().zip(&table.names).enumerate() {
                let cell = row.get(index).unwrap_or_default();
                column.push(
                    number(cell, mark)
                        .ok_or_else(|| format!("line {line}, column `{name}`: `{cell}` is not a number"))?,
                );
            }
            table.lines.push(line);
        }
        // A spreadsheet may leave nameless, empty columns at either side.
        let used = |(name, column): &(String, Vec<Option<f64>>)| {
            !name.is_empty() || column.iter().any(Option::is_some)
        };
        (table.names, table.columns) = table.names.into_iter().zip(table.columns).filter(used).unzip();
        Ok(table)
    }

    /// Takes out a column in which every cell must be filled.
    pub fn take(&mut self, name: &str) -> Result<Vec<f64>, String> {
        let index = self.names.iter().position(|found| found.eq_ignore_ascii_case(name));
        let index = index.ok_or_else(|| format!("has no column `{name}`"))?;
        self.names.remove(index);
        let cells = self.columns.remove(index).into_iter().zip(&self.lines);
        cells.map(|(cell, line)| cell.ok_or_else(|| format!("line {line}: `{name}` is empty"))).collect()
    }
}

/// The outer None is a cell that is no number; the inner one is a missing reading.
fn number(cell: &str, mark: char) -> Option<Option<f64>> {
    if ["", "nan", "na", "n/a", "#n/a"].iter().any(|missing| cell.eq_ignore_ascii_case(missing)) {
        return Some(None);
    }
    let cell = cell.replace('\u{2212}', "-");
    let cell = if mark == ',' { cell } else { cell.replace(',', ".") };
    cell.parse().ok().filter(|value: &f64| value.is_finite()).map(Some)
}

fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<u16>>())
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        // Numbers and our column names are ASCII in every legacy code page.
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spreadsheets_export_reads_like_the_plain_file() {
        let mut table =
            Table::parse("Wall test\r\n\r\nedge;Time_s;\r\n259,5;0;\r\n;;\r\n;1,5;\r\n", "time_s").unwrap();
        assert_eq!(table.take("time_s").unwrap(), [0.0, 1.5]);
        assert_eq!((table.names, table.columns), (vec!["edge".to_owned()], vec![vec![Some(259.5), None]]));
    }

    #[test]
    fn a_bad_cell_is_named_by_line_and_column() {
        let error = Table::parse("title\ntime_s,edge\n0,260\n1,2S9\n", "time_s").err().unwrap();
        assert_eq!(error, "line 4, column `edge`: `2S9` is not a number");
    }
}
