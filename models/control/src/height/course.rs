//! The places along one layer's beads, and the filters that run along them.

use std::f64::consts::TAU;

use crate::learning::smooth;

/// Places of equal length, in the order in which they are laid.
#[derive(Clone, Debug, PartialEq)]
pub struct Course {
    pub spacing_mm: f64,
    /// For each place, whether its bead runs on from the place before.
    pub joined: Vec<bool>,
    /// The job's layer height, which is what the job's own feed is taken to add.
    pub layer_mm: f64,
    pub speed_mm_s: f64,
}

impl Course {
    /// The length of bead laid at each place's middle.
    pub fn distances_mm(&self) -> impl Iterator<Item = f64> + '_ {
        (0..self.joined.len()).map(|place| (place as f64 + 0.5) * self.spacing_mm)
    }

    fn runs_into(&self, place: usize) -> bool {
        place > 0 && self.joined.get(place) == Some(&true)
    }

    /// A zero-phase low-pass filter that halves a wave of `wavelength_mm`. A penalty on curvature has the response
    /// 1 / (1 + (ω/ω₀)⁴) of a second-order Butterworth filter run both ways, with no transient at a bead's ends.
    pub(super) fn smoothed(&self, values: &[f64], wavelength_mm: f64) -> Vec<f64> {
        let places = (wavelength_mm / (TAU * self.spacing_mm)).min(1e3);
        let mut smoothed = Vec::with_capacity(values.len());
        for bead in self.joined.chunk_by(|_, joined| *joined) {
            let first = smoothed.len();
            smoothed.extend(smooth(&values[first..first + bead.len()], places));
        }
        smoothed
    }

    /// What a bead makes of a feed that it follows with a first-order lag.
    pub(super) fn lagged(&self, feed: &[f64], lag_s: f64) -> Vec<f64> {
        let places = self.lag_places(lag_s);
        let mut bead = feed.to_vec();
        for place in (0..bead.len()).filter(|place| self.runs_into(*place)) {
            bead[place] = (feed[place] + places * bead[place - 1]) / (1.0 + places);
        }
        bead
    }

    /// The feed that gives this bead: the inverse of `lagged`.
    pub(super) fn led(&self, bead: &[f64], lag_s: f64) -> Vec<f64> {
        let rise = |place: usize| if self.runs_into(place) { bead[place] - bead[place - 1] } else { 0.0 };
        (0..bead.len()).map(|place| bead[place] + self.lag_places(lag_s) * rise(place)).collect()
    }

    fn lag_places(&self, lag_s: f64) -> f64 {
        lag_s * self.speed_mm_s / self.spacing_mm
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn course(joined: Vec<bool>) -> Course {
        Course { spacing_mm: 0.25, joined, layer_mm: 1.0, speed_mm_s: 10.0 }
    }

    #[test]
    fn a_wave_at_the_cut_off_is_halved_and_stays_where_it_is() {
        let course = course(vec![true; 800]);
        let wave: Vec<f64> = course.distances_mm().map(|mm| (TAU * mm / 10.0).sin()).collect();
        let smoothed = course.smoothed(&wave, 10.0);
        assert!((200..600).all(|place| (smoothed[place] - 0.5 * wave[place]).abs() < 0.005));
    }

    #[test]
    fn nothing_leaks_from_one_bead_into_the_next() {
        let course = course((0..40).map(|place| place != 20).collect());
        let step: Vec<f64> = (0..40).map(|place| f64::from(place / 20)).collect();
        for passed in [course.smoothed(&step, 10.0), course.lagged(&step, 0.3), course.led(&step, 0.3)] {
            assert!(passed.iter().zip(&step).all(|(passed, step)| (passed - step).abs() < 1e-8));
        }
    }
}
