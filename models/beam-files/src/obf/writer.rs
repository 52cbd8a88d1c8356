//! Writes a build of version 1.0.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::PathBuf;

use serde_json::{Map, Value, json};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::source::{BUILD_INFO, MANIFEST};
use super::{ObfError, Steps, in_file};
use crate::obp::Totals;

const PROCESSORS: &str = "buildProcessors/buildProcessors.json";
const CAPABILITIES: &str = "machineCapabilities.json";

/// One layer for each of `layer_files`. A path that is listed again is stored once.
///
/// The platform drops by `layer_um` whatever the template says, and the powder's dose is scaled to match.
pub fn write_build(
    out: impl Write + Seek,
    name: &str,
    layer_files: &[PathBuf],
    layer_um: f64,
    steps: Option<&Steps>,
) -> Result<(), ObfError> {
    if layer_files.is_empty() || !layer_um.is_finite() || layer_um <= 0.0 {
        return Err(ObfError::Invalid("a build needs at least one layer, thicker than zero".into()));
    }
    let none = Steps::default();
    let (melt_only, steps) = (steps.is_none(), steps.unwrap_or(&none));
    let mut melts = BTreeMap::new();
    let mut layers = Vec::new();
    for (number, path) in (1..).zip(layer_files) {
        let key = melts.entry(path).or_insert_with(|| format!("layer{number:05}"));
        layers.push(json!({ "melt": [key] }));
    }
    let keys = steps.keys.values().chain(melts.values());
    let files: Map<_, _> = keys.map(|key| (key.clone(), format!("obp/{key}.obp").into())).collect();
    let mut global = steps.global.clone();
    global.insert("layerThickness".into(), (layer_um / 1000.0).into());
    global.insert("meltOnly".into(), melt_only.into());
    if let Some(Value::Object(feed)) = global.get_mut("layerfeed") {
        set_feed(feed, layer_um / 1000.0);
    }
    let manifest = json!({
        "obfFormatVersion": "1.0",
        "name": name,
        "version": "1.0",
        "author": concat!("layerloop ", env!("CARGO_PKG_VERSION")),
        "description": match melt_only {
            true => "Melt-only: add start heat, preheat, post-heat and layer feed before this is built.",
            false => "Planned melts, with the heating and layer feed of a template.",
        },
        "buildInfo": BUILD_INFO,
        "buildProcessors": PROCESSORS,
        "machineCapabilities": CAPABILITIES,
    });
    // The schema requires these numbers, and zero asks nothing of the machine.
    let no_demands = json!({
        "buildModule": { "tankSize": 0, "platform": {} },
        "meltSystem": { "beamPower": 0, "beamSize": 0, "beamSpeed": 0 },
        "software": {},
    });

    let mut archive = ZipWriter::new(out);
    let options = SimpleFileOptions::default();
    for (path, content) in [
        (MANIFEST, manifest),
        (BUILD_INFO, json!({ "files": files, "global": global, "layers": layers })),
        (PROCESSORS, steps.processors.clone().unwrap_or(json!({ "buildProcessors": {} }))),
        (CAPABILITIES, steps.capabilities.clone().unwrap_or(no_demands)),
    ] {
        archive.start_file(path, options).map_err(io::Error::from)?;
        archive.write_all(format!("{content:#}\n").as_bytes())?;
    }
    for (path, bytes) in &steps.files {
        archive.start_file(path, options).map_err(io::Error::from)?;
        archive.write_all(bytes)?;
    }
    for (path, key) in melts {
        let shown = path.display().to_string();
        let mut file = File::open(path).map_err(|error| in_file(&shown, error))?;
        Totals::read(&file).map_err(|error| in_file(&shown, error))?;
        file.rewind()?;
        archive.start_file(format!("obp/{key}.obp"), options).map_err(io::Error::from)?;
        io::copy(&mut file, &mut archive)?;
    }
    Ok(archive.finish().map_err(io::Error::from)?.flush()?)
}

fn set_feed(feed: &mut Map<String, Value>, layer_mm: f64) {
    let distance_mm = |key: &str| feed.get(key).and_then(Value::as_f64).filter(|mm| *mm != 0.0);
    let drop_mm = distance_mm("build_piston_distance").unwrap_or(-layer_mm);
    if let Some(dose_mm) = distance_mm("powder_piston_distance") {
        feed.insert("powder_piston_distance".into(), (dose_mm * (layer_mm / drop_mm.abs())).into());
    }
    feed.insert("build_piston_distance".into(), layer_mm.copysign(drop_mm).into());
}
