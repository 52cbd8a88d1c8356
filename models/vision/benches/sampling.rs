//! The time to read 1,000 positions from a 640 × 512 frame.

use std::hint::black_box;
use std::time::Instant;

use layerloop_vision::{Sampler, Spot};

const WIDTH: usize = 640;
const HEIGHT: usize = 512;

fn best_ms(mut work: impl FnMut() -> u64) -> f64 {
    let rounds = (0..200).map(|_| {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64() * 1e3
    });
    rounds.fold(f64::INFINITY, f64::min)
}

/// Tests each pixel of the circle's bounding box, in every frame.
fn plain(spot: &Spot, counts: &[u16]) -> u16 {
    let Spot { centre_px: [x, y], radius_px } = *spot;
    let mut hottest = 0;
    for row in (y - radius_px) as usize..=(y + radius_px) as usize {
        for column in (x - radius_px) as usize..=(x + radius_px) as usize {
            if (column as f64 - x).powi(2) + (row as f64 - y).powi(2) <= radius_px * radius_px {
                hottest = hottest.max(counts[row * WIDTH + column]);
            }
        }
    }
    hottest
}

fn main() {
    let counts: Vec<u16> = (0..WIDTH * HEIGHT).map(|pixel| (pixel * 40_503 % 65_521) as u16).collect();
    for bead_px in [10.0, 24.0] {
        let spots: Vec<_> = (0..1000)
            .map(|position| (f64::from(position) * std::f64::consts::TAU / 1000.0).sin_cos())
            .map(|(sin, cos)| Spot {
                centre_px: [320.0 + 280.0 * cos, 256.0 + 200.0 * sin],
                radius_px: bead_px / 2.0,
            })
            .collect();
        let sampler = Sampler::new(WIDTH, HEIGHT, spots.iter().copied().map(Some));
        let ours = || {
            (0..1000)
                .filter_map(|position| sampler.read(position, black_box(&counts)))
                .map(|peak| u64::from(peak.count))
                .sum()
        };
        let peer = || spots.iter().map(|spot| u64::from(plain(spot, black_box(&counts)))).sum();
        assert_eq!(ours(), peer());
        println!(
            "Sample 1,000 positions, 640 × 512, bead {bead_px} px | {:.3} ms | A distance test per pixel | {:.3} ms",
            best_ms(ours),
            best_ms(peer)
        );
    }
}
