//! Remote commands, one to a line. None is admitted twice.
#![no_main]
#![allow(dead_code)]

#[path = "../../../daemon/src/telemetry/vetting.rs"]
mod vetting;

mod engine {
    #[derive(serde::Deserialize)]
    #[serde(rename_all = "snake_case")]
    pub enum RemoteAction {
        Pause,
        Resume,
        Abort,
    }

    pub struct RemoteCommand {
        pub id: String,
        pub action: RemoteAction,
        pub build: String,
    }
}

use std::time::Duration;

const MAX_AGE: Duration = Duration::from_secs(30);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let began = jiff::Timestamp::UNIX_EPOCH;
    let (mut vetting, now) = (vetting::Vetting::new(MAX_AGE, began), began + 2 * MAX_AGE);
    for payload in bytes.split(|byte| *byte == b'\n') {
        if let Ok((_, holds_for)) = vetting.admit(payload, false, now) {
            assert!(holds_for <= MAX_AGE && vetting.admit(payload, false, now).is_err());
        }
    }
});
