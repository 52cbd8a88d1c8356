//! A hot end: a cartridge in a block, a sensor in a hole beside it, and filament that takes heat away.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Fault, ZERO_CELSIUS_K, steps};
use crate::rig::Process;

const LONGEST_STEP_S: f64 = 0.02;
const ROOM_C: f64 = 25.0;
const RATED_W: f64 = 40.0;
const CARTRIDGE_J_K: f64 = 2.5;
const BLOCK_J_K: f64 = 17.0;
const CARTRIDGE_TO_BLOCK_W_K: f64 = 1.0;
const BLOCK_TO_AIR_W_K: f64 = 0.092;
const RADIATION_W_K4: f64 = 2e-11;

/// A millimetre of 1.75 mm PLA: its heat capacity, and the heat that melts it over `MELTING_C`.
const FILAMENT_J_K: f64 = 0.0054;
const MELTING_J: f64 = 0.1;
const MELTING_C: [f64; 2] = [145.0, 175.0];

const SENSOR_LAG_S: f64 = 1.2;
/// Out of its hole, the sensor cools in air.
const DETACHED_LAG_S: f64 = 12.0;
const NOISE_K: f64 = 0.1;
const TOP_READING_C: f64 = 500.0;

#[derive(Clone)]
pub struct HotEnd {
    now_s: f64,
    power_w: f64,
    air_w_k: f64,
    cartridge_c: f64,
    block_c: f64,
    sensor_c: f64,
    feed_mm_s: f64,
    fault: Fault,
    reading_c: f64,
    random: ChaCha8Rng,
}

impl HotEnd {
    pub fn new(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        Self {
            now_s: 0.0,
            power_w: RATED_W * random.random_range(0.96..1.04),
            air_w_k: BLOCK_TO_AIR_W_K * random.random_range(0.95..1.05),
            cartridge_c: ROOM_C,
            block_c: ROOM_C,
            sensor_c: ROOM_C,
            feed_mm_s: 0.0,
            fault: Fault::None,
            reading_c: ROOM_C,
            random,
        }
    }

    pub fn now_s(&self) -> f64 {
        self.now_s
    }

    /// The block's true temperature.
    pub fn celsius(&self) -> f64 {
        self.block_c
    }

    pub fn set_feed_mm_s(&mut self, feed_mm_s: f64) {
        self.feed_mm_s = feed_mm_s;
    }

    pub fn set_fault(&mut self, fault: Fault) {
        self.read();
        self.fault = fault;
    }

    fn read(&mut self) -> f64 {
        self.reading_c = match self.fault {
            Fault::FrozenSensor => self.reading_c,
            Fault::Unplugged => f64::NAN,
            Fault::Clipped(_) => TOP_READING_C,
            _ => self.sensor_c + NOISE_K * self.random.sample::<f64, _>(StandardNormal),
        };
        self.reading_c
    }

    fn step(&mut self, step_s: f64, drive: f64) {
        let fourth = |celsius: f64| (celsius + ZERO_CELSIUS_K).powi(4);
        let above_k = self.block_c - ROOM_C;
        let molten = ((self.block_c - MELTING_C[0]) / (MELTING_C[1] - MELTING_C[0])).clamp(0.0, 1.0);
        let lost_w = self.air_w_k * above_k
            + RADIATION_W_K4 * (fourth(self.block_c) - fourth(ROOM_C))
            + self.feed_mm_s.max(0.0) * (FILAMENT_J_K * above_k + MELTING_J * molten);
        let passed_w = CARTRIDGE_TO_BLOCK_W_K * (self.cartridge_c - self.block_c);
        self.cartridge_c += step_s * (self.power_w * drive - passed_w) / CARTRIDGE_J_K;
        self.block_c += step_s * (passed_w - lost_w) / BLOCK_J_K;
        self.sensor_c += step_s
            * match self.fault {
                Fault::DetachedSensor => (ROOM_C - self.sensor_c) / DETACHED_LAG_S,
                _ => (self.block_c - self.sensor_c) / SENSOR_LAG_S,
            };
    }
}

impl Process for HotEnd {
    fn channels(&self) -> usize {
        1
    }

    fn advance(&mut self, to_s: f64, volts: &[f64]) {
        let Some((count, step_s)) = steps(to_s - self.now_s, LONGEST_STEP_S) else { return };
        let drive = self.fault.drive(0, volts);
        (0..count).for_each(|_| self.step(step_s, drive));
        self.now_s = to_s;
    }

    fn frame_period_s(&self) -> Option<f64> {
        None
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        None
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        vec![("nozzle_c", self.read()), ("filament_mm_s", self.feed_mm_s)]
    }

    fn devices(&self) -> String {
        String::new()
    }
}
