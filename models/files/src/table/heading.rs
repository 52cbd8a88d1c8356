//! A column's name, however it is spelt: `time_s`, `TIME_S`, `Time (s)` and `time/s` are one column.

use super::units::Unit;

pub(super) struct Heading {
    /// In lower case and joined by `_`, without what stood in brackets.
    words: String,
    /// As it is written in brackets, after a degree sign, in the row under the header or beside the numbers.
    pub stated_unit: Option<String>,
}

/// How well a heading answers to a name, worst first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fit {
    None,
    /// `Time` for `time_s`.
    WithoutUnit,
    /// `time_ms` or `Time (s)`.
    WithUnit,
    Exact,
}

/// `time` and seconds, for `time_s`.
pub(super) fn split_unit(words: &str) -> (&str, Option<&'static Unit>) {
    let split = words.rsplit_once('_').and_then(|(stem, last)| Some((stem, Unit::named(last)?)));
    split.map_or((words, None), |(stem, unit)| (stem.strip_suffix("_in").unwrap_or(stem), Some(unit)))
}

impl Heading {
    pub fn new(text: &str) -> Self {
        let bracket = text.rfind(['(', '[']).filter(|_| text.ends_with([')', ']']));
        let (name, unit) = match bracket.or_else(|| text.rfind(['°', '℃', '℉'])) {
            Some(at) => (&text[..at], Some(text[at..].trim_matches(['(', ')', '[', ']', ' ']).to_owned())),
            None => (text, None),
        };
        let mut words = String::new();
        for word in name.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty()) {
            if !words.is_empty() && !word.starts_with(|first: char| first.is_ascii_digit()) {
                words.push('_');
            }
            words += &word.to_lowercase();
        }
        Self { words, stated_unit: unit.filter(|unit| !unit.is_empty()) }
    }

    pub fn fit(&self, name: &str) -> Fit {
        let (stem, unit) = split_unit(&self.words);
        let (wanted_stem, wanted_unit) = split_unit(name);
        // `X (px)` is not `x_mm`.
        let units = unit.or_else(|| self.known_unit()).zip(wanted_unit);
        if self.words == name {
            Fit::Exact
        } else if stem != wanted_stem || units.is_some_and(|(unit, wanted)| !unit.measures_as(wanted)) {
            Fit::None
        } else if unit.is_some() || self.stated_unit.is_some() || wanted_unit.is_none() {
            Fit::WithUnit
        } else {
            Fit::WithoutUnit
        }
    }

    /// What turns the column's numbers into `wanted`, or what is wrong with it.
    pub fn factor_to(&self, wanted: &Unit) -> Result<f64, String> {
        let (in_name, name) = (split_unit(&self.words).1, wanted.name());
        let convert =
            |stated: &str| format!("is in {stated}: convert it to {name}, and say so in its heading");
        let unit = match (self.stated_unit.as_deref().map(|text| (text, Unit::named(text))), in_name) {
            (Some((text, Some(stated))), Some(named)) if stated != named => {
                return Err(format!("is named for {}, but said to be in {text}: correct one", named.name()));
            }
            (Some((_, Some(unit))), _) | (None, Some(unit)) => unit,
            (Some((text, None)), _) => return Err(convert(&crate::text::quote(text))),
            (None, None) => {
                return Err(format!("states no unit: if it is in {name}, add `({name})` to its heading"));
            }
        };
        unit.factor_to(wanted).ok_or_else(|| convert(unit.name()))
    }

    /// For a column that the user names, in which a last word such as `f` need not be a unit.
    pub fn known_unit(&self) -> Option<&'static Unit> {
        let spelt_out =
            self.words.rsplit('_').next().filter(|last| ["degf", "fahrenheit", "kelvin"].contains(last));
        self.stated_unit.as_deref().or(spelt_out).and_then(Unit::named)
    }

    pub fn is_for_remarks(&self) -> bool {
        ["remark", "note", "comment"].contains(&self.words.trim_end_matches('s'))
    }
}
