//! A powder bed with its lamps, recoater, camera and pyrometer.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::camera::{self, Camera};
use super::lamps::Lamps;
use super::powder::{Powder, Profile, WALL_C};
use super::{Fault, HEIGHT, WIDTH, ZONES, cells_around, centre_px, steps};
use crate::rig::Process;

const LONGEST_STEP_S: f64 = 0.1;
const MIDDLE_ZONE: usize = 4;
const BLADE_C: f32 = 70.0;
const BLADE_PX: usize = 6;
const CROSSING_S: f64 = 2.0;
const PYROMETER_NOISE_K: f64 = 0.1;

/// What the bed really is at one moment, whatever its sensors say.
#[derive(Clone, Debug, PartialEq)]
pub struct BedTruth {
    pub at_s: f64,
    pub zones_c: Vec<f64>,
    /// The coldest and hottest powder in the box whose corners are the outer zones' centres.
    pub box_c: [f64; 2],
    /// 64 by 48, the back row first.
    pub surface_c: Vec<f32>,
}

/// It crosses from left to right.
#[derive(Clone, Copy)]
struct Blade {
    since_s: f64,
    spreads: bool,
    /// How many columns lie behind it.
    passed: usize,
}

#[derive(Clone)]
pub struct Bed {
    now_s: f64,
    profile: Profile,
    lamps: Lamps,
    powder: Powder,
    blade: Option<Blade>,
    camera: Camera,
    random: ChaCha8Rng,
    fault: Fault,
    /// What the camera and the pyrometer repeat.
    frozen: Option<(Vec<u16>, f64)>,
}

impl Bed {
    pub fn new(seed: u64, profile: Profile) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        Self {
            now_s: 0.0,
            profile,
            lamps: Lamps::new(&mut random),
            powder: Powder::new(profile, &mut random),
            blade: None,
            camera: Camera::new(ChaCha8Rng::from_rng(&mut random)),
            random,
            fault: Fault::None,
            frozen: None,
        }
    }

    pub fn now_s(&self) -> f64 {
        self.now_s
    }

    /// A cool blade crosses the view, and leaves cooler powder behind it.
    pub fn recoat(&mut self) {
        self.blade = Some(Blade { since_s: self.now_s, spreads: true, passed: 0 });
    }

    /// The blade crosses with no powder.
    pub fn sweep(&mut self) {
        self.blade = Some(Blade { since_s: self.now_s, spreads: false, passed: 0 });
    }

    pub fn set_fault(&mut self, fault: Fault) {
        self.frozen = (fault == Fault::FrozenSensor).then(|| (self.picture(), self.pyrometer_c()));
        self.fault = fault;
    }

    /// The true temperature at each zone's centre, back-left first.
    pub fn zones_c(&self) -> Vec<f64> {
        (0..ZONES).map(centre_px).map(|[x, y]| self.powder.surface_c()[y * WIDTH + x].into()).collect()
    }

    /// The true RMS error over the build area, which reaches half a pitch beyond the outer zones' centres.
    pub fn error_k(&self, setpoint_c: f64) -> f64 {
        mean(middle_c(self.powder.surface_c(), 3).map(|celsius| (celsius - setpoint_c).powi(2))).sqrt()
    }

    pub fn truth(&self) -> BedTruth {
        let surface_c = self.powder.surface_c();
        let box_c = middle_c(surface_c, 2)
            .fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], here| [low.min(here), high.max(here)]);
        BedTruth { at_s: self.now_s, zones_c: self.zones_c(), box_c, surface_c: surface_c.to_vec() }
    }

    /// The pixels over the fused part.
    pub fn mask(&self) -> Vec<bool> {
        (0..WIDTH * HEIGHT).map(|cell| self.profile.outside_px(cell) <= 0.0).collect()
    }

    fn move_blade(&mut self) {
        let Some(blade) = &mut self.blade else { return };
        let passed = blade.front_px(self.now_s).saturating_sub(BLADE_PX).min(WIDTH);
        if blade.spreads {
            (blade.passed..passed).for_each(|column| self.powder.cover(column));
        }
        blade.passed = passed;
        self.blade.take_if(|blade| blade.passed == WIDTH);
    }

    /// What the sensors look at.
    fn scene_c(&self) -> Vec<f32> {
        if self.fault == Fault::DetachedSensor {
            return vec![WALL_C; WIDTH * HEIGHT];
        }
        let mut scene_c = self.powder.surface_c().to_vec();
        if let Some(blade) = self.blade {
            let hidden = blade.passed..blade.front_px(self.now_s).min(WIDTH);
            scene_c.chunks_mut(WIDTH).for_each(|row| row[hidden.clone()].fill(BLADE_C));
        }
        scene_c
    }

    fn picture(&mut self) -> Vec<u16> {
        let mut counts = self.camera.take(&self.scene_c());
        if let Fault::Clipped(zone @ ..ZONES) = self.fault {
            cells_around(centre_px(zone), 1).for_each(|cell| counts[cell] = u16::MAX);
        }
        counts
    }

    /// Its spot is the zones' box.
    fn pyrometer_c(&mut self) -> f64 {
        mean(middle_c(&self.scene_c(), 2)) + PYROMETER_NOISE_K * self.random.sample::<f64, _>(StandardNormal)
    }
}

impl Blade {
    fn front_px(self, now_s: f64) -> usize {
        ((now_s - self.since_s) / CROSSING_S * (WIDTH + BLADE_PX) as f64) as usize
    }
}

impl Process for Bed {
    /// The last is wired to nothing.
    fn channels(&self) -> usize {
        ZONES + 1
    }

    fn advance(&mut self, to_s: f64, volts: &[f64]) {
        let Some((count, step_s)) = steps(to_s - self.now_s, LONGEST_STEP_S) else { return };
        for left in (0..count).rev() {
            self.powder.step(step_s as f32, &self.lamps.step(step_s, volts, self.fault));
            self.now_s = to_s - left as f64 * step_s;
            self.move_blade();
        }
    }

    fn frame_period_s(&self) -> Option<f64> {
        Some(camera::PERIOD_S)
    }

    fn frame(&mut self) -> Option<Vec<u16>> {
        match &self.frozen {
            Some((frame, _)) => Some(frame.clone()),
            None => (self.fault != Fault::Unplugged).then(|| self.picture()),
        }
    }

    fn signals(&mut self) -> Vec<(&'static str, f64)> {
        let reading_c = match self.frozen {
            Some((_, reading_c)) => reading_c,
            None if self.fault == Fault::Unplugged => f64::NAN,
            None => self.pyrometer_c(),
        };
        vec![("pyrometer_c", reading_c)]
    }

    fn devices(&self) -> String {
        camera::SECTION.into()
    }
}

fn middle_c(field_c: &[f32], half_pitches: usize) -> impl Iterator<Item = f64> {
    cells_around(centre_px(MIDDLE_ZONE), half_pitches).map(|cell| field_c[cell].into())
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0_u32, 0.0), |(count, sum), value| (count + 1, sum + value));
    sum / f64::from(count)
}
