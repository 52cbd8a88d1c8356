//! Whether a dark frame is a fault, by what a signal says of the laser.

use super::settings::LaserSettings;
use crate::loops::{Condition, Decision};

const LASER_UNKNOWN: &str = "laser_unknown";

pub struct Laser {
    settings: LaserSettings,
    /// The last sample's time, and since when the samples have said "on".
    heard_s: Option<f64>,
    on_since_s: Option<f64>,
    dark_since_s: Option<f64>,
    is_lost: bool,
}

impl Laser {
    pub fn new(settings: LaserSettings) -> Self {
        Self { settings, heard_s: None, on_since_s: None, dark_since_s: None, is_lost: false }
    }

    pub fn hear(&mut self, value: f64, at_s: f64) {
        let since_s = self.on_since_s.filter(|_| !self.is_stale(at_s)).unwrap_or(at_s);
        self.on_since_s = (value > self.settings.on_above).then_some(since_s);
        self.heard_s = Some(at_s);
    }

    fn is_stale(&self, now_s: f64) -> bool {
        self.heard_s.is_some_and(|heard_s| now_s > heard_s + self.settings.stale_after_s)
    }

    /// The signal is read far less often than frames come, so its last word may be out of date. Only a sample
    /// taken well into the darkness shows that the laser is on and nothing is seen.
    pub fn is_unseen(&mut self, dark: bool, at_s: f64) -> bool {
        self.dark_since_s = dark.then(|| self.dark_since_s.unwrap_or(at_s));
        match (self.dark_since_s, self.on_since_s, self.heard_s) {
            (Some(dark_s), Some(on_s), Some(heard_s)) => {
                heard_s >= dark_s.max(on_s) + self.settings.lag_s && !self.is_stale(at_s)
            }
            _ => false,
        }
    }

    /// Tells when the signal stops, and when it is back.
    pub fn check(&mut self, now_s: f64) -> Option<Decision> {
        self.heard_s.get_or_insert(now_s);
        let is_lost = self.is_stale(now_s);
        (std::mem::replace(&mut self.is_lost, is_lost) != is_lost).then(|| match is_lost {
            false => Decision::Clear(LASER_UNKNOWN),
            true => Decision::Raise(Condition {
                code: LASER_UNKNOWN,
                device: Some(self.settings.device.clone()),
                message: "The laser's signal does not come".into(),
                action: "Takes every dark frame to mean that the laser is off".into(),
                check: "Check the signal's device and its network".into(),
                ..Condition::default()
            }),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn darkness_is_a_fault_only_once_a_later_sample_still_says_on() {
        let settings = LaserSettings { device: "io".into(), on_above: 0.5, lag_s: 0.05, stale_after_s: 1.0 };
        let mut laser = Laser::new(settings);
        laser.hear(1.0, 0.0);
        assert!(!laser.is_unseen(true, 0.1) && !laser.is_unseen(true, 0.19));
        laser.hear(0.0, 0.2);
        assert!(!laser.is_unseen(true, 0.21));
        laser.hear(1.0, 0.4);
        assert!(!laser.is_unseen(true, 0.41));
        laser.hear(1.0, 0.6);
        assert!(laser.is_unseen(true, 0.61));
        assert!(!laser.is_unseen(true, 2.0));
        assert!(matches!(laser.check(2.0), Some(Decision::Raise(_))) && laser.check(2.1).is_none());
    }
}
