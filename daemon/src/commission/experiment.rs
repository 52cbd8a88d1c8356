//! The experiments of `tune`. Each is a regulator, so it runs inside the same guard and gate as any heat loop.

use std::sync::{Arc, Mutex, PoisonError};

use crate::gate::{Notes, Regulator, Step};
use crate::loops::{Decision, Heater, Setup, Tuned};
use crate::text::duration;

const HYSTERESIS_K: f64 = 0.5;
/// A zone that strays this far from the setpoint is driven back, whatever the sequence says.
const MARGIN_K: f64 = 4.0;
const RELAY_CYCLES: usize = 8;
/// The relay's first cycles set the length of a bit.
const CYCLES_BEFORE_PRBS: usize = 3;
const BITS_PER_CYCLE: f64 = 4.0;
const BITS_PER_HEATER: usize = 14;
const FEWEST_BITS: usize = 63;
const TELL_EVERY_S: f64 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Kind {
    /// Full power up to the setpoint, then none. It needs a cool start
    Step,
    /// On and off around the setpoint
    Relay,
    /// A pseudo-random sequence around the setpoint, which the MPC's model needs
    Prbs,
}

#[derive(Clone, Default)]
pub struct Trial {
    pub time_s: Vec<f64>,
    /// By sample, then by heater.
    pub volts: Vec<Vec<f64>>,
    /// By sample: the readings that the loop's controller uses.
    pub celsius: Vec<Vec<f64>>,
    /// The first sample to fit. Those before are the approach to the setpoint.
    pub from: usize,
    pub complete: bool,
}

#[derive(Clone)]
pub struct Experiment {
    heater: Heater,
    kind: Kind,
    longest_s: f64,
    trial: Arc<Mutex<Trial>>,
    began_s: Option<f64>,
    heating: bool,
    /// When the relay turned the heat off.
    cuts_s: Vec<f64>,
    register: u16,
    bits: Vec<bool>,
    bits_drawn: usize,
    tell: fn(&str),
    tell_at_s: f64,
}

fn bit_count(sequences: usize) -> usize {
    FEWEST_BITS.max(BITS_PER_HEATER * sequences)
}

/// How far an experiment has come. `sequences` is 0 until the pseudo-random ones begin.
fn stage(kind: Kind, cuts_s: &[f64], sequences: usize, elapsed_s: f64) -> String {
    let left = |end_s: f64| format!("about {} to go", duration((end_s - elapsed_s).max(0.0)));
    let cycle = cuts_s.len();
    match (kind, cuts_s) {
        (_, []) => "heating to the setpoint".into(),
        (Kind::Step, [cut_s, ..]) => format!("cooling, {}", left(2.0 * cut_s)),
        (Kind::Prbs, [.., before_s, last_s]) if sequences > 0 => {
            let cycles = bit_count(sequences) as f64 / BITS_PER_CYCLE;
            format!("in the sequence, {}", left(last_s + cycles * (last_s - before_s)))
        }
        (Kind::Prbs, _) => {
            format!("cycle {} of {CYCLES_BEFORE_PRBS} before the sequence", cycle.min(CYCLES_BEFORE_PRBS))
        }
        (Kind::Relay, [_]) => format!("cycle 1 of {RELAY_CYCLES}"),
        (Kind::Relay, [.., before_s, last_s]) => {
            let cycles = (RELAY_CYCLES + 1).saturating_sub(cycle) as f64;
            format!("cycle {cycle} of {RELAY_CYCLES}, {}", left(last_s + cycles * (last_s - before_s)))
        }
    }
}

impl Experiment {
    /// The loop that takes the heater's place, and a way to what it has measured. `tell` hears of its progress on
    /// the loop's thread, so it must not block.
    pub fn setup(
        heater: &Heater,
        kind: Kind,
        longest_s: f64,
        tell: fn(&str),
    ) -> (Setup, impl Fn() -> Trial + use<>) {
        let trial = Arc::<Mutex<Trial>>::default();
        let experiment = Self {
            heater: heater.clone(),
            kind,
            longest_s,
            trial: trial.clone(),
            began_s: None,
            heating: true,
            cuts_s: Vec::new(),
            register: 0x2f6b,
            bits: Vec::new(),
            bits_drawn: 0,
            tell,
            tell_at_s: 0.0,
        };
        (heater.clone().setup(experiment), move || {
            trial.lock().unwrap_or_else(PoisonError::into_inner).clone()
        })
    }

    fn readings_c(&self, step: &Step) -> Vec<f64> {
        let zones_c = step.readings_c.iter().copied();
        match &self.heater.tuned {
            Tuned::Gains { signal: Some(slot) } => vec![step.signals[*slot].unwrap_or(f64::NAN)],
            Tuned::Gains { signal: None } => vec![zones_c.sum::<f64>() / step.readings_c.len() as f64],
            Tuned::ZoneGains => zones_c.collect(),
            Tuned::Model { cells_px } => {
                let cell =
                    |(px, radius): &(_, _)| step.frame.map_or(f64::NAN, |it| it.mean_celsius(*px, *radius));
                zones_c.chain(cells_px.iter().map(cell)).collect()
            }
        }
    }

