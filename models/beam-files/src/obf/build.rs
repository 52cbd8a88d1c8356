//! What a build runs, in one form for every version.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Map, Value};

use super::source::{BUILD_INFO, MANIFEST, Source};
use super::{ObfError, in_file};
use crate::obp::Totals;

/// A layer's stages in order, each with the names that it goes by. The first name is the one written.
pub(super) const STAGES: [&[&str]; 4] = [
    &["jumpSafe", "layerPreHeat"],
    &["spatterSafe"],
    &["melt", "patternOrder"],
    &["heatBalance", "layerPostHeat"],
];
pub(super) const SPATTER_SAFE: usize = 1;
pub(super) const MELT: usize = 2;

/// Files that run in turn, and then again.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Run {
    pub files: Vec<String>,
    pub repetitions: u64,
}

/// What is None comes from the build's defaults.
pub(super) struct Layer {
    pub stages: [Option<Vec<Run>>; 4],
    pub feed: Option<Map<String, Value>>,
}

pub struct Build {
    pub(super) source: Source,
    pub(super) manifest: Value,
    /// The sensor, target and time-out, and the file if there is one.
    pub(super) start_heat: Option<(Map<String, Value>, Option<String>)>,
    pub(super) defaults: Layer,
    pub(super) layers: Vec<Layer>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub name: Option<String>,
    pub version: Option<String>,
    pub layers: usize,
    /// Nothing heats the bed or feeds a layer.
    pub melt_only: bool,
    /// Every stage of every layer. The start heat is left out, since it runs until a temperature is reached.
    pub all: Totals,
    pub melt: Totals,
}

impl Build {
    /// From an archive or a folder.
    pub fn open(path: &Path) -> Result<Self, ObfError> {
        let mut source = Source::open(path)?;
        let manifest = if source.has(MANIFEST) { source.json(MANIFEST)? } else { Value::Null };
        let name = manifest["buildInfo"].as_str().unwrap_or(BUILD_INFO);
        let info = source.json(name)?;
        let invalid = |problem: String| in_file(name, problem);
        let keys = &info["files"];
        let global = info.get("global");

        let start_heat = global.unwrap_or(&info)["startHeat"].as_object().map(|heat| {
            let mut heat = heat.clone();
            let file = heat.remove("file");
            (heat, file.as_ref().and_then(Value::as_str).and_then(|file| path_of(file, keys)))
        });
        let defaults = layer(global.unwrap_or(&info["layerDefaults"]), keys).map_err(invalid)?;
        let listed = info["layers"].as_array().filter(|layers| !layers.is_empty() || start_heat.is_some());
        let layers = (1..)
            .zip(listed.ok_or_else(|| invalid("lists no layers".into()))?)
            .map(|(number, it)| {
                layer(it, keys).map_err(|problem| invalid(format!("layer {number}: {problem}")))
            })
            .collect::<Result<_, _>>()?;
        Ok(Self { source, manifest, start_heat, defaults, layers })
    }

    /// Reads each beam file once, however often it runs.
    pub fn summary(&mut self) -> Result<Summary, ObfError> {
        let mut known = BTreeMap::new();
        let mut totals_of = |file: &String| -> Result<Totals, ObfError> {
            if let Some(totals) = known.get(file) {
                return Ok(*totals);
            }
            let totals = Totals::read(self.source.file(file)?).map_err(|error| in_file(file, error))?;
            known.insert(file.clone(), totals);
            Ok(totals)
        };
        if let Some((_, Some(file))) = &self.start_heat {
            totals_of(file)?;
        }
        let (mut all, mut melt) = (Totals::default(), Totals::default());
        let mut melt_only = self.start_heat.is_none() && self.defaults.feed.is_none();
        for (stage, default) in self.defaults.stages.iter().enumerate() {
            let own = self.layers.iter().filter_map(|layer| layer.stages[stage].as_ref());
            let by_default = (self.layers.len() - own.clone().count()) as u64;
            let default = default.iter().filter(|_| by_default > 0).map(|runs| (runs, by_default));
            for (runs, layers) in own.map(|runs| (runs, 1)).chain(default) {
                for (run, file) in runs.iter().flat_map(|run| run.files.iter().map(move |file| (run, file))) {
                    let (totals, times) = (totals_of(file)?, run.repetitions.saturating_mul(layers));
                    all.add(&totals, times);
                    melt.add(&totals, if stage == MELT { times } else { 0 });
                    melt_only &= stage == MELT;
                }
            }
        }
        let text = |one: &Value, other: &Value| one.as_str().or(other.as_str()).map(String::from);
        Ok(Summary {
            name: text(&self.manifest["name"], &self.manifest["project"]["name"]),
            version: text(&self.manifest["obfFormatVersion"], &self.manifest["formatVersion"]),
            layers: self.layers.len(),
            melt_only: melt_only && self.layers.iter().all(|layer| layer.feed.is_none()),
            all,
            melt,
        })
    }
}

fn layer(layer: &Value, keys: &Value) -> Result<Layer, String> {
    if !layer.is_object() && !layer.is_null() {
        return Err("a layer must be an object".into());
    }
    let mut stages = [const { None }; 4];
    for (stage, names) in stages.iter_mut().zip(STAGES) {
        if let Some(name) = names.iter().find(|name| !layer[**name].is_null()) {
            let times = &layer[format!("{name}Repetitions")];
            *stage = Some(runs(&layer[*name], times, keys).map_err(|problem| format!("`{name}` {problem}"))?);
        }
    }
    let feed = layer["layerFeed"].as_object().or(layer["layerfeed"].as_object());
    let feed = feed.map(|feed| feed.iter().map(|(key, value)| (snake_case(key), value.clone())).collect());
    Ok(Layer { stages, feed })
}

fn runs(value: &Value, times: &Value, keys: &Value) -> Result<Vec<Run>, String> {
    let names: Option<Vec<&str>> = match value {
        Value::String(name) => Some(vec![name]),
        Value::Array(items) => items.iter().map(Value::as_str).collect(),
        _ => None,
    };
    match (names, value) {
        (Some(names), _) => {
            let whole = times.as_f64().filter(|times| *times >= 0.0 && times.fract() == 0.0);
            let repetitions = if times.is_null() { Some(1.0) } else { whole };
            let repetitions = repetitions.ok_or("needs a whole number of repetitions")? as u64;
            let files: Vec<_> = names.iter().filter_map(|name| path_of(name, keys)).collect();
            Ok(if files.is_empty() || repetitions == 0 { vec![] } else { vec![Run { files, repetitions }] })
        }
        (None, Value::Array(items)) => {
            Ok(items.iter().map(|item| runs(item, times, keys)).collect::<Result<Vec<_>, _>>()?.concat())
        }
        (None, Value::Object(run)) => {
            runs(run.get("files").unwrap_or(&value["file"]), run.get("repetitions").unwrap_or(times), keys)
        }
        _ => Err("names no file".into()),
    }
}

/// Version 1 names a file by a key, and version 3 by its path, which may be as Windows writes it.
fn path_of(name: &str, keys: &Value) -> Option<String> {
    let path = keys[name].as_str().unwrap_or(name).replace('\\', "/");
    (!path.is_empty()).then(|| path.trim_start_matches("./").into())
}

fn snake_case(name: &str) -> String {
    let letter =
        |it: char| it.is_ascii_uppercase().then_some('_').into_iter().chain([it.to_ascii_lowercase()]);
    name.chars().flat_map(letter).collect()
}
