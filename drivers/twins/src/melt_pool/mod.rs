//! A coaxial camera's view of a laser that hatches a disc of powder, with the truth about every frame.

mod camera;
mod faults;
mod path;
mod pool;

use std::io::{self, Write};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use camera::Camera;
pub use faults::FaultKind;
use faults::Schedule;
use path::Hatch;
use pool::Pool;

#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub seed: u64,
    /// The side of the square frames. The pool is scaled with it.
    pub size_px: usize,
    /// The share of the frames with the laser on that are faulty, in the long run.
    pub faulty_share: f64,
    pub kinds: Vec<FaultKind>,
    /// The laser goes off between hatch lines. Otherwise it burns through the turns.
    pub laser_off: bool,
    /// The seed also draws the pool's proportions and the camera, from wide ranges. Otherwise every seed
    /// shows the same machine, which resembles NIST's testbed.
    pub other_camera: bool,
}

impl Scenario {
    /// Frames of 120 px, a tenth of them faulty, with every kind of fault and the laser always on.
    pub fn new(seed: u64) -> Self {
        let kinds = FaultKind::ALL.to_vec();
        Self { seed, size_px: 120, faulty_share: 0.1, kinds, laser_off: false, other_camera: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Truth {
    /// The kind and its severity, from 0 (just visible) to 1 (gross).
    pub fault: Option<(FaultKind, f64)>,
    /// The fault belongs to a run of 30 to 100 frames.
    pub lasting: bool,
    pub laser_on: bool,
    /// From the centre of the disc.
    pub at_mm: [f64; 2],
    /// Counted from 0.
    pub layer: u32,
}

pub struct Scanner {
    camera: Camera,
    hatch: Hatch,
    pool: Pool,
    schedule: Schedule,
    laser_off: bool,
}

impl Scanner {
    pub fn new(scenario: &Scenario) -> Self {
        // With a stream for each part, faults leave the healthy frames of a seed as they were.
        let stream = |number| {
            let mut rng = ChaCha8Rng::seed_from_u64(scenario.seed);
            rng.set_stream(number);
            rng
        };
        Self {
            camera: Camera::new(scenario, stream(0)),
            hatch: Hatch::new(&mut stream(1)),
            pool: Pool::new(scenario, stream(2)),
            schedule: Schedule::new(scenario, stream(3)),
            laser_off: scenario.laser_off,
        }
    }

    /// The next frame, 8 bits a pixel and row by row.
    #[expect(clippy::should_implement_trait, reason = "the frames never end, so there is no Option")]
    pub fn next(&mut self) -> (Vec<u8>, Truth) {
        let spot = self.hatch.advance();
        let laser_on = !(self.laser_off && spot.turning);
        let mut truth = Truth { fault: None, lasting: false, laser_on, at_mm: spot.at_mm, layer: spot.layer };
        if !laser_on {
            return (self.camera.expose(&[], spot.heading_rad), truth);
        }
        let mut scene = self.pool.advance(spot.frames_on_line);
        if let Some(fault) = self.schedule.disturb(&mut scene) {
            truth.fault = Some((fault.kind, fault.severity));
            truth.lasting = fault.lasting;
        }
        (self.camera.expose(&scene.glows(), spot.heading_rad), truth)
    }
}

/// Writes frames one after another, with no header.
pub fn write_raw(scenario: &Scenario, frames: usize, mut out: impl Write) -> io::Result<()> {
    let mut scanner = Scanner::new(scenario);
    (0..frames).try_for_each(|_| out.write_all(&scanner.next().0))?;
    out.flush()
}
