//! The time for a new plan: 1,000 positions refitted from their readings, and the layer time chosen.
#![allow(clippy::unwrap_used)]

use std::hint::black_box;
use std::time::Instant;

use layerloop_cooling::{Material, Part, Target};
use nalgebra::{Matrix3, Vector3};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const POSITIONS: usize = 1000;
const LAYER_TIME_S: f64 = 240.0;
/// One a second. The model keeps the most of them just before it thins them, as here.
const READINGS: u32 = 190;

fn best_ms(mut work: impl FnMut() -> f64) -> (f64, f64) {
    let rounds = (0..40).map(|_| {
        let start = Instant::now();
        let layer_time_s = black_box(work());
        (start.elapsed().as_secs_f64() * 1e3, layer_time_s)
    });
    rounds.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
}

/// Least squares on every reading of each position alone, then a search of each second. It has no outlier
/// rejection, prior or interval.
fn plain(readings: &[Vec<[f64; 2]>]) -> f64 {
    let fit = |readings: &Vec<[f64; 2]>| {
        (0..5).fold(Vector3::new(260.0, 80.0, 0.008), |at: Vector3<f64>, _| {
            let (mut normal, mut pull) = (Matrix3::zeros(), Vector3::zeros());
            for &[age_s, celsius] in readings {
                let left = (-at.z * age_s).exp();
                let gradient = Vector3::new(left, 1.0 - left, -age_s * (at.x - at.y) * left);
                normal += gradient * gradient.transpose();
                pull += gradient * (celsius - at.y - (at.x - at.y) * left);
            }
            at + normal.try_inverse().unwrap() * pull
        })
    };
    let curves: Vec<_> = readings.iter().map(fit).collect();
    let cost = |age_s: f64| {
        curves.iter().map(|at| (at.y + (at.x - at.y) * (-at.z * age_s).exp() - 135.0).powi(2)).sum()
    };
    (0..900)
        .map(f64::from)
        .map(|age_s| (cost(age_s), age_s))
        .min_by(|a: &(f64, f64), b| a.0.total_cmp(&b.0))
        .unwrap()
        .1
}

fn main() {
    let target = Target {
        best_c: 135.0,
        window_c: [120.0, 150.0],
        confidence: 0.95,
        time_weight: 0.0,
        max_layer_time_s: 900.0,
    };
    let mut part = Part::new(Material { deposition_c: 260.0, ambient_c: 24.0 }, target);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let lands_after_s = vec![Some(0.0); POSITIONS];
    for layer in 1..=6 {
        let began_s = f64::from(layer) * LAYER_TIME_S;
        part.begin_layer(layer, (0..POSITIONS).map(|position| [position as f64 * 10.0, 0.0]), 20.0);
        part.finish_below();
        let surface = part.top().unwrap();
        surface.set_laid([began_s; POSITIONS]);
        let mut readings = vec![Vec::new(); POSITIONS];
        for age_s in (1..=READINGS).map(f64::from) {
            for (position, readings) in readings.iter_mut().enumerate() {
                let phase = age_s / LAYER_TIME_S * (1.0 + 0.1 * (position as f64 / 40.0).sin());
                let noise_k: f64 = random.sample(StandardNormal);
                let celsius = 30.0 + 60.0 * (-7.0 * phase).exp() + 170.0 * (-0.48 * phase).exp() + noise_k;
                surface.record(position, began_s + age_s, celsius);
                readings.push([age_s, celsius]);
            }
        }
        if layer == 1 || layer == 6 {
            let (ours_ms, ours_s) = best_ms(|| {
                let forecast = part.forecast(began_s + f64::from(READINGS)).unwrap();
                forecast.plan(began_s, began_s, &lands_after_s).unwrap().start_s - began_s
            });
            let (peer_ms, peer_s) = best_ms(|| plain(black_box(&readings)));
            println!(
                "Refit and plan 1,000 positions, layer {layer} | {ours_ms:.1} ms, {ours_s:.0} s | \
                 Least squares per position and a scan | {peer_ms:.1} ms, {peer_s:.0} s"
            );
        }
    }
}
