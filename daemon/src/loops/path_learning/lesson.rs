//! What has been learned of each path.

use layerloop_control::learning::smooth;
use serde::{Deserialize, Serialize};

use super::route::Route;
use super::settings::Settings;

const MOST_PATHS: usize = 8;
/// A repeat is worse than the best if its error is above this many times that one's, plus the floor.
const WORSE: f64 = 1.3;
const WORSE_FLOOR_MM: f64 = 0.01;
const MOST_SETBACKS: u8 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lesson {
    key: u64,
    pub repeats: u32,
    /// For the next repeat, at each knot.
    pub shift_mm: Vec<[f64; 2]>,
    /// The least RMS error, and the shift that gave it.
    best: Option<(f64, Vec<[f64; 2]>)>,
    /// Each halves the gain.
    setbacks: u8,
}

/// The most recently laid path is last.
#[derive(Default, Serialize, Deserialize)]
pub struct Lessons {
    paths: Vec<Lesson>,
}

impl Lessons {
    pub const VERSION: u32 = 1;

    /// Takes it out, or makes one with nothing learned.
    pub fn take(&mut self, route: &Route) -> Lesson {
        let known = self.paths.iter().position(|lesson| lesson.fits(route));
        known.map(|at| self.paths.remove(at)).unwrap_or_else(|| Lesson {
            key: route.key,
            repeats: 0,
            shift_mm: vec![[0.0; 2]; route.knots.len()],
            best: None,
            setbacks: 0,
        })
    }

    pub fn find(&self, route: &Route) -> Option<&Lesson> {
        self.paths.iter().find(|lesson| lesson.fits(route))
    }

    /// Paths that never came again make room first, so a run of them does not push out one that repeats.
    pub fn put(&mut self, lesson: Lesson) {
        if self.paths.len() >= MOST_PATHS {
            let single = self.paths[..MOST_PATHS / 2].iter().position(|lesson| lesson.repeats < 2);
            self.paths.remove(single.unwrap_or(0));
        }
        self.paths.push(lesson);
    }
}

impl Lesson {
    fn fits(&self, route: &Route) -> bool {
        let mut shifts = self.best.iter().map(|best| &best.1).chain([&self.shift_mm]);
        self.key == route.key && shifts.all(|shift| shift.len() == route.knots.len())
    }

    /// From a repeat that was laid with its shift. False if that was worse than the best, whose shift it goes back to.
    pub fn learn(
        &mut self,
        route: &Route,
        misses_mm: &[Option<[f64; 2]>],
        rms_mm: f64,
        settings: &Settings,
    ) -> bool {
        self.repeats = self.repeats.saturating_add(1);
        // The best one is then measured afresh, since the machine may have changed.
        if let Some((_, shift_mm)) = self.best.take_if(|best| rms_mm > WORSE * best.0 + WORSE_FLOOR_MM) {
            (self.shift_mm, self.setbacks) = (shift_mm, self.setbacks.min(MOST_SETBACKS - 1) + 1);
            return false;
        }
        if self.best.as_ref().is_some_and(|best| WORSE * rms_mm < best.0) {
            self.setbacks = self.setbacks.saturating_sub(1);
        }
        if self.best.as_ref().is_none_or(|best| rms_mm < best.0) {
            self.best = Some((rms_mm, self.shift_mm.clone()));
        }
        let (caution, most_mm) =
            (0.5_f64.powi(self.setbacks.min(MOST_SETBACKS).into()), settings.limits.shift_mm);
        for (bead, axis) in route.beads.iter().flat_map(|bead| [(bead, 0), (bead, 1)]) {
            let mended = |knot: usize| {
                self.shift_mm[knot][axis]
                    - caution * settings.gain * misses_mm[knot].map_or(0.0, |miss| miss[axis])
            };
            let smoothed = smooth(&bead.clone().map(mended).collect::<Vec<_>>(), route.smoothing_knots);
            for (knot, mm) in bead.clone().zip(smoothed) {
                self.shift_mm[knot][axis] = ((1e4 * mm).round() / 1e4).clamp(-most_mm, most_mm);
            }
        }
        true
    }
}
