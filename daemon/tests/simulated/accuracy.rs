//! How well the loop times the twin's layers, by the twin's own truth. Every figure is simulated.
#![allow(clippy::explicit_write, reason = "the test harness would swallow figures printed with eprintln")]

use std::cell::RefCell;
use std::io::Write;
use std::rc::Rc;
use std::sync::Arc;

use layerloop::loops::{Decision, Observation};
use layerloop_api::{CoolingCurve, CoolingView, State, View};
use layerloop_twins::large_format::{Scenario, Shape, Truth};

use crate::rig::Rig;

const SEEDS: u64 = 20;

/// Scores the intervals that the console shows half-way through each layer against the raw readings that
/// it shows later. It shares nothing with the loop's own score.
#[derive(Default)]
struct Scorer {
    /// This layer's views, each with the time of its frame.
    views: Vec<(f64, Arc<View>)>,
    checked: u32,
    inside: u32,
    /// The loop's own score, over all positions.
    reported_percent: f64,
}

fn cooling(view: &View) -> &CoolingView {
    let View::Cooling(view) = view else { panic!("not a cooling view") };
    view
}

impl Scorer {
    fn watch(&mut self, observation: &Observation, decisions: &[Decision]) {
        for decision in decisions {
            match (observation, decision) {
                (Observation::Frame(_, frame), Decision::Show(view)) => {
                    if self.views.last().is_some_and(|last| cooling(&last.1).layer != cooling(view).layer) {
                        self.score_layer();
                    }
                    self.views.push((frame.at_s, view.clone()));
                }
                (_, Decision::Metrics(metrics)) => {
                    self.reported_percent =
                        metrics.get("interval_coverage_percent").copied().unwrap_or(f64::NAN);
                }
                _ => {}
            }
        }
    }

    fn score_layer(&mut self) {
        let views = std::mem::take(&mut self.views);
        let (half, last_tenth) = (views.len() / 2, views.len() - views.len() / 10);
        for curve in &cooling(&views[half].1).curves {
            let Some((position, laid_s)) = locate(curve, &views[..=half]) else { continue };
            for (at_s, view) in &views[last_tenth..] {
                let Some(celsius) = cooling(view).path[position].celsius.map(f64::from) else { continue };
                let age_s = at_s - laid_s;
                let Some([a, b]) = curve.forecast.array_windows().find(|[_, b]| b.age_s >= age_s) else {
                    continue;
                };
                let between =
                    |from: f64, to: f64| from + (to - from) * (age_s - a.age_s) / (b.age_s - a.age_s);
                // Outside this range the camera sees the twin's head or nozzle.
                if (80.0..220.0).contains(&celsius) {
                    self.checked += 1;
                    self.inside += u32::from(
                        (between(a.low_c, b.low_c)..=between(a.high_c, b.high_c)).contains(&celsius),
                    );
                }
            }
        }
    }
}

/// The point of the path that gave a curve's first and last readings, and the time of the curve's age zero.
fn locate(curve: &CoolingCurve, views: &[(f64, Arc<View>)]) -> Option<(usize, f64)> {
    let (first, last) = (curve.readings.first()?, curve.readings.last()?);
    let reads = |view: &View, position: usize, celsius: f64| {
        cooling(view).path[position].celsius == Some(celsius as f32)
    };
    views.iter().rev().find_map(|(at_s, view)| {
        let laid_s = at_s - last[0];
        let (_, earlier) = views.iter().find(|(at_s, _)| (at_s - laid_s - first[0]).abs() < 1e-6)?;
        let mut positions = 0..cooling(view).path.len();
        Some((positions.find(|&at| reads(view, at, last[1]) && reads(earlier, at, first[1]))?, laid_s))
    })
}

struct Run {
    truth: Truth,
    oracle: Truth,
    fixed: Truth,
    scorer: Scorer,
}

fn run(scenario: &Scenario) -> Run {
    let scorer = Rc::new(RefCell::new(Scorer::default()));
    let mut rig = Rig::start(scenario);
    let watching = scorer.clone();
    rig.watcher =
        Some(Box::new(move |observation, decisions, _| watching.borrow_mut().watch(observation, decisions)));
    assert_eq!(rig.finish(), State::Finished, "{scenario:?}");
    assert!(!rig.alarms_raised().contains(&"camera_untrusted"), "{scenario:?}: {:?}", rig.status().alarms);
    let fixed = scenario.run_fixed(scenario.fixed_layer_time_s());
    Run { truth: rig.cell.truth(), oracle: scenario.run_oracle(), fixed, scorer: scorer.take() }
}

