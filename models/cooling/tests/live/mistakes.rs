//! A plan stays sane when the model has been misled.

use layerloop_cooling::{Material, Part, Start, Target};

const POSITIONS: usize = 40;
const FRAME_S: f64 = 0.05;

/// At its best after 3 s.
fn usual_c(age_s: f64) -> f64 {
    24.0 + 236.0 * (-0.2514 * age_s).exp()
}

/// The plan, timed from the layer's start, when three usual layers are followed by one that reads `last_c` at
/// each age for `seen_s`.
fn plan_after(seen_s: f64, last_c: impl Fn(f64) -> f64) -> Start {
    let target = Target {
        best_c: 135.0,
        window_c: [120.0, 150.0],
        confidence: 0.95,
        time_weight: 0.0,
        max_layer_time_s: 60.0,
    };
    let mut part = Part::new(Material { deposition_c: 260.0, ambient_c: 24.0 }, target);
    for layer in 1..=4 {
        let began_s = 3.0 * (f64::from(layer) - 4.0);
        part.begin_layer(layer, (0..POSITIONS).map(|position| [10.0 * position as f64, 0.0]), 20.0);
        part.finish_below();
        let top = part.top().unwrap();
        top.set_laid([began_s; POSITIONS]);
        let until_s = if layer < 4 { 3.0 } else { seen_s };
        for age_s in (1..).map(|frame| f64::from(frame) * FRAME_S).take_while(|&age_s| age_s < until_s) {
            let celsius = if layer < 4 { usual_c(age_s) } else { last_c(age_s) };
            (0..POSITIONS).for_each(|position| top.record(position, began_s + age_s, celsius));
        }
    }
    part.forecast(seen_s).unwrap().plan(0.0, 0.0, &[Some(0.0); POSITIONS]).unwrap()
}

#[test]
fn no_layer_starts_while_plain_readings_show_it_too_hot_and_cooling() {
    // The schedule is wrong by most of a layer, and what showed first passes for the bead.
    let start = plan_after(3.0, |age_s| if age_s < 2.6 { usual_c(age_s) } else { usual_c(age_s - 2.6) });
    assert!(start.start_s > 4.0, "{start:?}");
}

#[test]
fn a_few_slow_readings_before_the_frames_stop_put_the_start_off_only_a_little() {
    let start = plan_after(0.6, |age_s| usual_c(age_s).max(243.0 - 2.0 * age_s).max(260.0 - 40.0 * age_s));
    assert!((2.9..4.0).contains(&start.start_s), "{start:?}");
}
