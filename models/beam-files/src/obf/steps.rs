//! What the user's own build does around each melt, restated in version 1.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Map, Value, json};

use super::build::{Build, MELT, Run, SPATTER_SAFE, STAGES};
use super::{ObfError, in_file};
use crate::obp::Totals;

const MOST_LISTED_FILES: usize = 10_000;
const MOST_HELD_BYTES: usize = 256 << 20;

/// Start heat, preheat, post-heat and layer feed, with the files that they name.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Steps {
    pub(super) global: Map<String, Value>,
    /// The key of each beam file, by its path in the template.
    pub(super) keys: BTreeMap<String, String>,
    /// By their paths in the new build.
    pub(super) files: BTreeMap<String, Vec<u8>>,
    /// Only a template of version 1 has these in a form that can be carried over.
    pub(super) processors: Option<Value>,
    pub(super) capabilities: Option<Value>,
}

impl Steps {
    /// From a build's folder or archive. Its melt is left behind, and so is whatever follows its part's shape.
    pub fn load(template: &Path) -> Result<Self, ObfError> {
        let mut build = Build::open(template)?;
        let mut steps = Self::default();
        if let Some((mut heat, file)) = build.start_heat.take() {
            if let Some(file) = file {
                heat.insert("file".into(), steps.carry(&mut build, &file)?.into());
            }
            steps.global.insert("startHeat".into(), heat.into());
        }
        let feeds = build.layers.iter().map(|layer| &layer.feed);
        if let Some(feed) = shared("layerFeed", &build.defaults.feed, feeds)? {
            steps.global.insert("layerfeed".into(), feed.into());
        }
        for (stage, names) in STAGES.iter().enumerate().filter(|(stage, _)| *stage != MELT) {
            let own = build.layers.iter().filter(|_| stage != SPATTER_SAFE).map(|layer| &layer.stages[stage]);
            let runs = shared(names[0], &build.defaults.stages[stage], own)?.unwrap_or_default();
            let Some(Run { files, repetitions }) = as_one(names[0], &runs)? else { continue };
            let keys =
                files.iter().map(|file| steps.carry(&mut build, file)).collect::<Result<Vec<_>, _>>()?;
            // The format's example gives the post-heat one `file`, and the preheat a list.
            let step = match &keys[..] {
                [key] if stage > MELT => json!({ "file": key, "repetitions": repetitions }),
                _ => json!({ "files": keys, "repetitions": repetitions }),
            };
            steps.global.insert(names[0].into(), step);
        }
        if steps.global.is_empty() {
            return Err(ObfError::Invalid(
                "the template has no start-heat, preheat, post-heat or layer-feed step: name a build that has".into(),
            ));
        }
        steps.carry_processors(&mut build)?;
        Ok(steps)
    }

    fn carry(&mut self, build: &mut Build, file: &str) -> Result<String, ObfError> {
        if let Some(key) = self.keys.get(file) {
            return Ok(key.clone());
        }
        let bytes = build.source.bytes(file)?;
        Totals::read(&bytes[..]).map_err(|error| in_file(file, error))?;
        let stem = file.rsplit('/').next().unwrap_or(file).trim_end_matches(".obp");
        let stem = stem.replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
        let key = format!("step{}-{stem}", self.keys.len() + 1);
        self.hold(format!("obp/{key}.obp"), bytes)?;
        self.keys.insert(file.into(), key.clone());
        Ok(key)
    }

    fn carry_processors(&mut self, build: &mut Build) -> Result<(), ObfError> {
        let mut named =
            |key: &str| build.manifest[key].as_str().map(|name| build.source.json(name)).transpose();
        (self.processors, self.capabilities) = (named("buildProcessors")?, named("machineCapabilities")?);
        let listed = self.processors.as_ref().and_then(|all| all["buildProcessors"].as_object().cloned());
        for entry in listed.iter().flat_map(Map::values).filter_map(|it| it["entryPoint"].as_str()) {
            self.hold(entry.into(), build.source.bytes(entry)?)?;
        }
        Ok(())
    }

    fn hold(&mut self, path: String, bytes: Vec<u8>) -> Result<(), ObfError> {
        self.files.insert(path, bytes);
        if self.files.values().map(Vec::len).sum::<usize>() > MOST_HELD_BYTES {
            return Err(ObfError::Invalid("the template's steps hold more than the limit of 256 MiB".into()));
        }
        Ok(())
    }
}

/// What every layer does. Where layers differ, nothing says which of them suits another part.
fn shared<'a, T: Clone + PartialEq>(
    name: &str,
    default: &'a Option<T>,
    layers: impl Iterator<Item = &'a Option<T>>,
) -> Result<Option<T>, ObfError> {
    let mut layers = layers.map(|own| own.as_ref().or(default.as_ref()));
    let first = layers.next().unwrap_or(default.as_ref());
    match layers.position(|other| other != first) {
        None => Ok(first.cloned()),
        Some(index) => Err(ObfError::Invalid(format!(
            "the template's `{name}` differs between layers 1 and {}: state it once, for all layers",
            index + 2
        ))),
    }
}

/// Version 1 has one count for a whole stage, so runs with counts of their own are written out.
fn as_one(name: &str, runs: &[Run]) -> Result<Option<Run>, ObfError> {
    if runs.len() < 2 {
        return Ok(runs.first().cloned());
    }
    let files = runs.iter().flat_map(|run| (0..run.repetitions).flat_map(|_| run.files.iter().cloned()));
    let files: Vec<_> = files.take(MOST_LISTED_FILES + 1).collect();
    if files.len() > MOST_LISTED_FILES {
        return Err(ObfError::Invalid(format!(
            "the template's `{name}` runs more than {MOST_LISTED_FILES} files a layer: join them into one"
        )));
    }
    Ok(Some(Run { files, repetitions: 1 }))
}
