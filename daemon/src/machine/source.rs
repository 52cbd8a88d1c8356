//! From a machine file's text to its top-level section.

use std::path::Path;

use layerloop_drivers::Section;

pub fn parse(text: &str, folder: &Path) -> Result<Section, String> {
    Ok(Section::new("", layerloop_files::settings::parse(text)?, folder))
}
