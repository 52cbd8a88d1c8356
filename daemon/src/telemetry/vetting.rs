//! Which remote commands may reach the engine at all. Whether one fits the build is the engine's to say.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;

use crate::engine::{RemoteAction, RemoteCommand};

/// How far a sender's clock may run ahead of ours.
const MOST_AHEAD_S: f64 = 2.0;
const MOST_REMEMBERED: usize = 1024;
pub const LONGEST_ID: usize = 64;

#[derive(Deserialize)]
struct Order {
    id: String,
    command: RemoteAction,
    build: String,
    time: Timestamp,
}

pub struct Vetting {
    max_age: Duration,
    seen: VecDeque<(String, Timestamp)>,
    /// Ids are not known from before this time, so nothing as old can be told from a repeat.
    horizon: Timestamp,
}

impl Vetting {
    pub fn new(max_age: Duration, now: Timestamp) -> Self {
        Self { max_age, seen: VecDeque::new(), horizon: now }
    }

    /// The command and how much longer it holds, or why it is refused.
    pub fn admit(
        &mut self,
        payload: &[u8],
        retained: bool,
        now: Timestamp,
    ) -> Result<(RemoteCommand, Duration), String> {
        let Order { id, command, build, time } =
            serde_json::from_slice(payload).map_err(|error| format!("it is not a command: {error}"))?;
        if !(1..=LONGEST_ID).contains(&id.len()) {
            return Err(format!("its id must have 1 to {LONGEST_ID} bytes"));
        }
        let repeated = self.seen.iter().any(|(seen, _)| *seen == id);
        let age_s = now.duration_since(time).as_secs_f64();
        let horizon = self.horizon;
        if !repeated {
            // Refused ones are remembered too, so that none is obeyed when it comes again in its time.
            self.remember(id.clone(), time.min(now + Duration::from_secs_f64(MOST_AHEAD_S)));
        }
        match Duration::try_from_secs_f64(self.max_age.as_secs_f64() - age_s.max(0.0)) {
            _ if retained => Err("it is retained".into()),
            _ if repeated => Err("its id has been used".into()),
            _ if age_s < -MOST_AHEAD_S => Err(format!("it is dated {:.0} s in the future", -age_s)),
            Err(_) => Err(format!("it is stale, at {age_s:.0} s old")),
            Ok(_) if time <= horizon => Err("it is older than this daemon's memory of commands".into()),
            Ok(holds_for) => Ok((RemoteCommand { id, action: command, build }, holds_for)),
        }
    }

    fn remember(&mut self, id: String, time: Timestamp) {
        self.seen.push_back((id, time));
        if self.seen.len() > MOST_REMEMBERED
            && let Some((_, forgotten)) = self.seen.pop_front()
        {
            self.horizon = self.horizon.max(forgotten);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeat_is_refused_after_a_restart_and_after_its_id_has_been_crowded_out() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let order = |id: usize| {
            serde_json::json!({ "id": id.to_string(), "command": "abort", "build": "b", "time": at(101) })
                .to_string()
        };
        let new = |second| Vetting::new(Duration::from_secs(10), at(second));
        let mut vetting = new(100);
        for id in 0..=MOST_REMEMBERED {
            assert_eq!(vetting.admit(order(id).as_bytes(), false, at(103)).unwrap().1.as_secs(), 8);
        }
        for mut vetting in [vetting, new(102)] {
            assert!(vetting.admit(order(0).as_bytes(), false, at(103)).unwrap_err().contains("memory"));
        }
    }
}
