//! The projection and the sliding window.
#![allow(clippy::unwrap_used)]

use layerloop_vision::{Landmark, NoiseLift, Projection, ProjectionError, Sampler, Spot, reduce};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A pinhole camera in front of the bed and above it, tilted down.
fn seen([x, y, z]: [f64; 3]) -> [f64; 2] {
    let (sin, cos) = 48f64.to_radians().sin_cos();
    let (x, y, z) = (x - 500.0, y + 1000.0, z - 1400.0);
    let depth = y * cos - z * sin;
    [160.0 + 420.0 * x / depth, 120.0 - 420.0 * (y * sin + z * cos) / depth]
}

const FOUR_LOW_TWO_HIGH: [[f64; 3]; 6] = [
    [0.0, 0.0, 0.0],
    [1000.0, 0.0, 0.0],
    [1000.0, 400.0, 0.0],
    [0.0, 400.0, 0.0],
    [0.0, 0.0, 300.0],
    [1000.0, 400.0, 300.0],
];

/// Pixels are given to a tenth, as in a machine file.
fn landmarks(points: &[[f64; 3]]) -> Vec<Landmark> {
    points.iter().map(|&mm| Landmark { mm, px: seen(mm).map(|px| (px * 10.0).round() / 10.0) }).collect()
}

fn distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

#[test]
fn six_landmarks_find_every_layer_even_above_the_highest() {
    let view = Projection::from_landmarks(&landmarks(&FOUR_LOW_TWO_HIGH)).unwrap();
    for z in [0.0, 150.0, 300.0, 600.0] {
        for [x, y] in [[0.0, 400.0], [500.0, 200.0], [1000.0, 0.0]] {
            let off_px = distance(view.pixel([x, y, z]).unwrap(), seen([x, y, z]));
            assert!(off_px < 0.6, "{off_px} px off at {x}, {y}, {z}");
        }
    }
    assert_eq!(view.pixel([500.0, -3000.0, 3000.0]), None);
}

#[test]
fn the_example_cell_is_seen_symmetrically_at_height() {
    let pixels = [[37.4, 167.8], [282.6, 167.8], [263.1, 103.9], [56.9, 103.9], [18.8, 113.1], [276.0, 51.0]];
    let marks: Vec<_> =
        FOUR_LOW_TWO_HIGH.into_iter().zip(pixels).map(|(mm, px)| Landmark { mm, px }).collect();
    let view = Projection::from_landmarks(&marks).unwrap();
    // That camera faces the middle of the bed, so the two corners without a landmark mirror those with one.
    assert!(distance(view.pixel([1000.0, 0.0, 300.0]).unwrap(), [320.0 - 18.8, 113.1]) < 0.3);
    assert!(distance(view.pixel([0.0, 400.0, 300.0]).unwrap(), [320.0 - 276.0, 51.0]) < 0.3);
    assert!((view.pixel([500.0, 200.0, 600.0]).unwrap()[0] - 160.0).abs() < 0.3);
    assert!((view.spot([500.0, 0.0, 0.0], 20.0).unwrap().radius_px - 2.45).abs() < 0.05);
}

#[test]
fn a_view_without_perspective_is_accepted() {
    let flat = |[x, y, z]: [f64; 3]| [10.0 + 0.2 * x, 200.0 - 0.2 * y - 0.1 * z];
    let marks = FOUR_LOW_TWO_HIGH.map(|mm| Landmark { mm, px: flat(mm) });
    let pixel = Projection::from_landmarks(&marks).unwrap().pixel([300.0, 100.0, 500.0]).unwrap();
    assert!(distance(pixel, flat([300.0, 100.0, 500.0])) < 1e-6);
}

