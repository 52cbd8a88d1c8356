//! What the twin costs, since the test suite runs it through dozens of builds.

use std::{hint::black_box, time::Instant};

use layerloop_twins::large_format::{Cell, Scenario};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

fn median_ms(mut work: impl FnMut()) -> f64 {
    let mut rounds: Vec<f64> = (0..2000)
        .map(|_| {
            let start = Instant::now();
            work();
            start.elapsed().as_secs_f64() * 1000.0
        })
        .collect();
    rounds.sort_by(f64::total_cmp);
    rounds[rounds.len() / 2]
}

fn main() {
    let scenario = Scenario::new(0, 100.0);
    let mut cell = Cell::new(&scenario);
    cell.receive(scenario.job().replace(";LAYER_CHANGE", "G4 S70").as_bytes(), 0.0);
    let mut now_s = 0.0;
    let ours_ms = median_ms(|| {
        now_s += scenario.frame_period_s();
        black_box((cell.advance(now_s), cell.frame(now_s)));
    });
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let noise_ms = median_ms(|| {
        black_box((0..320 * 240).map(|_| random.sample(StandardNormal)).collect::<Vec<f32>>());
    });
    println!(
        "A frame of the large-format twin, physics included | {ours_ms:.3} ms | Fresh noise alone | {noise_ms:.3} ms"
    );
}
