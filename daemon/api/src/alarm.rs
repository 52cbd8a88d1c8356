//! Alarms: what is wrong, what the daemon did about it, and what to check.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    /// The condition's name, such as `camera_untrusted`. With `device` it identifies the alarm.
    pub code: String,
    /// The device at fault, by its name in the machine file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    pub priority: Priority,
    pub state: AlarmState,
    /// What is wrong, with the reading at fault.
    pub message: String,
    /// What the daemon did.
    pub action: String,
    /// What a person should check.
    pub check: String,
    pub raised_at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    /// Worth knowing; the build is as good as before.
    Low,
    /// The build goes on, and the part may suffer.
    High,
    /// The build has stopped.
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlarmState {
    Active,
    Acknowledged,
    Cleared,
}
