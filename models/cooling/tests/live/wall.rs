//! A simulated closed wall with a choice of physics and of things in the camera's way, built under control.

use std::ops::Range;

use layerloop_cooling::{Material, Part, Start, Target};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const POSITIONS: usize = 120;

#[derive(Clone, Copy, Debug)]
pub enum Physics {
    /// The paper's curve, with this asymptote.
    Exponential(f64),
    /// A quick loss to the layer below and a slow one to the air.
    TwoLosses,
    /// Diffusion into a thick body: infinitely steep at first.
    Diffusion,
}

/// When the camera shows a position hot.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shown {
    AsLaid,
    AtLayerStart,
    AtLayerEnd,
}

#[derive(Clone, Debug)]
pub struct Wall {
    pub physics: Physics,
    /// About the layer time.
    pub cooling_s: f64,
    pub frames_per_cooling: f64,
    /// The laying time, as a share of `cooling_s`.
    pub laying: f64,
    pub noise_k: f64,
    /// How much more slowly the four corners cool.
    pub corner_lag: f64,
    /// The head's temperature, and the share of the wall that it hides on each side of itself.
    pub head: Option<(f64, f64)>,
    /// The machine's real timing departs from the model's by up to this share of the laying time.
    pub timing_error: f64,
    pub shown: Shown,
    /// Positions that read this much too hot.
    pub rogues: Vec<(usize, f64)>,
    /// No frames arrive in this span of layers.
    pub dark_layers: Range<f64>,
    pub time_weight: f64,
    pub layers: u32,
    /// How many builds a test judges together.
    pub seeds: u64,
}

impl Default for Wall {
    fn default() -> Self {
        Self {
            physics: Physics::TwoLosses,
            cooling_s: 3.0,
            frames_per_cooling: 90.0,
            laying: 0.3,
            noise_k: 1.0,
            corner_lag: 0.15,
            head: Some((45.0, 0.03)),
            timing_error: 0.0,
            shown: Shown::AsLaid,
            rogues: Vec::new(),
            dark_layers: 0.0..0.0,
            time_weight: 0.0,
            layers: 10,
            seeds: 2,
        }
    }
}

/// One layer by the truth, as the next one found it.
#[derive(Debug)]
pub struct Landed {
    pub planned: bool,
    pub inside: f64,
    pub hottest_c: f64,
    pub rms_k: f64,
    pub oracle_rms_k: f64,
}

#[derive(Debug, Default)]
pub struct Built {
    pub layers: Vec<Landed>,
    /// Clear readings taken half a layer after a forecast, and those inside its 95 % interval.
    pub checked: u32,
    pub covered: u32,
}

impl Wall {
    fn along(position: usize) -> f64 {
        (position as f64 + 0.5) / POSITIONS as f64
    }

    fn celsius(&self, pace: f64, position: usize, age_s: f64) -> f64 {
        let from_corner = ((Self::along(position) * 4.0 + 0.5).fract() - 0.5) / 0.08;
        let x =
            pace * age_s.max(0.0) / self.cooling_s / (1.0 + self.corner_lag * (-from_corner.powi(2)).exp());
        match self.physics {
            Physics::Exponential(end_c) => {
                end_c + (260.0 - end_c) * (-x * ((260.0 - end_c) / (135.0 - end_c).max(8.0)).ln()).exp()
            }
            Physics::TwoLosses => 30.0 + 60.0 * (-x * 7.0).exp() + 170.0 * (-x * 0.48).exp(),
            Physics::Diffusion => 24.0 + 236.0 * (-0.3 * x).exp() / (1.0 + 0.58 * x.sqrt()),
        }
    }

    fn expected_s(&self, position: usize) -> f64 {
        Self::along(position) * self.laying * self.cooling_s
    }

    fn real_s(&self, position: usize) -> f64 {
        let turn = Self::along(position) * std::f64::consts::TAU;
        let laying_s = self.laying * self.cooling_s;
        match self.shown {
            Shown::AsLaid => self.expected_s(position) + self.timing_error * laying_s * turn.sin(),
            Shown::AtLayerStart => 0.0,
            Shown::AtLayerEnd => laying_s,
        }
    }

    /// Whether the head hides a position, at a time since the layer began. It waits where the wall closes.
    fn hidden(&self, position: usize, since_s: f64) -> Option<f64> {
        let head = (0..POSITIONS).rfind(|&laid| self.real_s(laid) <= since_s).unwrap_or(0);
        let apart = (Self::along(head) - Self::along(position)).abs();
        self.head.filter(|&(_, reach)| apart.min(1.0 - apart) < reach).map(|(head_c, _)| head_c)
    }

