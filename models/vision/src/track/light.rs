//! Flat-field correction: measured beforehand, and fitted to each frame's powder.

use nalgebra::{SMatrix, SVector};

use super::TrackError;
use super::grid::{Grid, median, spread};
use super::strip::Strip;
use crate::Image;

const BLOCK_PX: usize = 10;
const DEGREE: usize = 5;
/// The laser's glow is a sum of bells of these radii, in half-widths of the strip.
const GLOWS: [f32; 3] = [0.12, 0.2, 0.33];
const TERMS: usize = GLOWS.len() + (DEGREE + 1) * (DEGREE + 2) / 2;
const REFITS: usize = 3;

/// What the camera shows with its lens capped, and of evenly spread powder with the laser off.
#[derive(Clone, Debug)]
pub struct FlatField {
    dark: Grid,
    gains: Vec<f32>,
}

impl FlatField {
    /// Each is averaged over its frames, and either may have none. None if neither has any.
    pub fn measure(flats: &[Image], darks: &[Image]) -> Result<Option<Self>, TrackError> {
        let Some(first) = flats.iter().chain(darks).next() else { return Ok(None) };
        let mean = |name, images: &[Image]| {
            let mut values = vec![0.0; first.width * first.height()];
            for image in images {
                if (image.width, image.height()) != (first.width, first.height()) {
                    return Err(TrackError::Size(name, image.width, image.height()));
                }
                for (mean, count) in values.iter_mut().zip(image.counts) {
                    *mean += f32::from(*count) / images.len() as f32;
                }
            }
            Ok(values)
        };
        let (flat, dark) = (mean("flat", flats)?, mean("dark", darks)?);
        let lit =
            || flat.iter().zip(&dark).map(|(flat, dark)| if flats.is_empty() { 1.0 } else { flat - dark });
        let usual = median(lit());
        if usual <= 0.0 {
            return Err(TrackError::Unlit);
        }
        // A dead pixel stays dark, and is dropped as dust.
        let gains = lit().map(|lit| usual / lit.max(0.1 * usual)).collect();
        Ok(Some(Self { dark: Grid { columns: first.width.max(1), values: dark }, gains }))
    }

    /// Whether it was measured on frames of this size.
    pub fn fits(&self, width: usize, height: usize) -> Result<(), TrackError> {
        let (field_px, frame_px) = ([self.dark.columns, self.dark.rows()], [width, height]);
        if field_px == frame_px { Ok(()) } else { Err(TrackError::Misfit { field_px, frame_px }) }
    }

    pub(super) fn correct(&self, frame: &mut Grid) -> Result<(), TrackError> {
        self.fits(frame.columns, frame.rows())?;
        for ((value, dark), gain) in frame.values.iter_mut().zip(&self.dark.values).zip(&self.gains) {
            *value = (*value - dark) * gain;
        }
        Ok(())
    }
}

/// A small square's centre, and its brightness less any speck.
pub struct Block([f32; 2], f32);

pub fn blocks(frame: &Grid) -> Vec<Block> {
    let side = BLOCK_PX.min(frame.columns.min(frame.rows()) / 16);
    let corners = |length: usize| (0..=length - side).step_by(side);
    let mut values = Vec::new();
    let block = |(x, y): (usize, usize)| {
        values.clear();
        (y..y + side).for_each(|row| values.extend_from_slice(&frame.row(row)[x..x + side]));
        let count = values.len() as f32;
        let mean = values.iter().sum::<f32>() / count;
        let reach = 2.5 * values.iter().map(|value| (value - mean).abs()).sum::<f32>() / count + 0.5;
        let near = values.iter().filter(|value| (*value - mean).abs() <= reach);
        let (sum, kept) = near.fold((0.0, 0.0), |(sum, kept), value| (sum + value, kept + 1.0));
        Block([x, y].map(|at| at as f32 + (side as f32 - 1.0) / 2.0), sum / kept)
    };
    corners(frame.rows()).flat_map(|y| corners(frame.columns).map(move |x| (x, y))).map(block).collect()
}

/// The powder's brightness: a polynomial for the lamps and the lens, and bells for the glow.
pub struct Light {
    weights: [f32; TERMS],
    dimmest: f32,
}

/// The exponents of the distances behind and across.
fn exponents() -> impl Iterator<Item = (usize, usize)> {
    (0..=DEGREE).flat_map(|behind| (0..=DEGREE - behind).map(move |across| (behind, across)))
}

fn powers(of: f32) -> [f32; DEGREE + 1] {
    let mut powers = [1.0; DEGREE + 1];
    (1..=DEGREE).for_each(|n| powers[n] = powers[n - 1] * of);
    powers
}

