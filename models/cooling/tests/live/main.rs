//! The live model on simulated walls, judged by their truth.
#![allow(clippy::unwrap_used)]

mod mistakes;
mod wall;

use wall::{Built, Physics, Shown, Wall};

const ALL_PHYSICS: [Physics; 4] =
    [Physics::Exponential(40.0), Physics::Exponential(124.4), Physics::TwoLosses, Physics::Diffusion];

/// Builds the wall with each physics, and asserts that every layer, the first included, is well timed.
fn assert_controlled(name: &str, wall: Wall) -> Vec<f64> {
    let run = |physics| {
        let builds: Vec<Built> =
            (0..wall.seeds).map(|seed| Wall { physics, ..wall.clone() }.build(seed)).collect();
        let layers = || builds.iter().flat_map(|built| &built.layers);
        let mean = |of: fn(&wall::Landed) -> f64| layers().map(of).sum::<f64>() / layers().count() as f64;
        let inside = mean(|layer| layer.inside);
        let excess_k =
            mean(|layer| layer.rms_k.powi(2)).sqrt() - mean(|layer| layer.oracle_rms_k.powi(2)).sqrt();
        let worst_k = layers().map(|layer| layer.rms_k - layer.oracle_rms_k).fold(0.0, f64::max);
        let sum = |of: fn(&Built) -> u32| f64::from(builds.iter().map(of).sum::<u32>());
        let coverage = sum(|built| built.covered) / sum(|built| built.checked);
        let unplanned = layers().filter(|layer| !layer.planned).count();
        println!(
            "{name}, {physics:?} (simulated): {:.1} % inside, {excess_k:.2} K over the oracle, worst layer \
             {worst_k:.2} K, coverage {:.1} %, {unplanned} unplanned",
            100.0 * inside,
            100.0 * coverage
        );
        (inside >= 0.99 && excess_k < 1.0 && worst_k < 3.0 && unplanned == 0, coverage)
    };
    let results = ALL_PHYSICS.map(run);
    assert!(results.iter().all(|result| result.0), "{name} is not well controlled");
    results.map(|result| result.1).into()
}

#[test]
fn a_part_is_controlled_with_honest_intervals_at_any_time_scale() {
    for (cooling_s, frames_per_cooling) in [(3.0, 30.0), (300.0, 300.0)] {
        // The positions of a build err together, so one seed's coverage scatters by a point or so.
        let wall = Wall { cooling_s, frames_per_cooling, layers: 16, seeds: 4, ..Wall::default() };
        for coverage in assert_controlled(&format!("{cooling_s} s"), wall) {
            assert!((0.92..=0.98).contains(&coverage), "coverage {coverage}");
        }
    }
}

#[test]
fn a_camera_without_noise_or_with_much_serves_as_well() {
    for noise_k in [0.0, 0.3, 3.0] {
        for coverage in assert_controlled(&format!("noise {noise_k} K"), Wall { noise_k, ..Wall::default() })
        {
            assert!(coverage > 0.9, "coverage {coverage}");
        }
    }
}

#[test]
fn a_large_head_parked_over_the_bead_is_not_taken_for_it_whether_cold_or_hot() {
    for head_c in [30.0, 80.0, 130.0, 160.0, 180.0, 240.0, 290.0] {
        for laying in [0.08, 0.6] {
            let wall = Wall { head: Some((head_c, 0.17)), laying, layers: 5, ..Wall::default() };
            assert_controlled(&format!("head at {head_c}, laying {laying}"), wall);
        }
    }
}

#[test]
fn laying_may_take_most_of_the_layer_time_on_a_machine_that_keeps_its_own_time() {
    for timing_error in [0.0, 0.08] {
        let wall = Wall { laying: 0.75, timing_error, frames_per_cooling: 30.0, ..Wall::default() };
        assert_controlled(&format!("slow laying, timing error {timing_error}"), wall);
    }
}

#[test]
fn two_rogue_positions_do_not_decide_the_layer_time() {
    for wrong_k in [-35.0, 35.0] {
        assert_controlled("rogues", Wall { rogues: vec![(20, wrong_k), (71, wrong_k)], ..Wall::default() });
    }
}

#[test]
fn a_few_positions_that_no_time_can_save_do_not_drag_the_rest_out_of_the_window() {
    let rogues = (116..120).map(|position| (position, 50.0)).collect();
    let built = Wall { rogues, head: None, ..Wall::default() }.build(0);
    for layer in &built.layers {
        assert!(layer.inside == 1.0 && layer.rms_k < layer.oracle_rms_k + 1.5, "{layer:?}");
    }
}

#[test]
fn a_layer_that_shows_all_at_once_is_timed_by_what_the_camera_shows() {
    for shown in [Shown::AtLayerStart, Shown::AtLayerEnd] {
        let wall =
            Wall { shown, laying: 0.4, head: None, frames_per_cooling: 45.0, layers: 6, ..Wall::default() };
        assert_controlled(&format!("{shown:?}"), wall);
    }
}

#[test]
fn a_spell_without_frames_is_bridged() {
    assert_controlled("dark", Wall { dark_layers: 4.4..5.5, ..Wall::default() });
}

#[test]
fn slow_corners_are_waited_for_however_much_time_is_worth() {
    let built = Wall { time_weight: 1e4, head: None, ..Wall::default() }.build(0);
    for layer in &built.layers[2..] {
        assert!((145.0..=150.0).contains(&layer.hottest_c), "{layer:?}");
    }
}