fn mean<'a>(runs: impl IntoIterator<Item = &'a Run>, of: impl Fn(&Run) -> f64) -> f64 {
    let values: Vec<_> = runs.into_iter().map(of).collect();
    values.iter().sum::<f64>() / values.len() as f64
}

/// Prints the figures, and returns the share in the window and the worst seed's RMS error over the oracle's.
fn report(name: &str, runs: &[Run]) -> (f64, f64) {
    let in_window = mean(runs, |run| run.truth.in_window_percent);
    let excess_k =
        runs.iter().map(|run| run.truth.rms_error_k - run.oracle.rms_error_k).fold(f64::MIN, f64::max);
    let mut text = format!(
        "{name}, {} seeds (simulated): {in_window:.2} % in the window (fixed time {:.1} %); RMS {:.2} K (oracle \
         {:.2} K, fixed time {:.2} K), at worst {excess_k:.2} K over the oracle",
        runs.len(),
        mean(runs, |run| run.fixed.in_window_percent),
        mean(runs, |run| run.truth.rms_error_k),
        mean(runs, |run| run.oracle.rms_error_k),
        mean(runs, |run| run.fixed.rms_error_k),
    );
    let last_layers_s =
        |truth: &Truth| truth.layers.iter().rev().take(3).map(|layer| layer.layer_time_s).sum::<f64>();
    for (drift, faster) in [("speeds up", true), ("slows down", false)] {
        let group =
            || runs.iter().filter(|run| (last_layers_s(&run.oracle) < last_layers_s(&run.fixed)) == faster);
        text += &format!(
            "\n  cooling {drift} in {} seeds: time saved {:.1} % over the build, {:.1} % on the last three layers",
            group().count(),
            mean(group(), |run| 100.0 * (1.0 - run.truth.build_time_s / run.fixed.build_time_s)),
            mean(group(), |run| 100.0 * (1.0 - last_layers_s(&run.truth) / last_layers_s(&run.fixed))),
        );
    }
    writeln!(std::io::stderr(), "{text}").unwrap();
    (in_window, excess_k)
}

fn assert_walls_are_well_timed(cooling_s: f64, first_seed: u64) {
    let runs: Vec<_> =
        (first_seed..first_seed + SEEDS).map(|seed| run(&Scenario::new(seed, cooling_s))).collect();
    let (in_window, excess_k) = report(&format!("Wall cooling in {cooling_s} s"), &runs);
    let checked: u32 = runs.iter().map(|run| run.scorer.checked).sum();
    let shown = 100.0 * runs.iter().map(|run| f64::from(run.scorer.inside)).sum::<f64>() / f64::from(checked);
    let reported = mean(&runs, |run| run.scorer.reported_percent);
    writeln!(
        std::io::stderr(),
        "  95 % intervals at {cooling_s} s cover {reported:.1} % at all positions, and {shown:.1} % of {checked} raw \
         readings at the three shown"
    )
    .unwrap();
    assert!(in_window >= 97.0 && excess_k <= 1.0);
    assert!(checked > 5000 && (92.0..=98.0).contains(&shown) && (92.0..=98.0).contains(&reported));
}

#[test]
fn a_wall_that_cools_in_3_s_is_timed_nearly_as_well_as_by_the_truth() {
    assert_walls_are_well_timed(3.0, 0);
}

#[test]
fn a_wall_that_cools_in_300_s_is_timed_nearly_as_well_as_by_the_truth() {
    assert_walls_are_well_timed(300.0, SEEDS);
}

#[test]
fn a_vase_is_slowed_until_each_turn_lands_in_the_window() {
    let vase =
        |seed| Scenario { shape: Shape::Vase, ..Scenario::new(seed, if seed < 2 { 3.0 } else { 300.0 }) };
    let runs: Vec<_> = (0..4).map(|seed| run(&vase(seed))).collect();
    report("Vase", &runs);
    // The first turns are sent before anything has been seen to cool.
    for layer in runs.iter().flat_map(|run| &run.truth.layers[3..]) {
        assert!(layer.in_window_percent >= 97.0, "{layer:?}");
    }
}