#[test]
fn landmarks_that_cannot_fix_the_view_are_refused_with_the_cause() {
    let error = |marks: &[Landmark]| Projection::from_landmarks(marks).unwrap_err();
    let good = landmarks(&FOUR_LOW_TWO_HIGH);
    assert_eq!(error(&[]), ProjectionError::TooFew(0));
    assert_eq!(error(&[&good[..5], &good[..1]].concat()), ProjectionError::TooFew(5));
    let on_bed = landmarks(&[[300.0, 100.0, 0.0], [700.0, 350.0, 0.0]]);
    assert_eq!(error(&[&good[..4], &on_bed].concat()), ProjectionError::Coplanar);
    assert_eq!(error(&[&good[..5], &on_bed].concat()), ProjectionError::Coplanar);
    assert_eq!(
        error(&FOUR_LOW_TWO_HIGH.map(|mm| Landmark { mm, px: [5.0, 5.0] })),
        ProjectionError::Degenerate
    );
    let mut broken = good;
    broken[2].px[0] = f64::NAN;
    assert_eq!(error(&broken), ProjectionError::NotFinite(2));
}

#[test]
fn a_mistyped_landmark_is_named() {
    let more = [[1000.0, 0.0, 300.0], [0.0, 400.0, 300.0], [400.0, 250.0, 120.0]];
    for wrong in 0..9 {
        let mut marks = landmarks(&[&FOUR_LOW_TWO_HIGH[..], &more].concat());
        marks[wrong].px[1] += 30.0;
        let error = Projection::from_landmarks(&marks).unwrap_err();
        assert!(matches!(error, ProjectionError::BadFit { index, .. } if index == wrong), "{wrong}: {error}");
    }
}

#[test]
fn a_window_reads_the_hottest_pixel_of_its_circle_and_no_other() {
    let (width, height) = (12, 9);
    for centre_px in [[5.3, 4.6], [0.0, 0.0], [11.4, 8.4], [-0.4, 3.0]] {
        let sampler = Sampler::new(width, height, [Some(Spot { centre_px, radius_px: 2.5 })]);
        for hot in 0..width * height {
            let mut counts = vec![1; width * height];
            counts[hot] = 9;
            let inside = distance([(hot % width) as f64, (hot / width) as f64], centre_px) <= 2.5;
            assert_eq!(sampler.read(0, &counts).map(|peak| peak.count), Some(if inside { 9 } else { 1 }));
        }
    }
}

#[test]
fn positions_outside_the_image_and_frames_of_another_size_give_no_reading() {
    let spot = |x| Some(Spot { centre_px: [x, 1.0], radius_px: 0.01 });
    let sampler = Sampler::new(4, 4, [spot(1.5), spot(4.0), spot(f64::NAN), None]);
    let readings: Vec<_> =
        (0..5).map(|position| sampler.read(position, &[7; 16]).map(|peak| peak.count)).collect();
    assert_eq!(readings, [Some(7), None, None, None, None]);
    assert_eq!(sampler.read(0, &[7; 15]), None);
}

#[test]
fn the_lift_that_noise_gives_a_maximum_is_measured_and_taken_off() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let sampler = Sampler::new(9, 9, [Some(Spot { centre_px: [4.0, 4.0], radius_px: 2.5 })]);
    let (mut lift, mut before, mut sum) = (NoiseLift::new(2000.0), None, 0.0);
    for _ in 0..2000 {
        let bead = |pixel: usize| if (27..54).contains(&pixel) { 40_000 } else { 30_000 };
        let counts: Vec<u16> =
            (0..81).map(|pixel| bead(pixel) - 400 + random.random_range(0..=800)).collect();
        let peak = sampler.read(0, &counts).unwrap();
        before.replace(peak).into_iter().for_each(|before| lift.observe(before, peak, &counts));
        sum += f64::from(peak.count);
    }
    assert!(sum / 2000.0 > 40_300.0);
    assert!((sum / 2000.0 - lift.counts() - 40_000.0).abs() < 20.0);
}

#[test]
fn a_reduced_frame_keeps_a_single_hot_pixel() {
    let mut counts = vec![1; 640 * 512];
    counts[511 * 640 + 639] = 9;
    let small = reduce(&counts, 640, [160, 120]);
    assert_eq!((small.width, small.height, small.counts.len()), (128, 103, 128 * 103));
    assert_eq!(small.counts.last(), Some(&9));
    assert_eq!(reduce(&[40_860, 40_870], 2, [2, 2]).celsius(0.01), [135, 136]);
}
