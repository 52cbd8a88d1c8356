//! From a field to spots. The paper's tracker follows the field's power. This one follows its temperatures, in
//! closed loop with the simulation, so that what the beam's width and travel misplace is made up for at once.

use multiversion::multiversion;

use crate::exposure::{Exposed, Exposure, Patch, Stop};
use crate::optics::{Canvas, Optics};

/// Moves reach this many strides each way, and start from one of this many places within a voxel each way. Longer
/// moves would be a little more even, and far more sensitive to an error in the beam's lag.
const STRIDES: isize = 4;
const PLACES: usize = 3;
/// Rows of a move that take less than this share of its heat are left out of its score.
const NEGLIGIBLE: f32 = 0.004;
/// What an error outside the mask counts, until the voxel passes the guard.
const OUTSIDE_WEIGHT: f32 = 0.005;
/// The last share of the exposure, in which the voxels that would not melt are lifted.
const FINISH: f32 = 0.4;

/// The heat that one tick leaves on its way to a nearby voxel.
struct Move {
    by: [isize; 2],
    /// Eight voxels each: their place from the beam's voxel, and their kelvin.
    pieces: Vec<([i16; 2], [f32; 8])>,
}

pub struct Moves {
    /// By the place that they start from.
    moves: Vec<Vec<Move>>,
    /// No move aims further from the beam, or heats anything further.
    farthest: f64,
    reach: usize,
    tick_k: f32,
}

impl Moves {
    pub fn new(optics: &Optics) -> Self {
        let stride = (optics.sigma / 0.55).round().max(1.0) as isize;
        let reach = (STRIDES * stride) as usize + optics.reach + 1;
        let (mut canvas, mut tick_k) = (Canvas::new([1, 1], reach + 8), 0.0);
        let mut from = |place: usize| {
            let start = [place % PLACES, place / PLACES].map(|at| (at as f64 + 0.5) / PLACES as f64 - 0.5);
            let offsets = (-STRIDES..=STRIDES).flat_map(|y| (-STRIDES..=STRIDES).map(move |x| [x, y]));
            let one = |by: [isize; 2]| {
                canvas.values.fill(0.0);
                let by = by.map(|strides| strides * stride);
                optics.travel(&mut { start }, by.map(|at| at as f64), optics.tick_us, |at, kelvin| {
                    canvas.paint(optics, at, kelvin);
                });
                tick_k = canvas.values.iter().sum();
                Move { by, pieces: pieces(&canvas, NEGLIGIBLE * tick_k) }
            };
            offsets.filter(|[x, y]| x * x + y * y <= STRIDES * STRIDES + 1).map(one).collect()
        };
        Self {
            moves: (0..PLACES * PLACES).map(&mut from).collect(),
            farthest: (STRIDES * stride) as f64,
            reach,
            tick_k,
        }
    }
}

fn pieces(canvas: &Canvas, least_k: f32) -> Vec<([i16; 2], [f32; 8])> {
    let mut pieces = Vec::new();
    for (y, row) in canvas.values.chunks(canvas.stride).enumerate() {
        let mut x = 0;
        while let Some(skipped) = row[x..].iter().position(|kelvin| *kelvin > least_k) {
            x += skipped - 1;
            let place = [x, y].map(|at| at as i16 - canvas.border as i16);
            pieces.push((place, std::array::from_fn(|lane| row.get(x + lane).copied().unwrap_or(0.0))));
            x = (x + 8).min(row.len());
        }
    }
    pieces
}

/// What a pass follows.
pub struct Aim<'a> {
    /// The field's top temperatures at equal times, from the start to the end.
    pub field_k: &'a [Vec<f32>],
    pub duration_us: u32,
    /// Added to the mask by the end.
    pub shift_k: f32,
    /// By pixel: added toward the end.
    pub lift_k: &'a [f32],
    /// The beam jumps to a distant voxel that is this many ticks' heat colder than any within reach.
    pub patience: f32,
    /// Voxels outside the mask are kept to this share of the way to the solidus.
    pub guard: f32,
}

/// The cost is the sum of weight × (temperature − reference)² over the canvas.
struct Cost {
    weight: Vec<f32>,
    reference: Vec<f32>,
    /// Twice weight × error.
    slope: Vec<f32>,
}

