//! Finds and loads ONNX Runtime.

use std::path::PathBuf;
use std::sync::OnceLock;

use ort::environment::Environment;

const LIBRARY: &str = "libonnxruntime.so";
const NAMED_BY: &str = "LAYERLOOP_ONNXRUNTIME";
const NO_TELEMETRY: &str = "ORT_DISABLE_TELEMETRY";

/// The published library reports its use unless this variable is set before it loads. A program should call this
/// before it starts a thread; loading calls it too.
pub fn disable_telemetry() {
    if std::env::var_os(NO_TELEMETRY).is_none_or(|value| value != "1") {
        // SAFETY: Rust's own readers of the environment take the same lock. The binary calls this while it has one
        // thread, so that no C library can be reading.
        #[expect(unsafe_code, reason = "the library takes this setting from nowhere else")]
        unsafe {
            std::env::set_var(NO_TELEMETRY, "1")
        };
    }
}

/// A build has it in a folder above the binary, and a package in its `lib`.
fn find() -> Result<PathBuf, String> {
    if let Some(named) = std::env::var_os(NAMED_BY) {
        return Ok(named.into());
    }
    let program = std::env::current_exe().unwrap_or_default();
    let folders = program.ancestors().skip(1).take(3);
    let places =
        folders.flat_map(|folder| ["onnxruntime", "lib/layerloop"].map(|own| folder.join(own).join(LIBRARY)));
    places
        .into_iter()
        .find(|place| place.is_file())
        .ok_or_else(|| "it is not installed beside layerloop".into())
}

pub fn environment() -> Result<&'static Environment, String> {
    static LOADED: OnceLock<Result<Environment, String>> = OnceLock::new();
    let load = || {
        disable_telemetry();
        let builder = ort::init_from(find()?).map_err(|error| error.to_string())?;
        builder.with_telemetry(false).build().map_err(|error| error.to_string())
    };
    LOADED.get_or_init(load).as_ref().map_err(|why| {
        format!(
            "the detectors need ONNX Runtime 1.22 or later, and {why}. Install the layerloop package, or run `make build` \
             in its source; or `pip install onnxruntime`, and set {NAMED_BY} to its capi/{LIBRARY}.*"
        )
    })
}
