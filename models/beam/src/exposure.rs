//! One exposure, simulated spot by spot on a patch of a layer. Temperatures are kelvin above the plate.

use multiversion::multiversion;

use crate::optics::{Canvas, Optics};
use crate::transport::Body;
use crate::{Mask, Settings};

/// Conduction catches up with the beam after this share of the time in which a face evens out.
const CONDUCT_EVERY: f64 = 0.002;
/// Heat goes on spreading after the beam, so the solidus is watched for this many such times more.
const AFTERMATH: f64 = 1.5;
const CURVE_POINTS: u32 = 100;

/// A commanded voxel position and its dwell.
pub type Stop = ([f64; 2], u32);

pub struct Patch<'a> {
    pub settings: &'a Settings,
    pub optics: &'a Optics,
    pub body: Body,
    pub start: Vec<f32>,
    /// What this exposure melts, and the whole layer's mask, which the solidus does not bind.
    pub melt: Mask,
    pub free: Mask,
    /// Where the beam comes from. None where it starts on its first spot.
    pub beam: Option<[f64; 2]>,
}

#[derive(Clone)]
pub struct Exposed {
    pub variance_k2_s: f64,
    pub variance_k2: Vec<[f64; 2]>,
    pub coldest_k: f32,
    pub hottest_elsewhere_k: f32,
    pub hottest_k: f32,
    pub duration_us: u32,
    pub end: Vec<f32>,
    pub beam: [f64; 2],
    /// Heat that fell beyond the patch, on the way there.
    pub strays: Vec<([f64; 2], f32)>,
}

pub struct Exposure<'a> {
    patch: &'a Patch<'a>,
    pub top: Canvas,
    pub beam: Option<[f64; 2]>,
    pub now_us: u32,
    conducted_us: f64,
    block_us: f64,
    state: Vec<f32>,
    spare: Vec<f32>,
    /// On the canvas: 1 where it melts, and where the solidus binds.
    melt: Vec<f32>,
    bound: Vec<f32>,
    /// The canvas's rows that the beam may heat directly, and their melted voxels.
    span: std::ops::Range<usize>,
    count: f32,
    pub mean_k: f32,
    curve_every_us: u32,
    result: Exposed,
}

impl Patch<'_> {
    pub fn size(&self) -> [usize; 2] {
        [self.melt.width, self.melt.height]
    }

    pub fn exchange_per_s(&self) -> f64 {
        self.settings.exchange_per_s(self.settings.material.conductivity_w_m_k)
    }

    pub fn above_plate(&self, kelvin: f64) -> f32 {
        (kelvin - self.settings.start_k) as f32
    }

    pub fn simulate(&self, stops: &[Stop]) -> Exposed {
        let mut exposure = Exposure::new(self, self.optics.reach, stops.iter().map(|stop| stop.1).sum());
        for (target, dwell_us) in stops {
            exposure.dwell(*target, *dwell_us);
        }
        exposure.finish()
    }

    /// An ideal field that gives each melted voxel the same power.
    pub fn simulate_uniform(&self, duration_us: u32) -> Exposed {
        let mut exposure = Exposure::new(self, 0, duration_us);
        while exposure.now_us < duration_us {
            let tick_us = self.optics.tick_us.min(duration_us - exposure.now_us);
            let gain_k = (1e-6 * self.settings.heating_k_s()) as f32 * tick_us as f32 / exposure.count;
            exposure.top.values.iter_mut().zip(&exposure.melt).for_each(|(top, melt)| *top += melt * gain_k);
            exposure.pass(tick_us);
        }
        exposure.finish()
    }
}

impl<'a> Exposure<'a> {
    pub fn new(patch: &'a Patch<'a>, border: usize, duration_us: u32) -> Self {
        let top = Canvas::new(patch.size(), border);
        let (mut melt, mut bound) = (top.values.clone(), top.values.clone());
        patch.melt.voxels().for_each(|voxel| melt[top.index(voxel)] = 1.0);
        let [width, height] = patch.size();
        for (at, free) in patch.free.melts.iter().enumerate() {
            bound[top.index([at % width, at / width])] = f32::from(!free);
        }
        let mut exposure = Self {
            patch,
            beam: patch.beam,
            now_us: 0,
            conducted_us: 0.0,
            block_us: 1e6 * CONDUCT_EVERY / patch.exchange_per_s(),
            state: patch.start.clone(),
            spare: patch.body.at_rest(),
            melt,
            bound,
            span: border * top.stride..(border + height) * top.stride,
            count: patch.melt.count().max(1) as f32,
            mean_k: 0.0,
            curve_every_us: duration_us.div_ceil(CURVE_POINTS).max(1),
            top,
            result: Exposed {
                variance_k2_s: 0.0,
                variance_k2: Vec::new(),
                coldest_k: 0.0,
                hottest_elsewhere_k: 0.0,
                hottest_k: 0.0,
                duration_us,
                end: Vec::new(),
                beam: [0.0; 2],
                strays: Vec::new(),
            },
        };
        exposure.swap_top(false);
        exposure
    }

    /// Gives whether conduction has moved heat meanwhile.
    pub fn dwell(&mut self, target: [f64; 2], mut dwell_us: u32) -> bool {
        let (optics, mut conducted) = (self.patch.optics, false);
        while dwell_us > 0 {
            let tick_us = dwell_us.min(optics.tick_us);
            let (top, strays) = (&mut self.top, &mut self.result.strays);
            optics.travel(self.beam.get_or_insert(target), target, tick_us, |at, kelvin| {
                if !top.paint(optics, at, kelvin) {
                    strays.push((at, kelvin));
                }
            });
            conducted |= self.pass(tick_us);
            dwell_us -= tick_us;
        }
        conducted
    }

