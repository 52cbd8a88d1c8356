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
    /// The reading at fault, where one number shows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reading: Option<Reading>,
    /// From the first sign of the fault to the alarm: its debounce, and the time taken to notice.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub detected_after_s: Option<f64>,
    /// It stands until it is acknowledged, across restarts too, whether or not its cause remains.
    #[serde(default)]
    pub latched: bool,
    /// How often the fault has come back while this alarm stood.
    #[serde(default)]
    pub repeats: u32,
}

impl Alarm {
    /// No build starts while a trip stands.
    pub fn is_trip(&self) -> bool {
        self.priority == Priority::Critical && self.state == AlarmState::Active
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    /// Ends in its unit, as `centre_c` and `frame_age_s` do.
    pub name: String,
    pub value: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Priority {
    /// Worth knowing; the build is as good as before.
    Low,
    /// The build goes on, and the part may suffer.
    #[default]
    High,
    /// A trip: the build has stopped and the outputs are safe.
    Critical,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlarmState {
    Active,
    Acknowledged,
    Cleared,
}
