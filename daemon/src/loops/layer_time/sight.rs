//! One layer in one camera's picture.

use layerloop_drivers::Frame;
use layerloop_toolpath::Position;
use layerloop_vision::{NoiseLift, Peak, Sampler, Spot};

use super::Settings;
use super::settings::Optics;

#[derive(Clone, Copy, Debug)]
pub struct Glimpse {
    pub celsius: f64,
    /// It is at least that hot.
    pub clipped: bool,
    /// The position was laid, and not yet covered.
    pub exposed: bool,
    peak: Peak,
}

pub struct Sight {
    /// Where the landmarks put the positions.
    pub spots: Vec<Option<Spot>>,
    pub shift_px: [f64; 2],
    pub sampler: Sampler,
    /// From the last frame; none for a position that is outside it or behind the head.
    pub glimpses: Vec<Option<Glimpse>>,
    /// Until when those speak for the present.
    pub current_until_s: f64,
    /// When each position last showed warm plastic.
    pub warm_s: Vec<f64>,
    /// When each was last clipped.
    pub clipped_s: Vec<f64>,
}

fn sampler(spots: &[Option<Spot>], [dx, dy]: [f64; 2], optics: &Optics) -> Sampler {
    let shifted = |spot: Spot| Spot { centre_px: [spot.centre_px[0] + dx, spot.centre_px[1] + dy], ..spot };
    Sampler::new(optics.size_px[0], optics.size_px[1], spots.iter().map(|spot| spot.map(shifted)))
}

impl Sight {
    pub fn new(positions: &[Position], width_mm: f64, optics: &Optics, shift_px: [f64; 2]) -> Self {
        let spots: Vec<_> = positions.iter().map(|at| optics.projection.spot(at.mm, width_mm)).collect();
        Self {
            sampler: sampler(&spots, shift_px, optics),
            glimpses: vec![None; spots.len()],
            current_until_s: f64::NEG_INFINITY,
            warm_s: vec![f64::NEG_INFINITY; spots.len()],
            clipped_s: vec![f64::NEG_INFINITY; spots.len()],
            spots,
            shift_px,
        }
    }

    pub fn shift(&mut self, shift_px: [f64; 2], optics: &Optics) {
        (self.shift_px, self.sampler) = (shift_px, sampler(&self.spots, shift_px, optics));
        self.glimpses.fill(None);
    }

    /// Of a position that lies open.
    pub fn reading(&self, index: usize) -> Option<Glimpse> {
        self.glimpses[index].filter(|glimpse| glimpse.exposed)
    }

    pub fn read(
        &mut self,
        frame: &Frame,
        head: Option<Spot>,
        exposed: impl Fn(usize) -> bool,
        lift: &mut NoiseLift,
        settings: &Settings,
    ) {
        let lift_k = lift.counts() * frame.kelvin_per_count.unwrap_or(0.0);
        for index in 0..self.spots.len() {
            let before = self.glimpses[index].take().filter(|before| before.exposed && !before.clipped);
            if !matches!((&self.spots[index], &head), (Some(spot), Some(head)) if spot.touches(head))
                && let Some(peak) = self.sampler.read(index, &frame.counts)
                && let Some(peak_c) = frame.celsius(peak.count)
            {
                let (clipped, exposed) = (peak.count >= frame.clip_count, exposed(index));
                if let Some(before) = before.filter(|_| exposed && !clipped)
                    && peak_c > settings.target.window_c[0]
                {
                    lift.observe(before.peak, peak, &frame.counts);
                }
                if peak_c > settings.warm_c() {
                    self.warm_s[index] = frame.at_s;
                }
                if clipped {
                    self.clipped_s[index] = frame.at_s;
                }
                let celsius = if clipped { peak_c } else { peak_c - lift_k };
                self.glimpses[index] = Some(Glimpse { celsius, clipped, exposed, peak });
            }
        }
    }
}

/// The camera that sees a position best, and its reading: of those with a clear view, the one in which the bead is
/// largest. Whatever hides a bead is cooler, so a view is clear if it is within `margin_k` of the hottest.
pub fn best(sights: &[Sight], index: usize, at_s: f64, margin_k: f64) -> Option<(usize, f64)> {
    let current = sights.iter().enumerate().filter(|(_, sight)| at_s <= sight.current_until_s);
    let offers =
        current.filter_map(|(slot, sight)| Some((slot, sight.glimpses[index]?, sight.spots[index]?)));
    let hottest_c = offers.clone().map(|(_, glimpse, _)| glimpse.celsius).reduce(f64::max)?;
    let clear = offers.filter(|(_, glimpse, _)| !glimpse.clipped && glimpse.celsius >= hottest_c - margin_k);
    let (slot, glimpse, _) = clear.max_by(|a, b| a.2.radius_px.total_cmp(&b.2.radius_px))?;
    Some((slot, glimpse.celsius))
}