fn bells(distance: f32) -> [f32; GLOWS.len()] {
    // The floor keeps products of these clear of subnormal numbers, which are slow.
    GLOWS.map(|radius| (-0.5 * (distance / radius).powi(2)).max(-18.0).exp())
}

impl Light {
    /// Leaves out the glare and the `corridor` across the path, so that the track cannot bend it. Blocks that fit
    /// badly, such as large specks, lose their weight.
    pub fn fit(blocks: &[Block], strip: &Strip, corridor: [f32; 2]) -> Option<Self> {
        let (unit, margin) = (strip.grid.columns as f32 / 2.0, BLOCK_PX as f32 / 2.0);
        let (margin, front) = (margin.min(unit / 16.0), (corridor[0] - corridor[1]) / 2.0);
        let last = strip.glare_px + strip.grid.rows() as f32 + unit;
        let powder = |Block(at, level): &Block| {
            let [behind, across] = strip.axes.behind_and_across(*at);
            // The track's front is round.
            let aside = (across - (corridor[0] + corridor[1]) / 2.0).hypot(behind.min(0.0));
            let near = across.abs() < 1.15 * unit && (-0.8 * unit..last).contains(&behind);
            (near && aside > margin - front && behind.hypot(across) > strip.glare_px).then(|| {
                let (u, v) = (powers(behind / unit / 2.0), powers(across / unit));
                let all = bells(behind.hypot(across) / unit)
                    .into_iter()
                    .chain(exponents().map(|(i, j)| u[i] * v[j]));
                let mut terms = [0.0; TERMS];
                terms.iter_mut().zip(all).for_each(|(term, value)| *term = f64::from(value));
                (terms, f64::from(*level))
            })
        };
        let samples: Vec<_> = blocks.iter().filter_map(powder).collect();
        let (mut trust, mut weights) = (vec![1.0; samples.len()], [0.0; TERMS]);
        for _ in 0..REFITS {
            weights = least_squares(&samples, &trust)?;
            let miss = |(terms, level): &([f64; TERMS], f64)| {
                (level - terms.iter().zip(weights).map(|(term, weight)| term * weight).sum::<f64>()) as f32
            };
            let misses: Vec<f32> = samples.iter().map(miss).collect();
            let scale = 2.5 * spread(misses.iter().copied()).max(0.05);
            trust = misses.iter().map(|miss| f64::from(1.0 + (miss / scale).powi(2)).powi(-2)).collect();
        }
        let dimmest = (0.3 * median(samples.iter().map(|(_, level)| *level as f32))).max(1.0);
        Some(Self { weights: weights.map(|weight| weight as f32), dimmest })
    }

    /// Each cell's excess over the powder, as a share of the powder's brightness.
    pub fn even(&self, strip: &Strip) -> Grid {
        let (mut grid, unit) = (strip.grid.clone(), strip.grid.columns as f32 / 2.0);
        let across = (0..grid.columns).map(|column| strip.across(column as f32 + 0.5) / unit);
        let across: Vec<_> = across.map(|across| (across, bells(across))).collect();
        let (glows, polynomial) = self.weights.split_at(GLOWS.len());
        for (row, values) in grid.values.chunks_mut(grid.columns).enumerate() {
            let behind = (strip.glare_px + row as f32 + 0.5) / unit;
            let (u, mut factors, mut glow) = (powers(behind / 2.0), [0.0; DEGREE + 1], bells(behind));
            exponents().zip(polynomial).for_each(|((i, j), weight)| factors[j] += weight * u[i]);
            glow.iter_mut().zip(glows).for_each(|(bell, weight)| *bell *= weight);
            for (value, (v, bells)) in values.iter_mut().zip(&across) {
                let lamps = factors.iter().rev().fold(0.0, |sum, factor| sum * v + factor);
                let light = lamps + glow.iter().zip(bells).map(|(a, b)| a * b).sum::<f32>();
                *value = (*value - light) / light.max(self.dimmest);
            }
        }
        grid
    }
}

fn least_squares(samples: &[([f64; TERMS], f64)], trust: &[f64]) -> Option<[f64; TERMS]> {
    let (mut normal, mut right) = ([[0.0; TERMS]; TERMS], [0.0; TERMS]);
    for ((terms, level), trust) in samples.iter().zip(trust) {
        for ((row, right), term) in normal.iter_mut().zip(&mut right).zip(terms) {
            let factor = term * trust;
            *right += factor * level;
            *row = std::array::from_fn(|column| row[column] + factor * terms[column]);
        }
    }
    // A little ridge settles a bell that lies wholly inside the glare.
    normal.iter_mut().enumerate().for_each(|(index, row)| row[index] += 1e-5);
    Some(SMatrix::<f64, TERMS, TERMS>::from(normal).cholesky()?.solve(&SVector::from(right)).into())
}
