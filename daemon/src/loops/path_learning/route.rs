//! A layer's beads as a row of knots, at which the error is measured and the shift is given.

use std::ops::Range;

use layerloop_control::learning::Waypoint;
use layerloop_toolpath::{Along, Layer, Reshape, Stroke};

const MOST_KNOTS: f64 = 20_000.0;
const FINEST_MM: f64 = 0.2;
/// The filter's length, as a share of how far the head lags behind its command. Under about 0.16, a first-order
/// axis would amplify some waves.
const SMOOTHING: f64 = 0.25;
/// A turn with a smaller cosine than this, which is 15°, gets a knot of its own.
const CORNER: f64 = 0.966;
/// One bead ends at the very distance at which the next begins, so their knots lie so much before it.
const SEAM_MM: [f64; 2] = [0.005, 0.03];

pub struct Route {
    /// The same for layers with the same path and speed.
    pub key: u64,
    /// With the layer's planned times.
    pub knots: Vec<Waypoint>,
    pub distances_mm: Vec<f64>,
    /// The knots of each unbroken bead.
    pub beads: Vec<Range<usize>>,
    pub smoothing_knots: f64,
}

impl Route {
    /// An error says why such a layer cannot be learned.
    pub fn of(layer: &Layer, lag_s: f64) -> Result<Self, &'static str> {
        if layer.continuous {
            return Err("a spiral has no place to stop");
        }
        if layer.is_thinned() {
            return Err("it has too many moves");
        }
        let smoothing_mm = SMOOTHING * lag_s * layer.bead_speed_mm_s[1];
        let spacing_mm = smoothing_mm.max(FINEST_MM).max(layer.bead_length_mm / MOST_KNOTS);
        let (knots, distances_mm, beads) = Default::default();
        let mut route =
            Self { key: 0, knots, distances_mm, beads, smoothing_knots: smoothing_mm / spacing_mm };
        let strokes: Vec<Stroke> =
            layer.strokes().filter(|it| it.bead && it.laid_mm[1] > it.laid_mm[0]).collect();
        let joins = |one: &Stroke, next: &Stroke| {
            (0..2).all(|axis| (one.to_mm[axis] - next.from_mm[axis]).abs() < 1e-6)
        };
        strokes.chunk_by(joins).for_each(|bead| route.add(layer, bead, spacing_mm));
        // Fowler, Noll and Vo's hash. The odd offset keeps round coordinates from the edge between two hundredths.
        let values = route.knots.iter().flat_map(|knot| knot.mm).chain(layer.bead_speed_mm_s);
        route.key = values.fold(0xcbf2_9ce4_8422_2325, |hash, value| {
            (hash ^ (100.0 * value + 0.3719).floor() as i64 as u64).wrapping_mul(0x100_0000_01b3)
        });
        if route.knots.is_empty() { Err("its beads are too short") } else { Ok(route) }
    }

    fn add(&mut self, layer: &Layer, bead: &[Stroke], spacing_mm: f64) {
        let (start_mm, end_mm) = (bead[0].laid_mm[0], bead[bead.len() - 1].laid_mm[1]);
        if end_mm - start_mm < FINEST_MM {
            return;
        }
        let heading = |it: &Stroke| {
            [0, 1].map(|axis| (it.to_mm[axis] - it.from_mm[axis]) / (it.laid_mm[1] - it.laid_mm[0]))
        };
        let mut corners_mm = vec![start_mm];
        for pair in bead.windows(2) {
            let ([one, next], at_mm) = ([heading(&pair[0]), heading(&pair[1])], pair[1].laid_mm[0]);
            let room_mm = (at_mm - corners_mm[corners_mm.len() - 1]).min(end_mm - at_mm);
            if one[0] * next[0] + one[1] * next[1] < CORNER && room_mm > 0.5001 * spacing_mm {
                corners_mm.push(at_mm);
            }
        }
        corners_mm.push(end_mm);
        let divided = corners_mm.windows(2).flat_map(|side| {
            let parts = ((side[1] - side[0]) / spacing_mm - 1e-4).ceil().max(1.0);
            (0..parts as u32).map(move |part| side[0] + (side[1] - side[0]) * f64::from(part) / parts)
        });
        let places = [0, 1].map(|axis| {
            let starts = bead.iter().map(|it| [it.laid_mm[0], it.from_mm[axis]]);
            Along(starts.chain([[end_mm, bead[bead.len() - 1].to_mm[axis]]]).collect())
        });
        let first = self.knots.len();
        for mm in divided.chain([end_mm]) {
            let at_s = layer.time_at(mm.max(start_mm + 1e-3));
            self.knots.push(Waypoint { at_s, mm: places.each_ref().map(|place| place.at(mm)) });
            self.distances_mm.push(mm);
        }
        let last = self.knots.len() - 1;
        self.distances_mm[first] -= SEAM_MM[0];
        self.distances_mm[last] -= SEAM_MM[1];
        self.beads.push(first..last + 1);
    }

    pub fn reshape(&self, shift_mm: &[[f64; 2]]) -> Reshape {
        let curve = |axis: usize| {
            Along(self.distances_mm.iter().zip(shift_mm).map(|(mm, by)| [*mm, by[axis]]).collect())
        };
        Reshape { shift_mm: [0, 1].map(curve), ..Reshape::default() }
    }
}
