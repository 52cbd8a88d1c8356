//! What the daemon knows of any electron-beam machine.

use std::path::Path;

use crate::Probe;

/// Its calls block. `record` is the build's own folder, whose name is the build's and where the driver may
/// keep files. An error names the cause.
pub trait Beam: Send + Sync {
    fn spec(&self) -> BeamSpec;

    /// Writes nothing.
    fn probe(&self) -> Probe;

    /// Gives the machine the whole layer or nothing. A layer that it has had already, from this daemon or an
    /// earlier one, is not given again.
    fn hand(&self, record: &Path, layer: u32, obp: &[u8]) -> Result<(), String>;

    /// How many layers the machine has been given, however the last daemon ended.
    fn handed(&self, record: &Path) -> Result<u32, String>;

    /// The last of them, if a copy is left.
    fn last_handed(&self, record: &Path) -> Option<Vec<u8>>;

    /// How many of them it has yet to finish.
    fn waiting(&self, record: &Path) -> Result<u32, String>;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct BeamSpec {
    pub power_w: f64,
    pub spot_fwhm_um: f64,
    /// Of the beam's position, first order.
    pub deflection_lag_us: f64,
}
