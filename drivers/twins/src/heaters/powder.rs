//! The powder's surface, and the layers under it that hold a fused part's heat.
//!
//! Rates are per unit of the surface's heat capacity. They are set from what Jiang et al. observed, as their
//! paper gives no constants.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::lamps::Light;
use super::{HEIGHT, WIDTH, ZERO_CELSIUS_K};

const START_C: f32 = 100.0;
pub(super) const WALL_C: f32 = 95.0;
const GAS_C: f32 = 95.0;
const RADIATION_PER_K3_S: f32 = 1.3e-11;
const CONVECTION_PER_S: f32 = 0.0022;
/// The gas comes in at the front, and cools that edge this much more than the middle.
const DRAUGHT: f32 = 0.1;
const DIFFUSION_PX2_S: f32 = 0.06;

/// How fast the surface follows what lies under it: loose powder, or a fused part.
const LOOSE_PER_S: f32 = 0.004;
const FUSED_PER_S: f32 = 0.025;
/// The heat capacity of what lies under the surface, as a multiple of the surface's.
const LOOSE_CAPACITY: f32 = 0.6;
const FUSED_CAPACITY: f32 = 1.5;
/// The loss from there to the deep bed, which stays at `START_C`.
const DEEP_PER_S: f32 = 0.001;
/// The part's heat has spread this far into the powder around it.
const HALO_PX: f32 = 1.2;

const FEED_C: f32 = 90.0;
/// A new layer's share of the surface's heat capacity.
const FRESH_SHARE: f32 = 0.25;

/// What lies under the first layer of powder.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    Even,
    HotCentre,
    /// Over the back-left zone and part of the back one.
    HotCorner,
}

impl Profile {
    /// The part's temperature, and that of the powder over it. The small part has cooled further.
    fn part_c(self) -> [f32; 2] {
        match self {
            Self::Even => [START_C; 2],
            Self::HotCentre => [150.0, 121.0],
            Self::HotCorner => [179.0, 141.0],
        }
    }

    /// How far a cell lies outside the part, which is a rounded rectangle. Negative inside it.
    pub(super) fn outside_px(self, cell: usize) -> f32 {
        const ROUNDING_PX: f32 = 3.0;
        let (centre, half) = match self {
            Self::Even => return f32::INFINITY,
            Self::HotCentre => ([32.5, 23.5], [8.0, 6.5]),
            Self::HotCorner => ([22.0, 13.0], [11.0, 6.0]),
        };
        let at = [(cell % WIDTH) as f32, (cell / WIDTH) as f32];
        let [x, y] = [0, 1].map(|axis| (at[axis] - centre[axis]).abs() - half[axis] + ROUNDING_PX);
        x.max(0.0).hypot(y.max(0.0)) + x.max(y).min(0.0) - ROUNDING_PX
    }
}

type Row = [f32; WIDTH];

#[derive(Clone)]
pub(super) struct Powder {
    surface_c: Vec<Row>,
    under_c: Vec<Row>,
    absorbs: Vec<Row>,
    /// How fast the surface and what is under it each follow the other.
    down_per_s: Vec<Row>,
    up_per_s: Vec<Row>,
}

impl Powder {
    pub fn new(profile: Profile, random: &mut ChaCha8Rng) -> Self {
        let blend = |loose: f32, fused: f32| {
            grid(|cell| loose + (fused - loose) / (1.0 + (profile.outside_px(cell) / HALO_PX).exp()))
        };
        let [part_c, over_part_c] = profile.part_c();
        Self {
            surface_c: blend(START_C, over_part_c),
            under_c: blend(START_C, part_c),
            absorbs: grid(|_| random.random_range(0.99..1.01)),
            down_per_s: blend(LOOSE_PER_S, FUSED_PER_S),
            up_per_s: blend(LOOSE_PER_S / LOOSE_CAPACITY, FUSED_PER_S / FUSED_CAPACITY),
        }
    }

    pub fn surface_c(&self) -> &[f32] {
        self.surface_c.as_flattened()
    }

    pub fn step(&mut self, step_s: f32, light: &Light) {
        let fourth = |celsius: f32| {
            let kelvin = celsius + ZERO_CELSIUS_K as f32;
            (kelvin * kelvin) * (kelvin * kelvin)
        };
        let mut behind = self.surface_c[0];
        for y in 0..HEIGHT {
            let (here, ahead) = (self.surface_c[y], self.surface_c[(y + 1).min(HEIGHT - 1)]);
            // No heat is conducted through the bed's edges.
            let (mut left, mut right) = (here, here);
            left[1..].copy_from_slice(&here[..WIDTH - 1]);
            right[..WIDTH - 1].copy_from_slice(&here[1..]);
            let convection_per_s =
                CONVECTION_PER_S * (1.0 + DRAUGHT * (2.0 * y as f32 / HEIGHT as f32 - 1.0));
            let (lit, mut under, mut next) = (light.row_k_s(y), self.under_c[y], here);
            let (absorbs, down, up) = (&self.absorbs[y], &self.down_per_s[y], &self.up_per_s[y]);
            for x in 0..WIDTH {
                let above_k = here[x] - under[x];
                let lost = RADIATION_PER_K3_S * (fourth(here[x]) - fourth(WALL_C))
                    + convection_per_s * (here[x] - GAS_C)
                    + down[x] * above_k;
                let spread = DIFFUSION_PX2_S * (left[x] + right[x] + behind[x] + ahead[x] - 4.0 * here[x]);
                next[x] += step_s * (absorbs[x] * lit[x] + spread - lost);
                under[x] += step_s * (up[x] * above_k - DEEP_PER_S * (under[x] - START_C));
            }
            (self.surface_c[y], self.under_c[y], behind) = (next, under, here);
        }
    }

    pub fn cover(&mut self, column: usize) {
        for row in &mut self.surface_c {
            row[column] += FRESH_SHARE * (FEED_C - row[column]);
        }
    }
}

fn grid(mut value: impl FnMut(usize) -> f32) -> Vec<Row> {
    (0..HEIGHT).map(|y| std::array::from_fn(|x| value(y * WIDTH + x))).collect()
}
