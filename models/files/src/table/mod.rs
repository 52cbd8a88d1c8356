//! The one reader of numeric tables, as spreadsheets and loggers save them.

mod cell;
mod column;
mod header;
mod heading;
mod rows;
mod units;

use std::io::{self, Read};
use std::path::Path;

use self::cell::Mark;
use self::heading::{Fit, Heading, split_unit};
use self::units::Unit;
use crate::content::{Content, is_command};
use crate::text::{self, quote};

const LARGEST_BYTES: u64 = 256 << 20;
const LONGEST_LINE_BYTES: usize = 1 << 20;
/// Enough to tell a table from G-code.
const OPENING_BYTES: u64 = 2 * LONGEST_LINE_BYTES as u64;

pub struct Table {
    /// Of the columns of numbers, as the file spells them.
    pub names: Vec<String>,
    /// By column. An empty cell is None.
    pub columns: Vec<Vec<Option<f64>>>,
    /// The file's line number of each row.
    pub lines: Vec<u64>,
    headings: Vec<Heading>,
    /// Each column of text, with what to say if it is asked for.
    texts: Vec<(String, String)>,
}

impl Table {
    /// The header is the first row that names the column `key`; rows above it are a title.
    pub fn read(path: &Path, key: &str) -> Result<Self, String> {
        Self::from_content(Content::open(path, LARGEST_BYTES), Some(key))
            .map_err(|problem| format!("{}: {problem}", path.display()))
    }

    /// A table with any columns. None if the file does not begin like one.
    pub fn recognise(path: &Path) -> Option<Result<Self, String>> {
        let mut opening = Vec::new();
        Content::open(path, u64::MAX).ok()?.take(OPENING_BYTES).read_to_end(&mut opening).ok()?;
        let opening = String::from_utf8_lossy(&opening).replace("\r\n", "\n").replace('\r', "\n");
        // One that begins with its numbers is a table too, which is refused for lacking names.
        let nameless = || Some(header::first_numbers(&opening)?.0).filter(|row| row.lines_above == 0);
        let header = header::above_numbers(&opening).or_else(nameless)?;
        let is_gcode = opening
            .lines()
            .enumerate()
            .any(|(at, line)| at != header.lines_above && is_command(line.as_bytes()));
        (!is_gcode).then(|| Self::from_content(Content::open(path, LARGEST_BYTES), None))
    }

    /// Without a key, the header is the row of names above the first numbers.
    pub fn parse(bytes: &[u8], key: Option<&str>) -> Result<Self, String> {
        Self::from_content(Content::new(bytes, LARGEST_BYTES), key)
    }

    fn from_content(content: io::Result<Content>, key: Option<&str>) -> Result<Self, String> {
        // Digits, separators, the degree sign and the no-break space are the same in Windows' single-byte code
        // pages, so a wrong guess changes only how a name is shown.
        let text = text::read(content, |bytes| {
            encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.into()
        })?;
        if let Some(index) = text.lines().position(|line| line.len() > LONGEST_LINE_BYTES) {
            return Err(format!(
                "line {} is over {LONGEST_LINE_BYTES} bytes long, which is the limit",
                index + 1
            ));
        }
        let header = match key {
            _ if text.trim().is_empty() => return Err("is empty".into()),
            Some(key) => header::naming(&text, key).ok_or_else(|| {
                format!(
                    "has no header row with a column `{key}` and others beside it, parted by commas, semicolons \
                     or tabs, below at most {} lines of title",
                    header::MOST_TITLE_LINES
                )
            })?,
            None => header::above_numbers(&text).ok_or("has no row of names above rows of numbers")?,
        };
        let (columns, lines) = rows::read(&text, header)?;
        if lines.is_empty() {
            return Err(format!("has no rows below its header, in line {}", header.lines_above + 1));
        }
        let shown = |mark: &Mark| columns.iter().any(|column| column.marks.contains(mark));
        let marks: Vec<Mark> = [Mark::Point, Mark::Comma].into_iter().filter(shown).collect();
        let mut table = Self { names: vec![], columns: vec![], lines, headings: vec![], texts: vec![] };
        for (index, mut column) in columns.into_iter().enumerate() {
            if let Some(problem) = column.as_text()? {
                table.texts.push((column.name, problem));
            } else if !column.name.is_empty() {
                column.settle(&marks, header.separator)?;
                table.names.push(column.name);
                table.columns.push(column.values);
                table.headings.push(column.heading);
            } else if !column.is_empty() && !column.counts_rows() {
                let (line, number) = (header.lines_above + 1, index + 1);
                return Err(format!(
                    "line {line}: column {number} has numbers and no name: name it or remove it"
                ));
            }
        }
        Ok(table)
    }

