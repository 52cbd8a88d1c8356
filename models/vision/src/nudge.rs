//! Follows a camera that was nudged. A small turn of a camera shifts its whole picture.
//!
//! Otsu's threshold parts the plastic from its background, and the toolpath is slid over the plastic to where
//! it is hottest. That place is believed only if many positions read better there and few read worse, so a
//! view that is right stays as it is, whatever else in the picture is hot.

use layerloop_stats::quantile;

use crate::{Image, Spot};

/// So many positions stand for the toolpath, and fewer than the first tell nothing.
const POSITIONS: [usize; 2] = [16, 128];
/// With no sudden change, it looks for a slow one once in so many frames.
const LOOK_EVERY: u32 = 16;
/// The coarse search has at most so many steps each way.
const MOST_STEPS: i32 = 32;
/// A reading is better by the first share of the span if it has just fallen by as much, and otherwise by the
/// second: a layer may be a little cooler than those below it, but not by that.
const BETTER_SHARES: [f64; 2] = [0.025, 0.12];
/// This share of the positions must read better, and at most a third as many worse.
const GAINERS_SHARE: f64 = 0.08;
const ON_PLASTIC_SHARE: f64 = 0.6;
/// Each pixel of movement costs this share of the score, so that the view does not slide along a straight wall.
const COST_PER_PX: f64 = 0.001;
/// Places that score within this share of the best are averaged.
const PLATEAU: f64 = 0.04;
/// Two frames agree on a shift within this distance, and a shift smaller than it is none.
const AGREE_PX: f64 = 1.5;

/// What the process looks like, in the camera's counts.
#[derive(Clone, Copy, Debug)]
pub struct Levels {
    pub ambient: u16,
    /// Nothing cooler is taken for the top layer.
    pub warm: u16,
    /// Anything this hot is plastic.
    pub hot: u16,
    pub deposition: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Steady,
    /// The view seems to have moved, and the next frame will tell. This one should not be read.
    Unsure,
    Moved,
}

#[derive(Clone, Debug)]
pub struct Follower {
    levels: Levels,
    reach_px: i32,
    shift_px: [f64; 2],
    proposed_px: Option<[f64; 2]>,
    frames: u32,
}

type Pixel = [i32; 2];

/// A position's pixel in the calibrated view, and how far its window reaches.
type Window = (Pixel, i32);

fn whole(px: [f64; 2]) -> Pixel {
    px.map(|px| px.round().clamp(-1e6, 1e6) as i32)
}

fn plus(a: Pixel, b: Pixel) -> Pixel {
    [a[0] + b[0], a[1] + b[1]]
}

