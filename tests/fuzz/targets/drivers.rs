// What the drivers' source files expect at the root of their crate.

#[path = "../../../drivers/src/printer.rs"]
mod printer;
#[path = "../../../drivers/src/settings.rs"]
mod settings;

use printer::*;
use settings::{Section, SettingError};

type Probe = Result<String, String>;
type Sink<Event> = Box<dyn Fn(Event) + Send + Sync>;

fn empty_section() -> Section {
    Section::new("", serde_json::json!({}), "".as_ref())
}
