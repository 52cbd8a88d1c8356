//! The shipped nets against the twin's ground truth, on seeds that they were not trained on.
#![allow(clippy::unwrap_used)]

use std::collections::{BTreeMap, VecDeque};

use layerloop_anomaly::{Detector, Fitted, Kind, Linkage, NetFile, Options, Picture, fit};
use layerloop_twins::melt_pool::{Scanner, Scenario, Truth};

/// Each frame's picture and truth, from `from` on.
fn show(scenario: &Scenario, frames: std::ops::Range<usize>, mut sink: impl FnMut(&Picture, Truth) -> bool) {
    let mut scanner = Scanner::new(scenario);
    for at in 0..frames.end {
        let (levels, truth) = scanner.next();
        let counts: Vec<u16> = levels.into_iter().map(u16::from).collect();
        if at >= frames.start
            && !sink(&Picture { width: scenario.size_px, counts: &counts, full_scale: 255 }, truth)
        {
            return;
        }
    }
}

fn baseline(kind: Kind, options: &Options, scenario: &Scenario, frames: usize) -> Fitted {
    let frames = &mut |sink: &mut dyn FnMut(&Picture) -> bool| {
        show(scenario, 0..frames, |picture, _| sink(picture));
        Ok(())
    };
    fit(&NetFile::shipped(kind), options, frames).unwrap()
}

#[derive(Default)]
struct Tally {
    /// By whether it was faulty, then by whether it was flagged.
    counts: [[f64; 2]; 2],
    healthy: [f64; 2],
    kinds: BTreeMap<String, [f64; 2]>,
}

impl Tally {
    fn count(&mut self, kind: Option<&String>, healthy: bool, flagged: bool) {
        self.healthy[usize::from(flagged)] += f64::from(healthy);
        self.counts[usize::from(kind.is_some())][usize::from(flagged)] += 1.0;
        if let Some(kind) = kind {
            self.kinds.entry(kind.clone()).or_default()[usize::from(flagged)] += 1.0;
        }
    }

    /// F1 and the false-alarm rate.
    fn tell(&self, name: &str) -> [f64; 2] {
        let [[_, false_alarms], [missed, caught]] = self.counts;
        let [f1, rate] = [
            2.0 * caught / (2.0 * caught + missed + false_alarms),
            self.healthy[1] / (self.healthy[0] + self.healthy[1]),
        ];
        let recalls = self
            .kinds
            .iter()
            .map(|(kind, [missed, caught])| format!(" {kind} {:.2}", caught / (caught + missed)));
        println!(
            "{name}: F1 {f1:.3}, false alarms {:.2} %; recall:{}",
            100.0 * rate,
            recalls.collect::<String>()
        );
        [f1, rate]
    }
}

/// For F1 a window is faulty if at least half of its frames are, and all others are not. The false-alarm rate is
/// that of windows with at most one faulty frame. The baseline's frames come before the judged ones.
fn judge(name: &str, kind: Kind, baseline_faults: f64, other_camera: bool) -> [f64; 2] {
    let (mut ours, mut area, mut rates) = (Tally::default(), Tally::default(), Vec::new());
    // Windows overlap, so their false alarms come in runs, and a few seeds say little about the rate.
    let usual = if kind == Kind::Window { 10 } else { 3 };
    let seeds = std::env::var("LAYERLOOP_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap());
    for seed in (201..).take(seeds) {
        let scenario = Scenario { other_camera, laser_off: seed % 2 == 0, ..Scenario::new(seed) };
        let before = Scenario { faulty_share: baseline_faults, ..scenario.clone() };
        let (model, earlier) = (baseline(kind, &Options::default(), &before, 8000).model, ours.healthy);
        let (mut detector, mut recent) = (Detector::new(&model).unwrap(), VecDeque::new());
        show(&scenario, 8000..17_000, |picture, truth| {
            let score = detector.score(picture).unwrap();
            if truth.laser_on {
                recent.push_front(truth.fault.map(|(kind, _)| format!("{kind:?}")));
                recent.truncate(model.window());
                let faults: Vec<&String> = recent.iter().flatten().collect();
                let kind =
                    faults.get(faults.len() / 2).copied().filter(|_| 2 * faults.len() >= model.window());
                let healthy = faults.len() <= model.window() / 10;
                ours.count(kind, healthy, score.anomaly);
                area.count(kind, healthy, score.area_anomaly);
            } else {
                assert!(score.laser_off && !score.anomaly);
            }
            true
        });
        let [passed, flagged] = [0, 1].map(|at| ours.healthy[at] - earlier[at]);
        rates.push(100.0 * flagged / (passed + flagged));
    }
    println!("{name}, false alarms by seed: {rates:.1?} %");
    area.tell(&format!("{name}, the area chart"));
    ours.tell(name)
}

#[test]
fn frames_are_judged_well_from_a_baseline_that_has_faults_of_its_own() {
    let [f1, false_alarms] = judge("frames", Kind::Frame, 0.1, false);
    assert!(f1 >= 0.90 && (0.005..=0.02).contains(&false_alarms));
}

#[test]
fn frames_are_judged_well_from_a_healthy_baseline() {
    let [f1, false_alarms] = judge("frames, healthy baseline", Kind::Frame, 0.0, false);
    assert!(f1 >= 0.90 && (0.005..=0.02).contains(&false_alarms));
}

#[test]
fn windows_catch_lasting_faults_and_ignore_lone_spatter() {
    let [f1, false_alarms] = judge("windows", Kind::Window, 0.1, false);
    assert!(f1 >= 0.93 && (0.005..=0.02).contains(&false_alarms));
}

#[test]
fn the_shipped_net_serves_other_cameras() {
    let [f1, false_alarms] = judge("other cameras", Kind::Frame, 0.03, true);
    assert!(f1 >= 0.90 && (0.005..=0.02).contains(&false_alarms));
}

#[test]
fn every_linkage_sets_aside_most_faults_and_few_healthy_frames() {
    let (scenario, mut faulty) = (Scenario::new(7), Vec::new());
    show(&scenario, 0..3000, |_, truth| {
        faulty.push(truth.fault.is_some());
        true
    });
    for linkage in [Linkage::Single, Linkage::Complete, Linkage::Average, Linkage::Ward] {
        let fitted = baseline(Kind::Frame, &Options { linkage, ..Options::default() }, &scenario, 3000);
        let right = fitted.set_aside.iter().filter(|one| faulty[one.frame]).count();
        let (wrong, all) = (fitted.set_aside.len() - right, faulty.iter().filter(|it| **it).count());
        println!("{linkage:?}: {right} of {all} faults, and {wrong} others");
        assert!(3 * right > 2 * all && wrong < 30);
    }
}
