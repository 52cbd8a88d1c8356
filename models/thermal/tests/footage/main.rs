//! The reader of frames, on files made here and on real ones.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod fff;
mod flir;
mod pictures;
mod samples;

use layerloop_thermal::{Footage, Scene, Shot, ZERO_CELSIUS_K};

fn read(bytes: Vec<u8>) -> Result<Vec<Shot>, String> {
    Footage::from_bytes(bytes, None).and_then(Iterator::collect).map_err(|error| error.to_string())
}

fn celsius(shot: &Shot, scene: Scene) -> Vec<f64> {
    let kelvins = shot.calibration().unwrap().kelvins(&scene);
    shot.counts.iter().map(|&count| kelvins[usize::from(count)] - ZERO_CELSIUS_K).collect()
}
