//! The names that people and programs rely on, as the source has them.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::support::{layerloop, repository};

pub fn files(folder: &Path) -> Vec<PathBuf> {
    let inside = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    inside.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect()
}

/// Without their tests.
fn sources(places: &[&str]) -> Vec<String> {
    let paths = places.iter().map(|place| repository().join(place));
    let paths = paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] });
    let texts =
        paths.filter(|path| !path.ends_with("tests.rs")).map(|path| fs::read_to_string(path).unwrap());
    texts.map(|text| text.split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned()).collect()
}

fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).map(move |rest| rest.split(end).next().unwrap())
}

fn is_name(word: &str) -> bool {
    !word.is_empty() && word.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
}

/// As serde names them.
fn fields(item: &str) -> impl Iterator<Item = String> {
    let mut renamed = None;
    item.lines().map(str::trim).filter_map(move |line| {
        renamed = between(line, "rename = \"", "\"").next().or(renamed);
        let field = line.trim_start_matches("pub(super) ").trim_start_matches("pub ").split_once(": ")?.0;
        is_name(field).then(|| renamed.take().unwrap_or(field).to_owned())
    })
}

pub fn settings() -> BTreeSet<String> {
    let texts = sources(&["daemon/src", "drivers/src"]);
    texts.iter().flat_map(|text| between(text, "deny_unknown_fields", "\n}").flat_map(fields)).collect()
}

/// The drivers, and the kinds of loop.
pub fn kinds() -> BTreeSet<String> {
    let refusal = |section: &str| {
        let folder = tempfile::tempdir().unwrap();
        fs::write(
            folder.path().join("m.toml"),
            format!("[machine]\nname = \"m\"\nstate_dir = \"s\"\n{section}"),
        )
        .unwrap();
        layerloop(folder.path(), "check --config m.toml").stderr
    };
    let listed = ["[devices.a]\ndriver = \"?\"", "[loops.a]\nkind = \"?\""].map(refusal);
    let words = listed
        .iter()
        .flat_map(|text| text.rsplit_once("one of").expect(text).1.split([' ', ',', '`', ':', '\n']));
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// The events, and the keys of events and of the status.
pub fn telemetry() -> BTreeSet<String> {
    let texts = sources(&["daemon/api/src/event.rs", "daemon/api/src/status.rs", "daemon/api/src/alarm.rs"]);
    let lines = between(&texts[0], "pub enum EventKind {", "\n}").flat_map(str::lines);
    let variants = lines
        .filter_map(|line| line.strip_prefix("    "))
        .filter(|line| line.starts_with(char::is_uppercase) && *line != "Unknown,");
    let events = variants.map(|line| {
        let letters = line.chars().take_while(char::is_ascii_alphabetic);
        let parted =
            letters.map(|c| if c.is_uppercase() { format!("_{}", c.to_lowercase()) } else { c.into() });
        parted.collect::<String>()[1..].to_owned()
    });
    let keys = texts.iter().flat_map(|text| between(text, "Deserialize)]", "\n}").flat_map(fields));
    events.chain(keys.filter(|key| key != "kind")).collect()
}

pub fn alarms() -> BTreeSet<String> {
    let text = sources(&["daemon/src"]).concat();
    let written = between(&text, "code: \"", "\"").chain(between(&text, ".lose(\"", "\""));
    // An alarm's constant is named after its code, or else stands after `code:`.
    let named = between(&text, "const ", ";").filter_map(|constant| {
        let (name, code) = constant.trim_end_matches('"').split_once(": &str = \"")?;
        (code.contains('_') && name.to_lowercase() == code || text.contains(&format!("code: {name},")))
            .then_some(code)
    });
    let faults = between(&text, "\"printer_", "\"").filter(|it| is_name(it) && *it != "unprotected");
    let faults: Vec<_> = faults.map(|fault| format!("printer_{fault}")).collect();
    written
        .chain(named)
        .chain(faults.iter().map(String::as_str))
        .filter(|code| code.contains('_'))
        .map(str::to_owned)
        .collect()
}

/// Each command, alone and with each of its flags and choices.
pub fn commands() -> BTreeSet<String> {
    let (page, mut found) = (layerloop(&repository(), "generate reference").stdout, BTreeSet::new());
    for section in page.split("\n## `").skip(1) {
        let words =
            section.split([' ', '`']).take_while(|word| word.starts_with(|c: char| c.is_ascii_lowercase()));
        let command = words.collect::<Vec<_>>().join(" ");
        for row in section.lines().filter_map(|line| line.strip_prefix("| `")) {
            let argument = row.split([' ', '`']).next().unwrap();
            let choices =
                between(row, "One of ", ". ").flat_map(|choices| choices.split('`').skip(1).step_by(2));
            found.extend(choices.map(|choice| format!("{command} {argument} {choice}")));
            found.extend(argument.starts_with("--").then(|| format!("{command} {argument}")));
        }
        found.insert(command);
    }
    found
}

/// The way to each value, after `prefix`.
pub fn keys(prefix: &str, json: &Value) -> Vec<String> {
    let inner: Vec<_> = match json {
        Value::Object(map) => map.iter().flat_map(|(key, it)| keys(&format!("{prefix}.{key}"), it)).collect(),
        Value::Array(list) => list.iter().flat_map(|it| keys(prefix, it)).collect(),
        _ => Vec::new(),
    };
    [vec![prefix.to_owned()], inner].concat()
}
