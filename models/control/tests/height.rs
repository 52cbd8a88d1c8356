//! The height learner on a wall whose every layer is known exactly.

use layerloop_control::{Beneath, Course, HeightLearner, HeightPlan, HeightSettings, ScanError};

const PLACES: usize = 200;

struct Wall {
    learner: HeightLearner,
    excess_mm: Vec<f64>,
    growth_mm: Vec<f64>,
    /// The real height of a unit of feed, over the one that the learner assumes.
    gain: f64,
    raised_mm: f64,
}

fn course() -> Course {
    Course { spacing_mm: 0.5, joined: vec![true; PLACES], layer_mm: 1.0, speed_mm_s: 10.0 }
}

fn wave(size_mm: f64, length_mm: f64) -> Vec<f64> {
    course().distances_mm().map(|mm| size_mm * (std::f64::consts::TAU * mm / length_mm).sin()).collect()
}

fn widest(a: impl IntoIterator<Item = f64>, b: impl IntoIterator<Item = f64>) -> f64 {
    a.into_iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

impl Wall {
    fn new(settings: HeightSettings, drift_mm: f64) -> Self {
        let growth_mm = wave(0.1, 50.0).iter().map(|mm| mm + drift_mm).collect();
        let learner = HeightLearner::new(settings, course(), 0.0);
        Self { learner, excess_mm: wave(0.15, 100.0), growth_mm, gain: 1.0, raised_mm: 0.0 }
    }

    /// Gives the plan that was laid. `spoil` has its way with the scan.
    fn layer(&mut self, spoil: impl FnOnce(&mut Vec<[f64; 2]>)) -> (HeightPlan, Result<f64, ScanError>) {
        let plan = self.learner.plan(self.raised_mm);
        for place in 0..PLACES {
            self.excess_mm[place] += self.growth_mm[place] + self.gain * (plan.feed[place] - 1.0);
        }
        self.raised_mm = plan.raise_mm;
        self.learner.laid(|mm| plan.feed[(mm / 0.5) as usize]);
        let mut scan = course().distances_mm().zip(&self.excess_mm).map(|(at, mm)| [at, *mm]).collect();
        spoil(&mut scan);
        let error_mm = self.learner.scanned(&scan).map(|scan| scan.error_mm);
        (plan, error_mm)
    }

    fn layers(&mut self, count: usize) -> Vec<HeightPlan> {
        (0..count).map(|_| self.layer(|_| ()).0).collect()
    }

    fn unevenness_mm(&self) -> f64 {
        let mean_mm = self.excess_mm.iter().sum::<f64>() / PLACES as f64;
        widest(self.excess_mm.clone(), [mean_mm; PLACES])
    }

    fn trained() -> Self {
        let mut wall = Self::new(HeightSettings::default(), -0.05);
        wall.layers(8);
        wall
    }
}

#[test]
fn without_limits_and_filter_the_feed_follows_the_two_gain_law_of_the_thesis() {
    let (correction, learning) = (0.6, 0.5);
    let free =
        HeightSettings { smooth_mm: 1e-3, feed: [0.0, 9.0], raise_mm: 0.0, ..HeightSettings::default() };
    let mut wall = Wall { gain: 1.3, ..Wall::new(HeightSettings { correction, learning, ..free }, 0.03) };
    wall.layers(2);
    let before_mm = wall.excess_mm.clone();
    let (plan, _) = wall.layer(|_| ());
    let gains = [correction + learning, correction * learning - correction - learning];
    let law = (0..PLACES).map(|at| plan.feed[at] - gains[0] * wall.excess_mm[at] - gains[1] * before_mm[at]);
    assert!(widest(law, wall.learner.plan(0.0).feed) < 1e-9);
}

#[test]
fn the_wall_levels_and_stays_level_though_the_gain_is_far_from_the_assumed_one() {
    for gain in [0.5, 1.0, 1.5] {
        let mut wall = Wall { gain, ..Wall::new(HeightSettings::default(), -0.02) };
        wall.layers(20);
        assert!(wall.unevenness_mm() < 0.01, "{gain}: {}", wall.unevenness_mm());
        wall.layers(150);
        assert!(wall.unevenness_mm() < 0.01, "{gain}: {}", wall.unevenness_mm());
    }
}

#[test]
fn z_follows_the_mean_within_its_bounds_and_then_the_feed_takes_over() {
    for drift_mm in [-0.12, 0.12] {
        let settings = HeightSettings { raise_step_mm: 0.15, raise_mm: 1.0, ..HeightSettings::default() };
        let mut wall = Wall::new(settings, drift_mm);
        let plans = wall.layers(30);
        let mean_feed = |layer: usize| plans[layer].feed.iter().sum::<f64>() / PLACES as f64;
        assert!((plans[5].raise_mm - 5.0 * drift_mm).abs() < 0.01 && (mean_feed(5) - 1.0).abs() < 0.01);
        assert!(plans.windows(2).all(|pair| (pair[1].raise_mm - pair[0].raise_mm).abs() < 0.1501));
        assert!(plans.iter().all(|plan| plan.raise_mm.abs() <= 1.0));
        assert!((mean_feed(29) - 1.0 + drift_mm).abs() < 0.01, "{}", mean_feed(29));
        assert!(widest(wall.excess_mm, [drift_mm.signum(); PLACES]) < 0.02);
    }
}

#[test]
fn gaps_spikes_and_a_wide_reflection_leave_what_was_learned_and_the_wall() {
    let spoilers: [fn(&mut Vec<[f64; 2]>); 5] = [
        |scan| drop(scan.drain(40..110)),
        |scan| scan[40..110].iter_mut().for_each(|reading| reading[1] = f64::NAN),
        |scan| scan[40..110].iter_mut().for_each(|reading| reading[1] = -9999.0),
        |scan| [0, 17, 18, 19, 90, 199].into_iter().for_each(|at| scan[at][1] += 0.4),
        |scan| scan[60..80].iter_mut().for_each(|reading| reading[1] += 0.7),
    ];
    for (case, spoil) in spoilers.into_iter().enumerate() {
        let mut wall = Wall::trained();
        let learned: Vec<f64> = wall.learner.growth_mm().collect();
        wall.layer(spoil).1.unwrap();
        assert!(widest(learned, wall.learner.growth_mm()) < 0.005, "{case}");
        for _ in 0..3 {
            wall.layers(1);
            assert!(wall.unevenness_mm() < 0.015, "{case}: {}", wall.unevenness_mm());
        }
    }
}

#[test]
fn a_blob_that_stays_is_levelled_and_not_learned() {
    let mut wall = Wall::trained();
    (0..PLACES).for_each(|at| wall.excess_mm[at] += 0.8 * (-((at as f64 - 80.0) / 12.0).powi(2)).exp());
    wall.layers(2);
    assert!((wall.learner.growth_mm().nth(80).unwrap() - wall.growth_mm[80]).abs() < 0.05);
    wall.layers(8);
    assert!(wall.unevenness_mm() < 0.03, "{}", wall.unevenness_mm());
}

#[test]
fn a_refused_scan_says_why_and_z_does_not_come_down_without_one() {
    let mut wall = Wall::trained();
    let (plan, error) = wall.layer(|scan| scan.truncate(60));
    assert!(matches!(error, Err(ScanError::Sparse { .. })));
    let (next, error) = wall.layer(|scan| scan.iter_mut().for_each(|reading| reading[1] += 25.0));
    assert!(matches!(error, Err(ScanError::Misplaced { off_mm }) if (off_mm - 25.0).abs() < 0.1));
    assert_eq!((next.raise_mm, next.clearance_mm), (plan.raise_mm, None));
    assert!(wall.layer(Vec::clear).1.is_err() && wall.unevenness_mm() < 0.01);
}

#[test]
fn z_rises_over_a_high_place_and_tells_when_it_cannot() {
    let mut wall = Wall::trained();
    (60..100).for_each(|at| wall.excess_mm[at] += 2.0);
    let plans = wall.layers(2);
    assert!((plans[1].raise_mm - plans[0].raise_mm - 0.3).abs() < 1e-9);
    assert!((plans[1].clearance_mm.unwrap() + 0.65).abs() < 0.03, "{:?}", plans[1].clearance_mm);
}

#[test]
fn each_direction_of_a_wall_laid_to_and_fro_is_learned_by_itself() {
    let mut wall = Wall::new(HeightSettings::default(), 0.0);
    let turned: Vec<_> = (0..PLACES).rev().map(|place| Some(Beneath { place, reversed: true })).collect();
    for _ in 0..10 {
        wall.layers(1);
        wall.excess_mm.reverse();
        wall.learner.enter(course(), &turned);
    }
    assert!(wall.unevenness_mm() < 0.01, "{}", wall.unevenness_mm());
}