    /// A maximal sequence of 15 bits.
    fn next_bit(&mut self) -> bool {
        let bit = (self.register >> 14 ^ self.register >> 13) & 1;
        self.register = self.register << 1 & 0x7fff | bit;
        bit == 1
    }

    /// Which heaters are on, or None at the end. For gains they act together, so that each zone's log has one input.
    fn pattern(&mut self, readings_c: &[f64], elapsed_s: f64) -> Option<Vec<bool>> {
        let zones = &self.heater.guard.zones;
        let (count, setpoint_c) = (zones.heaters.len(), zones.setpoint_c);
        let margin_k = MARGIN_K.min((zones.trip_c - setpoint_c) / 4.0);
        let hottest_c = readings_c.iter().copied().fold(f64::NAN, f64::max);
        if self.kind == Kind::Prbs && self.cuts_s.len() > CYCLES_BEFORE_PRBS {
            let [.., before_s, from_s] = self.cuts_s[..] else { return None };
            let apart = matches!(self.heater.tuned, Tuned::Model { .. });
            let sequences = if apart { count } else { 1 };
            if elapsed_s >= from_s + self.bits_drawn as f64 * (from_s - before_s) / BITS_PER_CYCLE {
                self.bits = (0..sequences).map(|_| self.next_bit()).collect();
                self.bits_drawn += 1;
            }
            let on = |heater: usize| {
                let error_k = if apart { readings_c[heater] } else { hottest_c } - setpoint_c;
                error_k < margin_k && (self.bits[heater % sequences] || error_k < -margin_k)
            };
            let goes_on = self.bits_drawn <= bit_count(sequences);
            return goes_on.then(|| (0..count).map(on).collect());
        }
        if self.heating && hottest_c >= setpoint_c {
            self.heating = false;
            self.cuts_s.push(elapsed_s);
        }
        self.heating |= self.kind != Kind::Step && hottest_c < setpoint_c - HYSTERESIS_K;
        let goes_on = match self.kind {
            Kind::Step => self.cuts_s.first().is_none_or(|cut_s| elapsed_s < 2.0 * cut_s),
            Kind::Relay | Kind::Prbs => self.cuts_s.len() <= RELAY_CYCLES,
        };
        goes_on.then(|| vec![self.heating && !hottest_c.is_nan(); count])
    }
}

impl Regulator for Experiment {
    fn drive(&mut self, step: &Step, notes: &mut Notes) -> Vec<f64> {
        let elapsed_s = step.now_s - *self.began_s.get_or_insert(step.now_s);
        let pattern = self.pattern(step.readings_c, elapsed_s);
        let mut readings_c = self.readings_c(step);
        let guard = &self.heater.guard;
        let mut trial = self.trial.lock().unwrap_or_else(PoisonError::into_inner);
        trial.complete |= pattern.is_none();
        let Some(pattern) = pattern.filter(|_| elapsed_s < self.longest_s && !trial.complete) else {
            notes.decisions.push(Decision::Finish);
            return vec![guard.limit_v[0]; guard.zones.heaters.len()];
        };
        if elapsed_s >= self.tell_at_s {
            self.tell_at_s = elapsed_s + TELL_EVERY_S;
            let hottest_c = step.readings_c.iter().copied().fold(f64::NAN, f64::max);
            let stage = stage(self.kind, &self.cuts_s, self.bits.len(), elapsed_s);
            (self.tell)(&format!("{} in, at {hottest_c:.0} °C: {stage}", duration(elapsed_s)));
        }
        let volts: Vec<f64> = pattern.into_iter().map(|on| guard.limit_v[usize::from(on)]).collect();
        // The drive must be logged even while a reading is hidden.
        let hidden = readings_c.iter_mut().zip(trial.celsius.last().into_iter().flatten());
        hidden.filter(|(celsius, _)| !celsius.is_finite()).for_each(|(celsius, last_c)| *celsius = *last_c);
        if readings_c.iter().all(|celsius| celsius.is_finite()) {
            if self.cuts_s.is_empty() && matches!(self.heater.tuned, Tuned::Model { .. }) {
                trial.from = trial.time_s.len();
            }
            trial.time_s.push(elapsed_s);
            trial.volts.push(volts.clone());
            trial.celsius.push(readings_c);
        }
        volts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_to_go_follows_from_the_last_cycle() {
        let cuts_s = [100.0, 130.0, 150.0, 170.0];
        assert_eq!(stage(Kind::Relay, &[], 0, 50.0), "heating to the setpoint");
        assert_eq!(stage(Kind::Step, &cuts_s[..1], 0, 160.0), "cooling, about 40 s to go");
        assert_eq!(stage(Kind::Relay, &cuts_s, 0, 180.0), "cycle 4 of 8, about 1 min 30 s to go");
        assert_eq!(stage(Kind::Prbs, &cuts_s[..2], 0, 140.0), "cycle 2 of 3 before the sequence");
        // Five zones take 70 bits of 5 s.
        assert_eq!(stage(Kind::Prbs, &cuts_s, 5, 180.0), "in the sequence, about 5 min 40 s to go");
    }
}
