//! A column while it is read. Only when all are read is it known which hold text, and what `1,234` means.

use super::cell::{Cell, Mark, Spelling};
use super::heading::Heading;
use super::units::Unit;
use crate::text::quote;

/// A cell for a message.
struct Example {
    line: u64,
    text: String,
}

pub(super) struct Column {
    pub name: String,
    pub heading: Heading,
    pub values: Vec<Option<f64>>,
    /// The decimal marks that its numbers show beyond doubt.
    pub marks: Vec<Mark>,
    has_whole_numbers: bool,
    doubtful_rows: Vec<(usize, Mark)>,
    first_doubtful: Option<Example>,
    first_text: Option<Example>,
    /// Some of its text is words, a date or a time of day, and so is no number written badly.
    has_prose: bool,
    unit_beside: Option<&'static Unit>,
}

impl Column {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.replace(char::is_control, " "),
            heading: Heading::new(name),
            values: Vec::new(),
            marks: Vec::new(),
            has_whole_numbers: false,
            doubtful_rows: Vec::new(),
            first_doubtful: None,
            first_text: None,
            has_prose: false,
            unit_beside: None,
        }
    }

    fn refuse(&self, Example { line, text }: &Example, problem: &str) -> String {
        format!("line {line}, column {}: {} {problem}", quote(&self.name), quote(text))
    }

    /// Takes a unit from the row under the header, or from beside a number.
    pub fn state_unit(&mut self, unit: &str, text: &str, line: u64) -> Result<(), String> {
        match (self.heading.stated_unit.as_deref().and_then(Unit::named), Unit::named(unit)) {
            (Some(before), Some(now)) if before != now => {
                let problem = format!("is not in {}, as the column is: use one unit", before.name());
                return Err(self.refuse(&Example { line, text: text.into() }, &problem));
            }
            (None, _) if !matches!(unit, "" | "-") => self.heading.stated_unit = Some(unit.into()),
            _ => {}
        }
        Ok(())
    }

    pub fn push(&mut self, text: &str, line: u64) -> Result<(), String> {
        let example = || Example { line, text: text.into() };
        let value = match Cell::read(text) {
            Cell::Missing => None,
            Cell::Number { value, spelling, unit } if !self.heading.is_for_remarks() => {
                match spelling {
                    Spelling::Whole => self.has_whole_numbers = true,
                    Spelling::Shows(mark) if !self.marks.contains(&mark) => self.marks.push(mark),
                    Spelling::Shows(_) => {}
                    Spelling::Doubtful(mark) => {
                        self.doubtful_rows.push((self.values.len(), mark));
                        self.first_doubtful.get_or_insert_with(example);
                    }
                }
                if let Some(unit) = unit.filter(|unit| self.unit_beside != Some(unit)) {
                    // The numbers above may be in any unit, unless the heading says which.
                    let bare_above =
                        self.heading.stated_unit.is_none() && self.values.iter().any(Option::is_some);
                    if bare_above {
                        return Err(
                            self.refuse(&example(), "has a unit, unlike those above: put it in the heading")
                        );
                    }
                    self.state_unit(unit.name(), text, line)?;
                    self.unit_beside = Some(unit);
                }
                Some(value)
            }
            _ => {
                self.first_text.get_or_insert_with(example);
                self.has_prose |= self.heading.is_for_remarks() || is_prose(text);
                None
            }
        };
        self.values.push(value);
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.values.iter().all(Option::is_none)
    }

    /// For a column of text, what to say if its numbers are asked for. An error if it mixes the two.
    pub fn as_text(&self) -> Result<Option<String>, String> {
        let problem = "is not a number: correct it, or leave the cell empty";
        match self.first_text.as_ref().map(|example| self.refuse(example, problem)) {
            Some(problem) if !(self.has_prose && self.is_empty()) => Err(problem),
            problem => Ok(problem),
        }
    }

    /// As pandas and R number their rows.
    pub fn counts_rows(&self) -> bool {
        let counts_from =
            |first: usize| self.values.iter().zip(first..).all(|(value, row)| *value == Some(row as f64));
        counts_from(0) || counts_from(1)
    }

    /// Reads the doubtful numbers by the column's other numbers, or else by the table's.
    pub fn settle(&mut self, table_marks: &[Mark], separator: char) -> Result<(), String> {
        let Some(example) = &self.first_doubtful else { return Ok(()) };
        let all_have = |mark: Mark| self.doubtful_rows.iter().all(|(_, found)| *found == mark);
        let customary = if separator == ';' { Mark::Comma } else { Mark::Point };
        let decimal = match (&self.marks[..], table_marks) {
            ([mark], _) | ([], [mark]) => *mark,
            // Beside `999`, `1.000` may well be a thousand, except where commas part the cells.
            ([], _) if all_have(customary) && (separator == ',' || !self.has_whole_numbers) => customary,
            _ => {
                return Err(self.refuse(
                    example,
                    "may have a decimal mark or a thousands separator: save the table without thousands \
                     separators, and with two or four decimals",
                ));
            }
        };
        for (row, _) in self.doubtful_rows.iter().filter(|(_, mark)| *mark != decimal) {
            self.values[*row] = self.values[*row].map(|value| (value * 1000.0).round());
        }
        Ok(())
    }
}

fn is_prose(text: &str) -> bool {
    let unsigned = text.trim_start_matches(['-', '+', '\u{2212}', '<', '>', '~']);
    let parts = |mark: char| unsigned.split(mark).count();
    !unsigned.starts_with(char::is_numeric)
        || parts(':') > 1
        || ['-', '/', '.', ' '].into_iter().any(|mark| parts(mark) > 2)
}
