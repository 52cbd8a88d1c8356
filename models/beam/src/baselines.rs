//! The paper's other ways to melt a mask, over the same time as a plan.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::optics::{Canvas, Optics};
use crate::{Check, LayerPlan, Mask, Settings, Spot};

/// In ticks, which are microseconds on the paper's machine.
const GREEDY_DWELL: u32 = 3;
const RANDOM_DWELL: u32 = 10;
/// The greedy tracker tries the travel to this many of the voxels that are owed most.
const SHORTLIST: usize = 6;
/// A random spot bars its neighbours for as long as it takes to visit this share of the mask.
const COOL_DOWN: f64 = 0.05;
/// Each baseline is simulated on the whole image.
const MOST_PIXELS: usize = 40_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaselineKind {
    UniformField,
    UniformSpots,
    RandomSpots,
}

impl BaselineKind {
    const ALL: [Self; 3] = [Self::UniformField, Self::UniformSpots, Self::RandomSpots];

    pub fn name(self) -> &'static str {
        match self {
            Self::UniformField => "uniform field",
            Self::UniformSpots => "uniform spots",
            Self::RandomSpots => "random spots",
        }
    }
}

pub struct Baseline {
    pub kind: BaselineKind,
    /// Empty for an ideal field.
    pub spots: Vec<Spot>,
    pub check: Check,
}

/// Empty for a layer that was split, or whose image is large.
pub fn baselines(settings: &Settings, mask: &Mask, plan: &LayerPlan) -> Vec<Baseline> {
    if plan.regions != 1 || mask.melts.len() > MOST_PIXELS {
        return Vec::new();
    }
    let (optics, duration_us) = (Optics::new(settings), plan.spots.iter().map(|spot| spot.dwell_us).sum());
    let voxels: Vec<[usize; 2]> = mask.voxels().collect();
    let timed = |dwell_us: u32, next: &mut dyn FnMut() -> [usize; 2]| -> Vec<Spot> {
        let spot = |at_us: u32| {
            mask.spot_at(next().map(|at| at as f64), settings.voxel_um, dwell_us.min(duration_us - at_us))
        };
        (0..duration_us).step_by(dwell_us as usize).map(spot).collect()
    };
    let one = |kind: BaselineKind| {
        let spots = match kind {
            BaselineKind::UniformSpots => {
                timed(GREEDY_DWELL * optics.tick_us, &mut greedy(&optics, mask, &voxels))
            }
            BaselineKind::RandomSpots => timed(RANDOM_DWELL * optics.tick_us, &mut random(&voxels)),
            BaselineKind::UniformField => {
                let mut check =
                    Check::on_plate(settings, mask, &[], |patch| patch.simulate_uniform(duration_us));
                let each_j = (check.duration_s * settings.gun.power_w) as f32 / voxels.len() as f32;
                check.energy_j = mask.melts.iter().map(|melts| f32::from(*melts) * each_j).collect();
                return Baseline { kind, spots: Vec::new(), check };
            }
        };
        Baseline { kind, check: Check::of(settings, mask, &spots), spots }
    };
    BaselineKind::ALL.into_par_iter().map(one).collect()
}

/// The paper's tracker: the spot whose heat, travel included, brings the heat so far closest to the field's.
fn greedy<'a>(optics: &'a Optics, mask: &Mask, voxels: &'a [[usize; 2]]) -> impl FnMut() -> [usize; 2] + 'a {
    // What each voxel has had, less its due.
    let mut surplus = Canvas::new([mask.width, mask.height], optics.reach + 1);
    let (mut beam, mut trial) = (voxels[0].map(|at| at as f64), surplus.clone());
    let dwell_us = GREEDY_DWELL * optics.tick_us;
    move || {
        let had = |voxel: &[usize; 2]| {
            let (at, row) = (surplus.index(*voxel), surplus.stride);
            4.0 * surplus.values[at]
                + [at - 1, at + 1, at - row, at + row].iter().map(|at| surplus.values[*at]).sum::<f32>()
        };
        let mut owed: Vec<(f32, [usize; 2])> = voxels.iter().map(|voxel| (had(voxel), *voxel)).collect();
        let count = SHORTLIST.min(owed.len());
        owed.select_nth_unstable_by(count - 1, |a, b| a.0.total_cmp(&b.0));
        let mut cost = |voxel: [usize; 2]| {
            trial.values.copy_from_slice(&surplus.values);
            optics.travel(&mut { beam }, voxel.map(|at| at as f64), dwell_us, |at, kelvin| {
                trial.paint(optics, at, kelvin);
            });
            let mut lanes = [0.0_f32; 8];
            for (after, before) in
                trial.values.as_chunks::<8>().0.iter().zip(surplus.values.as_chunks::<8>().0)
            {
                lanes =
                    std::array::from_fn(|at| lanes[at] + (after[at] - before[at]) * (after[at] + before[at]));
            }
            lanes.iter().sum::<f32>()
        };
        let costs = owed[..count].iter().map(|(_, voxel)| (cost(*voxel), *voxel));
        let (_, best) = costs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or(owed[0]);
        let mut given_k = 0.0;
        optics.travel(&mut beam, best.map(|at| at as f64), dwell_us, |at, kelvin| {
            given_k += kelvin;
            surplus.paint(optics, at, kelvin);
        });
        for voxel in voxels {
            let at = surplus.index(*voxel);
            surplus.values[at] -= given_k / voxels.len() as f32;
        }
        best
    }
}

/// Each voxel once in each round, in random order, and not beside a recent spot while there is a choice.
fn random(voxels: &[[usize; 2]]) -> impl FnMut() -> [usize; 2] + '_ {
    let (mut random, mut left, mut visited) =
        (ChaCha8Rng::seed_from_u64(1), Vec::new(), Vec::<[usize; 2]>::new());
    let recent = (COOL_DOWN * voxels.len() as f64).ceil() as usize;
    move || {
        if left.is_empty() {
            left = voxels.to_vec();
        }
        let is_cool = |at: &usize| {
            let beside = |other: &[usize; 2]| (0..2).all(|axis| other[axis].abs_diff(left[*at][axis]) <= 1);
            !visited.iter().rev().take(recent).any(beside)
        };
        let chosen = (0..20).map(|_| random.random_range(0..left.len())).find(is_cool).unwrap_or(0);
        visited.push(left.swap_remove(chosen));
        visited[visited.len() - 1]
    }
}