fn apart(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn square(centre: Pixel, steps: i32, step: i32) -> impl Iterator<Item = Pixel> {
    (-steps..=steps).flat_map(move |y| (-steps..=steps).map(move |x| plus(centre, [x * step, y * step])))
}

/// The hottest of a window's middle and four points on its rim.
fn peak(image: Image, (pixel, reach): Window, shift: Pixel) -> f64 {
    let points = [[0, 0], [reach, 0], [-reach, 0], [0, reach], [0, -reach]];
    points.iter().filter_map(|&point| image.at(plus(plus(pixel, shift), point))).max().map_or(0.0, f64::from)
}

impl Follower {
    /// It looks up to `reach_px` from the calibrated view.
    pub fn new(levels: Levels, reach_px: f64) -> Self {
        Self { levels, reach_px: reach_px.ceil() as i32, shift_px: [0.0; 2], proposed_px: None, frames: 0 }
    }

    /// From where the landmarks put things to where they now show.
    pub fn shift_px(&self) -> [f64; 2] {
        self.shift_px
    }

    /// `surface` is the plastic that lies open, in the calibrated view. `before` is the last frame that was not
    /// `Unsure`.
    pub fn follow(&mut self, surface: &[Spot], image: Image, before: Option<Image>) -> Verdict {
        let (proposed_px, shift) = (self.proposed_px.take(), whole(self.shift_px));
        let every = surface.len().div_ceil(POSITIONS[1]).max(1);
        let window = |spot: &Spot| (whole(spot.centre_px), (spot.radius_px as i32).clamp(1, 32));
        let windows = surface.iter().step_by(every).map(window);
        let windows: Vec<Window> = windows.filter(|window| image.at(window.0).is_some()).collect();
        if windows.len() < POSITIONS[0] || self.reach_px == 0 {
            return Verdict::Steady;
        }
        let span = f64::from(self.levels.deposition.saturating_sub(self.levels.ambient));
        let [little, much] = BETTER_SHARES.map(|share| share * span);
        let here: Vec<f64> = windows.iter().map(|&window| peak(image, window, shift)).collect();
        let fell =
            |(&window, now): (&Window, &f64)| before.is_some_and(|it| peak(it, window, shift) > now + little);
        let fallen: Vec<bool> = windows.iter().zip(&here).map(fell).collect();
        let enough = (GAINERS_SHARE * windows.len() as f64).max(4.0);
        let sudden = fallen.iter().filter(|fell| **fell).count() as f64 >= enough;
        self.frames = (self.frames + 1) % LOOK_EVERY;
        if !sudden && proposed_px.is_none() && self.frames != 0 {
            return Verdict::Steady;
        }

        let Some(plastic) = self.threshold(&windows, image) else { return Verdict::Steady };
        let Some(found_px) = self.search(&windows, image, plastic) else { return Verdict::Steady };
        let (mut better, mut worse, mut on_plastic) = (0.0, 0.0, 0.0);
        for ((&window, here), fell) in windows.iter().zip(here).zip(fallen) {
            let there = peak(image, window, whole(found_px));
            better += f64::from(there > plastic && there - here > if fell { little } else { much });
            worse += f64::from(here > plastic && here - there > much);
            on_plastic += f64::from(there > plastic);
        }
        if better < enough.max(3.0 * worse) || on_plastic < ON_PLASTIC_SHARE * windows.len() as f64 {
            return Verdict::Steady;
        }
        if proposed_px.is_none_or(|proposed_px| apart(proposed_px, found_px) > AGREE_PX) {
            self.proposed_px = Some(found_px);
            return Verdict::Unsure;
        }
        self.shift_px = if apart(found_px, [0.0; 2]) < AGREE_PX { [0.0; 2] } else { found_px };
        Verdict::Moved
    }

    /// The count above which a pixel is plastic, from the rows that the search can reach.
    fn threshold(&self, windows: &[Window], image: Image) -> Option<f64> {
        let rows = windows.iter().map(|window| window.0[1]);
        let first = (rows.clone().min()? - self.reach_px).max(0) as usize;
        let end = ((rows.max()? + self.reach_px + 1) as usize).min(image.height());
        let band = Image { counts: image.counts.get(first * image.width..end * image.width)?, ..image };
        let otsu = band.otsu([self.levels.ambient, self.levels.hot]).ok()?;
        Some(otsu.max(self.levels.warm.into()))
    }

    /// The shift that puts the most heat under the toolpath. None if no shift puts any there.
    fn search(&self, windows: &[Window], image: Image, plastic: f64) -> Option<[f64; 2]> {
        let floor = plastic as u16;
        let score = |shift: Pixel| {
            let counts = windows.iter().filter_map(|window| image.at(plus(window.0, shift)));
            let heat: u32 = counts.map(|count| u32::from(count.saturating_sub(floor))).sum();
            let moved_px = apart(shift.map(f64::from), self.shift_px);
            (shift, f64::from(heat) / (1.0 + COST_PER_PX * moved_px))
        };
        let higher = |a: &(Pixel, f64), b: &(Pixel, f64)| a.1.total_cmp(&b.1);
        let bead = quantile(&mut windows.iter().map(|window| window.1).collect::<Vec<_>>(), 0.5)?;
        let step = bead.max((self.reach_px + MOST_STEPS - 1) / MOST_STEPS);
        let (coarse, _) = square([0, 0], self.reach_px / step, step).map(score).max_by(higher)?;
        let (best, top) = square(coarse, step, 1).map(score).max_by(higher).filter(|best| best.1 > 0.0)?;
        let (mut sum_px, mut total) = ([0.0; 2], 0.0);
        for (shift, score) in square(best, 2 * bead, 1).map(score) {
            let weight = (score - (1.0 - PLATEAU) * top).max(0.0);
            sum_px = [0, 1].map(|axis| sum_px[axis] + weight * f64::from(shift[axis]));
            total += weight;
        }
        Some(sum_px.map(|sum| sum / total))
    }
}
