//! A machine file, from its bytes to plain values.

mod tidy;

use std::io;
use std::path::Path;

use config::{FileFormat, Format, Value, ValueKind};
use serde_json::{Map, Value as Json};

use crate::{Content, text};

const LARGEST_BYTES: u64 = 1 << 20;
/// The keys of these tables are names that the user chose, and keep their case.
const NAMED: [&str; 3] = ["devices", "loops", "signals"];
/// These tables are another program's, and keep their case throughout.
const FOREIGN: [&str; 1] = ["settings"];
/// The values of these keys come from fixed lists, all in lower case.
const CHOICES: [&str; 9] =
    ["controller", "driver", "firmware", "format", "gain", "kind", "mode", "preset", "type"];

/// The file's text, for [`parse`].
pub fn read(path: &Path) -> Result<String, String> {
    text_of(Content::open(path, LARGEST_BYTES))
}

#[doc(hidden)]
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    text_of(Content::new(bytes, LARGEST_BYTES))
}

/// A guess at the code page could name another file, so `parse` takes such letters in comments only.
fn text_of(content: io::Result<Content>) -> Result<String, String> {
    text::read(content, |bytes| {
        let known = |byte: &u8| if byte.is_ascii() { char::from(*byte) } else { char::REPLACEMENT_CHARACTER };
        bytes.iter().map(known).collect()
    })
}

/// `config` would quietly turn `320.5` or `true` into a width, so the values go on as JSON, whose types are
/// strict. Keys and choices come out in lower case.
pub fn parse(text: &str) -> Result<Json, String> {
    // A `Config` would take a key such as "a[999999999]" for a place in an array, and make the array.
    let table =
        FileFormat::Toml.parse(None, &tidy::tidy(text)?).map_err(|error| unquoted(&error.to_string()))?;
    to_json(Value::new(None, table), "", Keys::Ours)
}

/// A syntax error names its line and column. The line itself is left out, since it may hold a password.
fn unquoted(error: &str) -> String {
    let quotes =
        |line: &&str| line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()).starts_with('|');
    error.lines().filter(|line| !quotes(line) && !line.is_empty()).collect::<Vec<_>>().join(": ")
}

/// Whose the keys of a table are.
#[derive(Clone, Copy, PartialEq)]
enum Keys {
    Ours,
    Names,
    Foreign,
}

fn to_json(value: Value, key: &str, keys: Keys) -> Result<Json, String> {
    Ok(match value.kind {
        ValueKind::Nil => Json::Null,
        ValueKind::Boolean(value) => value.into(),
        ValueKind::I64(value) => value.into(),
        ValueKind::U64(value) => value.into(),
        ValueKind::I128(_) | ValueKind::U128(_) => return Err(format!("{key}: is too large")),
        ValueKind::Float(value) if value.is_finite() => value.into(),
        ValueKind::Float(_) => return Err(format!("{key}: must be a finite number")),
        ValueKind::String(value) => value.into(),
        ValueKind::Array(items) => {
            let item = |(index, item)| to_json(item, &format!("{key}[{index}]"), keys);
            items.into_iter().enumerate().map(item).collect::<Result<_, _>>()?
        }
        ValueKind::Table(table) => {
            let mut entries = Map::new();
            for (name, item) in table {
                let name = if keys == Keys::Ours { name.to_ascii_lowercase() } else { name };
                let inner = match keys {
                    Keys::Ours if NAMED.contains(&&*name) => Keys::Names,
                    Keys::Ours if FOREIGN.contains(&&*name) => Keys::Foreign,
                    Keys::Ours | Keys::Names => Keys::Ours,
                    Keys::Foreign => Keys::Foreign,
                };
                let path = format!("{key}.{}", &name[..name.floor_char_boundary(64)]);
                let path = path.trim_start_matches('.');
                let mut item = to_json(item, path, inner)?;
                if let Json::String(choice) = &mut item
                    && keys == Keys::Ours
                    && CHOICES.contains(&&*name)
                {
                    choice.make_ascii_lowercase();
                }
                if entries.insert(name, item).is_some() {
                    return Err(format!(
                        "{path}: is given twice, in different letter case; keep one spelling"
                    ));
                }
            }
            Json::Object(entries)
        }
    })
}
