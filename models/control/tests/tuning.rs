//! Experiments on heaters that saturate, and then the closed loop with the gains found.
#![allow(clippy::unwrap_used)]

use std::collections::VecDeque;

use layerloop_control::{Gains, IdentifyError, Log, Pid, tune_pid};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const PERIOD_S: f64 = 0.2;

struct Heater {
    full_drive: f64,
    heating_k_s: f64,
    loss_per_s: f64,
    ambient_c: f64,
    lag_s: f64,
    delay_s: f64,
}

const BED: Heater = Heater {
    full_drive: 4.5,
    heating_k_s: 1.5,
    loss_per_s: 0.004,
    ambient_c: 100.0,
    lag_s: 2.0,
    delay_s: 0.0,
};
const HOT_END: Heater = Heater {
    full_drive: 1.0,
    heating_k_s: 2.0,
    loss_per_s: 0.005,
    ambient_c: 25.0,
    lag_s: 0.0,
    delay_s: 3.0,
};

#[derive(Default)]
struct Run {
    time_s: Vec<f64>,
    drive: Vec<f64>,
    reading_c: Vec<f64>,
    true_c: Vec<f64>,
}

impl Heater {
    /// `control` gets the time and a reading with 0.2 K of noise.
    fn run(&self, length_s: f64, seed: u64, mut control: impl FnMut(f64, f64) -> f64) -> Run {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut on_the_way = VecDeque::from(vec![0.0; (self.delay_s / PERIOD_S).round() as usize]);
        let (mut run, mut celsius, mut glow) = (Run::default(), self.ambient_c, 0.0);
        for time_s in (0..(length_s / PERIOD_S) as u32).map(|step| f64::from(step) * PERIOD_S) {
            let reading_c = celsius + 0.2 * random.sample::<f64, _>(StandardNormal);
            let drive = control(time_s, reading_c);
            run.time_s.push(time_s);
            run.drive.push(drive);
            run.reading_c.push(reading_c);
            run.true_c.push(celsius);
            on_the_way.push_back(drive / self.full_drive);
            let (arrived, dt_s) = (on_the_way.pop_front().unwrap(), PERIOD_S / 20.0);
            for _ in 0..20 {
                glow += (arrived - glow) * dt_s / (self.lag_s + dt_s);
                celsius += dt_s * (self.heating_k_s * glow - self.loss_per_s * (celsius - self.ambient_c));
            }
        }
        run
    }

    /// From a step, a relay and a PRBS.
    fn tunings(&self, seed: u64) -> [Gains; 3] {
        let drive = |on: bool| f64::from(on) * 0.7 * self.full_drive;
        let mut on = true;
        [
            self.run(40.0, seed, |_, _| drive(true)),
            self.run(120.0, seed, |_, reading_c| {
                on = reading_c < self.ambient_c + if on { 21.0 } else { 19.0 };
                drive(on)
            }),
            self.run(90.0, seed, |time_s, _| drive((0xB4E3_26D6_u32 >> (time_s / 4.0) as u32) & 1 == 1)),
        ]
        .map(|run| run.tune().unwrap())
    }

    fn assert_controlled(&self, setpoint_c: f64, within_s: f64) {
        for gains in (0..4).flat_map(|seed| self.tunings(seed)) {
            let mut pid = Pid::new(gains);
            let run = self.run(400.0, 9, |_, reading_c| {
                pid.step(setpoint_c, reading_c, PERIOD_S, [0.0, self.full_drive])
            });
            let overshoot_k = run.true_c.iter().copied().fold(0.0, f64::max) - setpoint_c;
            let settled_s = run.time_s
                [run.true_c.iter().rposition(|celsius| (celsius - setpoint_c).abs() > 1.5).unwrap()];
            let late = &run.drive[1000..];
            let mean = late.iter().sum::<f64>() / 1000.0;
            let shake = (late.iter().map(|drive| (drive - mean).powi(2)).sum::<f64>() / 1000.0).sqrt()
                / self.full_drive;
            println!(
                "{gains:.3?}: overshoot {overshoot_k:.2} K, settled in {settled_s:.0} s, drive noise {shake:.3}"
            );
            assert!(overshoot_k < 5.0 && settled_s < within_s && shake < 0.12);
            assert!(run.true_c[1000..].iter().all(|celsius| (celsius - setpoint_c).abs() < 0.4));
        }
    }
}

impl Run {
    fn tune(&self) -> Result<Gains, IdentifyError> {
        tune_pid(&Log { time_s: &self.time_s, input: &self.drive, output: &self.reading_c }, PERIOD_S)
            .map(|found| found.0)
    }
}

#[test]
fn a_tuned_bed_goes_from_100_to_150_within_a_minute() {
    BED.assert_controlled(150.0, 60.0);
}

#[test]
fn a_tuned_hot_end_settles_despite_its_delay() {
    HOT_END.assert_controlled(200.0, 160.0);
}

#[test]
fn a_heater_that_cools_or_does_nothing_gets_no_gains() {
    let tune =
        |heating_k_s| Heater { heating_k_s, ..BED }.run(40.0, 1, |time_s, _| f64::from(time_s > 2.0)).tune();
    assert_eq!(tune(-1.5), Err(IdentifyError::Reversed));
    assert!(matches!(tune(0.0), Err(IdentifyError::PoorFit { .. })));
}
