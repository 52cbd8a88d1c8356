//! A place must warm when it is heated, and stop warming when it is not.

use super::Guard;

/// Shares of the drive's range.
const FULL: f64 = 0.8;
const SOME: f64 = 0.25;
const OFF: f64 = 0.05;
/// A place this far below its setpoint should rise under a full drive, and one four times as far under any.
const BELOW_K: f64 = 5.0;
/// Lamps glow on after they are turned off, for at most this share of `rise_within_s`.
const AFTERGLOW: f64 = 0.4;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mismatch {
    NoRise { since_s: f64 },
    Unheated { since_s: f64, rise_k: f64 },
}

#[derive(Clone, Debug, Default)]
pub struct Response {
    last_c: Option<f64>,
    /// The drive's share, without a controller's noise.
    drive: f64,
    /// Since when a rise is owed, and from what.
    owed: Option<(f64, f64)>,
    /// Since when it has been too cold for its drive.
    cold_s: Option<f64>,
    /// Since when the heater is off, the lowest reading after its glow, and the most that the others gave since.
    off: Option<(f64, f64, f64)>,
}

impl Response {
    pub fn is_at_full_drive(&self) -> bool {
        self.drive >= FULL
    }

    /// `shares` are the place's own drive, and the mean of the others'.
    pub fn check(&mut self, guard: &Guard, celsius: f64, shares: [f64; 2], now_s: f64) -> Option<Mismatch> {
        let [own, others] = shares;
        self.drive += 0.2 * (own - self.drive);
        if celsius.is_nan() {
            return None;
        }
        // Fresh powder and a passing laser are no heater's doing.
        let change_k = self.last_c.replace(celsius).map_or(0.0, |last_c| celsius - last_c);
        if change_k.abs() > guard.jump_k {
            self.owed.iter_mut().for_each(|(_, from_c)| *from_c += change_k.min(0.0));
            self.owed = self.owed.filter(|_| self.cold_s.is_some());
            self.off = None;
        }

        let below_k = guard.zones.setpoint_c - celsius;
        let should_rise =
            self.drive >= FULL && below_k > BELOW_K || self.drive >= SOME && below_k > 4.0 * BELOW_K;
        let unpaid = self.owed.filter(|(_, from_c)| celsius < from_c + guard.rise_k);
        // A well insulated place sinks slowly, so the time that it took at full drive to get cold counts too.
        let owes = should_rise || self.drive >= FULL && below_k > 0.0;
        self.owed = owes.then(|| unpaid.unwrap_or((now_s, celsius)));
        self.cold_s = should_rise.then(|| self.cold_s.unwrap_or(now_s));
        let cold = self.cold_s.is_some_and(|cold_s| now_s >= cold_s + AFTERGLOW * guard.rise_within_s);
        if let Some((since_s, _)) =
            self.owed.filter(|(since_s, _)| cold && now_s >= since_s + guard.rise_within_s)
        {
            return Some(Mismatch::NoRise { since_s });
        }

        self.off = (own <= OFF).then(|| self.off.unwrap_or((now_s, celsius, 0.0)));
        let (since_s, lowest_c, most_others) = self.off.as_mut()?;
        if now_s < *since_s + AFTERGLOW * guard.rise_within_s || celsius < *lowest_c {
            (*lowest_c, *most_others) = (celsius, 0.0);
        }
        // Neighbouring heaters explain some of a rise, and a controller may count on them to reach the setpoint.
        *most_others = most_others.max(others);
        let rise_k = celsius - lowest_c.max(guard.zones.setpoint_c);
        (rise_k > guard.unheated_rise_k * (1.0 + 2.0 * most_others.powi(2)))
            .then_some(Mismatch::Unheated { since_s: *since_s, rise_k })
    }
}