    pub fn build(&self, seed: u64) -> Built {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let drift = random.random_range(0.3..0.5) * if seed.is_multiple_of(2) { 1.0 } else { -0.7 };
        let target = Target {
            best_c: 135.0,
            window_c: [120.0, 150.0],
            confidence: 0.95,
            time_weight: self.time_weight,
            max_layer_time_s: 900.0,
        };
        let mut part = Part::new(Material { deposition_c: 260.0, ambient_c: 24.0 }, target);
        let lands_after_s: Vec<_> = (0..POSITIONS).map(|position| Some(self.expected_s(position))).collect();
        let (laying_s, frame_s) = (self.laying * self.cooling_s, self.cooling_s / self.frames_per_cooling);
        let mut built = Built::default();
        let (mut now_s, mut began_s, mut below) = (1000.0, 1000.0, None::<(f64, f64)>);

        for layer in 1..=self.layers {
            let progress = f64::from(layer) / f64::from(self.layers.max(10));
            let on_bed = if layer == 1 { 1.25 } else { 1.0 };
            let pace = on_bed * (1.0 + drift * progress) * random.random_range(0.99..1.01);
            let times_s = || (0..POSITIONS).map(|position| began_s + self.expected_s(position));
            part.begin_layer(layer, (0..POSITIONS).map(|position| [position as f64 * 10.0, 0.0]), 20.0);
            part.top().unwrap().set_laid(times_s());
            part.below().into_iter().for_each(|surface| surface.set_covered(times_s()));

            let (mut start, mut early, mut refitted_s) = (None::<Start>, None, began_s);
            let start_s = loop {
                let sure_s = start.as_ref().filter(|start| start.sure).map(|start| start.start_s);
                let due_s = sure_s.unwrap_or(began_s + 3.0 * self.cooling_s).max(began_s + laying_s);
                if due_s <= now_s + frame_s {
                    break due_s.max(now_s);
                }
                now_s += frame_s;
                let since_s = now_s - began_s;
                if self.dark_layers.contains(&(f64::from(layer) + since_s / self.cooling_s)) {
                    continue;
                }
                for position in 0..POSITIONS {
                    let age_s = since_s - self.real_s(position);
                    let under =
                        |(then_s, pace)| self.celsius(pace, position, now_s - then_s - self.real_s(position));
                    let bead_c = if age_s < 0.0 {
                        below.map_or(24.0, under)
                    } else {
                        self.celsius(pace, position, age_s)
                    };
                    let wrong_k: f64 =
                        self.rogues.iter().filter(|rogue| rogue.0 == position).map(|rogue| rogue.1).sum();
                    let hidden = self.hidden(position, since_s);
                    let reading_c = hidden.unwrap_or(bead_c + wrong_k)
                        + self.noise_k * random.sample::<f64, _>(StandardNormal);
                    part.top().unwrap().record(position, now_s, reading_c);
                    part.below().into_iter().for_each(|surface| surface.record(position, now_s, reading_c));

                    if let Some((made_s, forecast)) = &early
                        && now_s > made_s + 0.4 * self.cooling_s / pace
                        && hidden.is_none()
                        && age_s > 0.0
                    {
                        let forecast: &std::sync::Arc<layerloop_cooling::Forecast> = forecast;
                        if let Some(estimate) =
                            forecast.estimate(position, now_s - forecast.laid_s(position).unwrap())
                        {
                            built.checked += 1;
                            built.covered +=
                                u32::from((reading_c - estimate.celsius).abs() <= 1.96 * estimate.sd_k);
                        }
                    }
                }
                if since_s > laying_s {
                    part.finish_below();
                }
                if now_s > refitted_s + 0.04 * self.cooling_s {
                    refitted_s = now_s;
                    let forecast = part.forecast(now_s);
                    start =
                        forecast.as_ref().and_then(|it| it.plan(began_s, began_s + laying_s, &lands_after_s));
                    if early.is_none() && since_s >= 0.5 * self.cooling_s / pace {
                        early = forecast.map(|forecast| (now_s, forecast));
                    }
                }
            };
            built.layers.push(self.judge(pace, start_s - began_s, start.is_some_and(|start| start.sure)));
            (below, began_s) = (Some((began_s, pace)), start_s);
        }
        built
    }

    fn judge(&self, pace: f64, layer_time_s: f64, planned: bool) -> Landed {
        // The nozzle comes back to the middle of a layer shown at its end half a laying time before it shows.
        let early_s = if self.shown == Shown::AtLayerEnd { 0.5 * self.laying * self.cooling_s } else { 0.0 };
        let surface =
            |time_s: f64| (0..POSITIONS).map(move |position| self.celsius(pace, position, time_s - early_s));
        let rms_k =
            |time_s| (surface(time_s).map(|c| (c - 135.0).powi(2)).sum::<f64>() / POSITIONS as f64).sqrt();
        let times_s = (0..600).map(|step| self.cooling_s * (self.laying + f64::from(step) / 200.0));
        Landed {
            planned,
            inside: surface(layer_time_s).filter(|c| (120.0..=150.0).contains(c)).count() as f64
                / POSITIONS as f64,
            hottest_c: surface(layer_time_s).fold(0.0, f64::max),
            rms_k: rms_k(layer_time_s),
            oracle_rms_k: times_s.map(rms_k).fold(f64::INFINITY, f64::min),
        }
    }
}