impl Cost {
    /// Gives the mask's coldest voxel and its error.
    fn refresh(&mut self, patch: &Patch, aim: &Aim, exposure: &Exposure) -> ([usize; 2], f32) {
        let share = exposure.now_us as f32 / aim.duration_us as f32;
        let place = share * (aim.field_k.len() - 1) as f32;
        let step = (place as usize).min(aim.field_k.len() - 2);
        let (before_k, after_k, between) = (&aim.field_k[step], &aim.field_k[step + 1], place - step as f32);
        let lift = (1.0 - (1.0 - share) / FINISH).max(0.0);
        let guard_k = patch.above_plate(patch.settings.material.solidus_k) * aim.guard;
        let ([width, height], mut coldest) = (patch.size(), ([0, 0], f32::INFINITY));
        for y in 0..height {
            let first = exposure.top.index([0, y]);
            for x in 0..width {
                let (pixel, at) = (y * width + x, first + x);
                let (top_k, field_k) =
                    (exposure.top.values[at], before_k[pixel] + between * (after_k[pixel] - before_k[pixel]));
                (self.weight[at], self.reference[at]) = if patch.melt.melts[pixel] {
                    let reference_k = field_k + share * aim.shift_k + lift * aim.lift_k[pixel];
                    if top_k - reference_k < coldest.1 {
                        coldest = ([x, y], top_k - reference_k);
                    }
                    (1.0, reference_k)
                } else if top_k > guard_k && !patch.free.melts[pixel] {
                    (2.0, guard_k)
                } else {
                    (OUTSIDE_WEIGHT, field_k)
                };
            }
        }
        coldest
    }
}

pub fn track(patch: &Patch, moves: &Moves, aim: &Aim) -> (Vec<Stop>, Exposed) {
    let mut exposure = Exposure::new(patch, moves.reach + 8, aim.duration_us);
    let blank = vec![0.0; exposure.top.values.len()];
    let mut cost = Cost { weight: blank.clone(), reference: blank.clone(), slope: blank };
    let mut coldest = Some(cost.refresh(patch, aim, &exposure));
    let home = patch.melt.voxels().next().unwrap_or_default().map(|at| at as f64);
    let (size, mut stops) = (patch.size(), Vec::<Stop>::new());
    while exposure.now_us < aim.duration_us {
        let near = |beam: &[f64; 2]| (0..2).all(|axis| (-0.5..size[axis] as f64 - 0.5).contains(&beam[axis]));
        let target = match exposure.beam.filter(near) {
            None => home,
            Some(beam) => {
                let (target, error_k) = best_move(moves, &mut cost, &exposure.top, size, beam);
                let far = coldest.take().filter(|(voxel, coldest_k)| {
                    let distance = (voxel[0] as f64 - beam[0]).hypot(voxel[1] as f64 - beam[1]);
                    distance > moves.farthest && *coldest_k < error_k.min(0.0) - aim.patience * moves.tick_k
                });
                far.map_or(target, |(voxel, _)| voxel.map(|at| at as f64))
            }
        };
        let dwell_us = patch.optics.tick_us.min(aim.duration_us - exposure.now_us);
        match stops.last_mut() {
            Some((last, total_us)) if *last == target => *total_us += dwell_us,
            _ => stops.push((target, dwell_us)),
        }
        if exposure.dwell(target, dwell_us) {
            coldest = Some(cost.refresh(patch, aim, &exposure));
        }
    }
    (stops, exposure.finish())
}

/// The target that lowers the cost most, and the mean error under its heat.
#[multiversion(targets("x86_64+avx2+fma", "aarch64+neon"))]
fn best_move(
    moves: &Moves,
    cost: &mut Cost,
    top: &Canvas,
    size: [usize; 2],
    beam: [f64; 2],
) -> ([f64; 2], f32) {
    let voxel = beam.map(|at| (at + 0.5) as usize);
    let place = [0, 1]
        .map(|axis| (((beam[axis] + 0.5 - voxel[axis] as f64) * PLACES as f64) as usize).min(PLACES - 1));
    let (centre, stride) = (top.index(voxel), top.stride);
    let rows = (voxel[1].saturating_sub(moves.reach) + top.border) * stride
        ..((voxel[1] + moves.reach + 1).min(size[1]) + top.border) * stride;
    let errors =
        top.values[rows.clone()].iter().zip(&cost.reference[rows.clone()]).zip(&cost.weight[rows.clone()]);
    for (slope, ((top, reference), weight)) in cost.slope[rows].iter_mut().zip(errors) {
        *slope = 2.0 * weight * (top - reference);
    }
    let mut best = ([0, 0], f32::INFINITY);
    for one in &moves.moves[place[1] * PLACES + place[0]] {
        let target = [0, 1].map(|axis| voxel[axis].wrapping_add_signed(one.by[axis]));
        if target[0] >= size[0] || target[1] >= size[1] {
            continue;
        }
        let mut lanes = [0.0_f32; 8];
        for ([x, y], kelvin) in &one.pieces {
            let at = centre.wrapping_add_signed(isize::from(*y) * stride as isize + isize::from(*x));
            let (slope, weight) = (&cost.slope[at..at + 8], &cost.weight[at..at + 8]);
            lanes = std::array::from_fn(|lane| {
                lanes[lane] + kelvin[lane] * (slope[lane] + weight[lane] * kelvin[lane])
            });
        }
        let halves: [f32; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
        let score = (halves[0] + halves[2]) + (halves[1] + halves[3]);
        if score < best.1 {
            best = (target, score);
        }
    }
    (best.0.map(|at| at as f64), best.1 / (2.0 * moves.tick_k))
}
