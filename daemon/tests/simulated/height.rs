//! The layer-height learner and the rewriter on many twin walls, each scanned after every layer.

use std::sync::Arc;

use layerloop::loops::layer_height::{Stack, WITHIN_MM, read_scan};
use layerloop::simulation::wire::constant_feed;
use layerloop_control::HeightSettings;
use layerloop_toolpath::{Layers, Limits, Reshape, Rewriter, Steps, check};
use layerloop_twins::wire::{Laid, Wall, job};

const WALLS: u64 = 20;

fn learned(wall: Wall, layers: u32, to_and_fro: bool, lag_s: f64) -> Vec<Laid> {
    let (job, limits, export) =
        (job(layers, to_and_fro), Limits::default(), tempfile::NamedTempFile::new().unwrap());
    let summary = check(job.as_bytes(), limits).unwrap();
    let layers: Vec<_> =
        Layers::new(job.as_bytes(), &summary, limits).map(|it| Arc::new(it.unwrap())).collect();
    let mut steps = Steps::new(job.as_bytes(), &summary, limits).map(Result::unwrap).peekable();
    let law = HeightSettings { lag_s, ..HeightSettings::default() };
    let mut stack = Stack::new(law, WITHIN_MM, layers[0].clone(), 0.0, &layers[1]);
    let (mut station, mut rewriter, mut reshape) =
        (wall.station(), Rewriter::default(), Arc::<Reshape>::default());
    for layer in &layers {
        if layer.number > 1 {
            stack = stack.enter(layer.clone()).unwrap();
            reshape = Arc::new(stack.reshape(&stack.learner.plan(reshape.raise_mm)));
        }
        rewriter.begin(Some(reshape.clone()), layer);
        let mut lines = Vec::new();
        while let Some(step) = steps.next_if(|step| step.layer <= layer.number) {
            rewriter.rewrite(step, &mut lines);
        }
        station.run(&lines.into_iter().map(|step| step.text + "\n").collect::<String>());
        std::fs::write(&export, station.workpiece.scan_csv()).unwrap();
        stack.laid(&reshape);
        stack.scanned(&read_scan(export.path(), 0.0).unwrap()).unwrap();
    }
    station.workpiece.layers().to_vec()
}

/// For each wall, how much of a constant feed's error the last layer is rid of, least first.
fn cuts(layers: u32, to_and_fro: bool, lag_s: f64, error_mm: fn(&Laid) -> f64) -> Vec<f64> {
    let cut = |seed| {
        let both = [
            learned(Wall::new(seed), layers, to_and_fro, lag_s),
            constant_feed(Wall::new(seed), layers, to_and_fro),
        ];
        let [live_mm, constant_mm] = both.map(|laid| error_mm(laid.last().unwrap()));
        1.0 - live_mm / constant_mm
    };
    let mut cuts: Vec<f64> = (1..=WALLS).map(cut).collect();
    cuts.sort_by(f64::total_cmp);
    println!("layer {layers}, to and fro {to_and_fro}, lag {lag_s} s: {cuts:.3?}");
    cuts
}

#[test]
fn on_every_wall_the_fifth_layer_has_a_fifth_of_the_error_of_a_constant_feed() {
    assert!(cuts(5, false, 0.2, |laid| laid.error_mm)[0] > 0.8);
    assert!(cuts(5, false, 0.2, |laid| laid.stand_off_error_mm)[0] > 0.8);
}

#[test]
fn a_wall_laid_to_and_fro_is_levelled_too() {
    assert!(cuts(5, true, 0.2, |laid| laid.error_mm)[0] > 0.8);
}

#[test]
fn the_error_stays_down_for_forty_layers_though_the_lag_is_left_out_or_doubled() {
    for lag_s in [0.0, 0.2, 0.5] {
        cuts(5, false, lag_s, |laid| laid.error_mm);
        let errors_mm: Vec<f64> =
            learned(Wall::new(3), 40, false, lag_s).iter().map(|laid| laid.error_mm).collect();
        println!("lag {lag_s} s: {errors_mm:.3?}");
        assert!(errors_mm[9..].iter().all(|mm| *mm < 0.05), "{lag_s}");
    }
}
