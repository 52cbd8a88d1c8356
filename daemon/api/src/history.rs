//! Stored builds, as a list shows them.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Outcome;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BuildSummary {
    pub id: String,
    /// Empty, with no layers, where the loops ran without a job.
    pub job: String,
    pub started: Timestamp,
    /// None until the build is closed.
    pub outcome: Option<Outcome>,
    pub reason: Option<String>,
    pub layer: u32,
    pub layers: u32,
    pub elapsed_s: f64,
    pub time_saved_s: f64,
    /// How many were raised.
    pub alarms: u32,
    pub simulated: bool,
    /// The size of its folder.
    pub bytes: u64,
    /// What is damaged or cut off in its record.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub passed_over: Vec<String>,
}