    /// The columns that hold no numbers, and are left out.
    pub fn text_names(&self) -> impl Iterator<Item = &str> {
        self.texts.iter().map(|(name, _)| name.as_str())
    }

    /// Takes out a column in which every cell must be filled, in the unit that ends `name`.
    pub fn take(&mut self, name: &str) -> Result<Vec<f64>, String> {
        let found = quote(&self.names[self.find(name)?]);
        let cells = self.take_with_gaps(name)?.into_iter().zip(&self.lines);
        let empty = |line| format!("line {line}: {found} is empty: fill it in, or remove the row");
        cells.map(|(cell, line)| cell.ok_or_else(|| empty(line))).collect()
    }

    /// Whether a column answers to this name, though it may not be fit to take.
    pub fn has(&self, name: &str) -> bool {
        let in_texts = self.texts.iter().any(|(text, _)| Heading::new(text).fit(name) != Fit::None);
        in_texts || self.headings.iter().any(|heading| heading.fit(name) != Fit::None)
    }

    /// As `take`, for a column whose cells may be empty.
    pub fn take_with_gaps(&mut self, name: &str) -> Result<Vec<Option<f64>>, String> {
        let index = self.find(name)?;
        let (found, heading) = (quote(&self.names.remove(index)), self.headings.remove(index));
        let cells = self.columns.remove(index).into_iter().zip(&self.lines);
        let factor = split_unit(name).1.map_or(Ok(1.0), |unit| heading.factor_to(unit));
        let factor = factor.map_err(|problem| format!("column {found} {problem}"))?;
        let value = |(cell, line): (Option<f64>, _)| match cell.map(|value| value * factor) {
            Some(value) if !value.is_finite() => Err(format!("line {line}: {found} is too large")),
            value => Ok(value),
        };
        cells.map(value).collect()
    }

    /// Refuses a remaining column that says it is in another unit than this one, such as `°C`.
    pub fn require_unit(&self, unit: &str) -> Result<(), String> {
        let mut stated = self
            .names
            .iter()
            .zip(&self.headings)
            .filter_map(|(name, heading)| Some((name, heading.known_unit()?)));
        match stated.find(|(_, stated)| Unit::named(unit) != Some(stated)) {
            Some((name, stated)) => Err(format!(
                "column {} is in {}: convert it to {unit}, or remove it",
                quote(name),
                stated.name()
            )),
            None => Ok(()),
        }
    }

    fn find(&self, name: &str) -> Result<usize, String> {
        let fits: Vec<Fit> = self.headings.iter().map(|heading| heading.fit(name)).collect();
        let best = fits.iter().copied().max().unwrap_or(Fit::None);
        if let Some((_, problem)) = self.texts.iter().find(|(text, _)| Heading::new(text).fit(name) > best) {
            return Err(problem.clone());
        }
        let mut found = (0..fits.len()).filter(|index| fits[*index] == best && best != Fit::None);
        match (found.next(), found.next()) {
            (Some(index), None) => Ok(index),
            (Some(one), Some(other)) => Err(format!(
                "columns {} and {} could both be `{name}`: rename or remove one",
                quote(&self.names[one]),
                quote(&self.names[other])
            )),
            (None, _) => Err(format!("has no column `{name}`")),
        }
    }
}
