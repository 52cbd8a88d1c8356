//! The trainer writes PyTorch's own scores beside each net.

use layerloop_anomaly::{Kind, Net, NetFile};
use serde::Deserialize;

#[derive(Deserialize)]
struct Reference {
    version: u32,
    seed: i32,
    frames: Vec<Scores>,
}

#[derive(Deserialize)]
struct Scores {
    code: Vec<f32>,
    mean_squared_residual: f32,
}

/// The formula of models/trainer/export.py.
fn frame(seed: i32, number: i32) -> Vec<f32> {
    let pixel = |x: i32, y: i32| {
        let pool =
            2.0 * (-f64::from((x - 16).pow(2) + 2 * (y - 15).pow(2)) / f64::from(14 + 4 * number)).exp();
        let ripple = f64::from(seed * (x * x + 3 * y + number) % 31) / 1000.0;
        (pool + ripple).min(1.0) as f32
    };
    (0..32 * 32).map(|at| pixel(at % 32, at / 32)).collect()
}

#[test]
fn the_shipped_nets_score_as_they_did_in_pytorch() {
    for (kind, text) in [
        (Kind::Frame, include_str!("../../nets/frame.reference.json")),
        (Kind::Window, include_str!("../../nets/window.reference.json")),
    ] {
        let reference: Reference = serde_json::from_str(text).unwrap();
        assert_eq!((reference.version, reference.frames.len()), (1, 3));
        let mut net = Net::new(&NetFile::shipped(kind)).unwrap();
        for (number, expected) in (0..).zip(&reference.frames) {
            let frame = frame(reference.seed, number);
            net.run(&frame).unwrap();
            assert_eq!(net.code.len(), expected.code.len());
            for (ours, theirs) in net.code.iter().zip(&expected.code) {
                assert!((ours - theirs).abs() < 1e-4, "{kind:?}, frame {number}: {ours} against {theirs}");
            }
            let squares = frame.iter().zip(&net.reconstruction).map(|(seen, made)| (seen - made).powi(2));
            let ratio = squares.sum::<f32>() / frame.len() as f32 / expected.mean_squared_residual;
            assert!((ratio - 1.0).abs() < 1e-3, "{kind:?}, frame {number}: the residuals' ratio is {ratio}");
        }
    }
}