    fn pass(&mut self, tick_us: u32) -> bool {
        self.now_us += tick_us;
        // Half a block ahead, so that conduction is centred on the heat that it moves.
        let due = f64::from(self.now_us) >= self.conducted_us + 0.5 * self.block_us;
        if due {
            self.conduct_to(f64::from(self.now_us) + 0.5 * self.block_us);
        }
        let span = self.span.clone();
        let [sum, squares, elsewhere_k, hottest_k] =
            survey(&self.top.values[span.clone()], &self.melt[span.clone()], &self.bound[span], self.mean_k);
        let (shift_k, result) = (sum / self.count, &mut self.result);
        let variance_k2 = f64::from(squares / self.count - shift_k * shift_k).max(0.0);
        self.mean_k += shift_k;
        result.variance_k2_s += 1e-6 * f64::from(tick_us) * variance_k2;
        result.hottest_elsewhere_k = result.hottest_elsewhere_k.max(elsewhere_k);
        result.hottest_k = result.hottest_k.max(hottest_k);
        if self.now_us / self.curve_every_us > result.variance_k2.len() as u32 {
            result.variance_k2.push([1e-6 * f64::from(self.now_us), variance_k2]);
        }
        due
    }

    /// From the canvas into the state, or back.
    fn swap_top(&mut self, into_state: bool) {
        let [width, height] = self.patch.size();
        for y in 0..height {
            let (on_canvas, in_state) = (self.top.index([0, y]), self.patch.body.index([0, y, 0]));
            let (top, state) =
                (&mut self.top.values[on_canvas..][..width], &mut self.state[in_state..][..width]);
            if into_state { state.copy_from_slice(top) } else { top.copy_from_slice(state) }
        }
    }

    fn conduct_to(&mut self, to_us: f64) {
        self.swap_top(true);
        let (body, rows) = (&self.patch.body, 0..self.patch.melt.height);
        let span_s = 1e-6 * (to_us - std::mem::replace(&mut self.conducted_us, to_us));
        body.relax(&mut self.state, &mut self.spare, span_s, &[rows], |_| {});
        let below_k = highest(&self.state[body.index([0, 0, 1])..]);
        self.result.hottest_elsewhere_k = self.result.hottest_elsewhere_k.max(below_k);
        self.swap_top(false);
    }

    pub fn finish(mut self) -> Exposed {
        self.conduct_to(self.now_us.into());
        let (Patch { body, melt, free, .. }, mut result) = (self.patch, self.result);
        let ends_k = melt.voxels().map(|[x, y]| self.state[body.index([x, y, 0])]);
        (result.coldest_k, result.end) = (ends_k.fold(f32::INFINITY, f32::min), self.state.clone());
        (result.beam, result.duration_us) = (self.beam.unwrap_or_default(), self.now_us);
        let (span_s, rows) = (AFTERMATH / self.patch.exchange_per_s(), 0..melt.height);
        body.relax(&mut self.state, &mut self.spare, span_s, std::slice::from_ref(&rows), |state| {
            let hottest_k = hottest_elsewhere(body, state, free, rows.clone());
            result.hottest_elsewhere_k = result.hottest_elsewhere_k.max(hottest_k);
        });
        result
    }
}

/// Outside or below the mask, in these rows.
pub fn hottest_elsewhere(body: &Body, state: &[f32], mask: &Mask, rows: std::ops::Range<usize>) -> f32 {
    let beside = rows.clone().map(|y| {
        let row = state[body.index([0, y, 0])..].iter().zip(&mask.melts[y * mask.width..][..mask.width]);
        row.fold(0.0, |most: f32, (kelvin, melts)| if !melts && *kelvin > most { *kelvin } else { most })
    });
    let below = (1..body.size[2])
        .map(|z| highest(&state[body.index([0, rows.start, z])..body.index([0, rows.end, z])]));
    beside.chain(below).fold(0.0, f32::max)
}

#[multiversion(targets("x86_64+avx2+fma", "aarch64+neon"))]
pub fn highest(values: &[f32]) -> f32 {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut most = [0.0_f32; 8];
    for chunk in chunks {
        most = std::array::from_fn(|lane| if chunk[lane] > most[lane] { chunk[lane] } else { most[lane] });
    }
    most.iter().chain(rest).copied().fold(0.0, f32::max)
}

/// The sum and the sum of squares about `near_k` where it melts, the highest that is bound, and the highest that melts.
#[multiversion(targets("x86_64+avx2+fma", "aarch64+neon"))]
fn survey(top: &[f32], melt: &[f32], bound: &[f32], near_k: f32) -> [f32; 4] {
    let [mut sum, mut squares, mut elsewhere, mut hottest] = [[0.0_f32; 8]; 4];
    let higher = |one: f32, other: f32| if one > other { one } else { other };
    for ((top, melt), bound) in
        top.as_chunks::<8>().0.iter().zip(melt.as_chunks::<8>().0).zip(bound.as_chunks::<8>().0)
    {
        for lane in 0..8 {
            let error = melt[lane] * (top[lane] - near_k);
            sum[lane] += error;
            squares[lane] += error * error;
            elsewhere[lane] = higher(bound[lane] * top[lane], elsewhere[lane]);
            hottest[lane] = higher(melt[lane] * top[lane], hottest[lane]);
        }
    }
    [
        sum.iter().sum(),
        squares.iter().sum(),
        elsewhere.into_iter().fold(0.0, higher),
        hottest.into_iter().fold(0.0, higher),
    ]
}
