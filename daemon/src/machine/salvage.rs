//! What can still be made safe when a machine file has a mistake in it.

use std::path::Path;

use layerloop_drivers::{Dac, Device, Section};
use serde_json::Value;

use super::{read, source};

/// Each DAC whose own section is sound, with every channel named by a loop that is not in `advise` mode.
pub fn salvage_outputs(path: &Path) -> Vec<(String, Box<dyn Dac>, Vec<u32>)> {
    let salvage = |text: &str, folder: &Path| {
        let file: Value = source::parse(text, folder)?.parse().map_err(|error| error.to_string())?;
        let loops = file["loops"].as_object().into_iter().flatten().map(|(_, section)| section);
        let outputs = loops.filter(|section| section["mode"] != "advise").filter_map(|section| {
            let name = section["dac"].as_str()?;
            let mut table = file["devices"][name].as_object()?.clone();
            let driver = table.remove("driver")?;
            let device = Section::new(name, Value::Object(table), folder);
            match layerloop_drivers::configure(driver.as_str()?, &device).ok()? {
                Device::Dac(dac) => Some((name.to_owned(), dac, channels(section))),
                _ => None,
            }
        });
        Ok(outputs.collect())
    };
    read(path, salvage).unwrap_or_default()
}

fn channels(value: &Value) -> Vec<u32> {
    match value {
        Value::Array(items) => items.iter().flat_map(channels).collect(),
        Value::Object(table) => {
            let own = table.get("channel").and_then(|channel| u32::try_from(channel.as_u64()?).ok());
            own.into_iter().chain(table.values().flat_map(channels)).collect()
        }
        _ => Vec::new(),
    }
}
