use layerloop_twins::melt_pool::{FaultKind, Scanner, Scenario, Truth, write_raw};

fn run(scenario: &Scenario, frames: usize) -> Vec<(Vec<u8>, Truth)> {
    let mut scanner = Scanner::new(scenario);
    (0..frames).map(|_| scanner.next()).collect()
}

fn area_px(frame: &[u8]) -> f64 {
    frame.iter().filter(|&&pixel| pixel > 128).count() as f64
}

#[test]
fn a_seed_gives_the_same_frames_and_another_seed_does_not() {
    let raw = |seed| {
        let mut bytes = Vec::new();
        write_raw(&Scenario::new(seed), 5, &mut bytes).unwrap();
        bytes
    };
    assert_eq!(raw(1).len(), 5 * 120 * 120);
    assert!(raw(1) == raw(1) && raw(1) != raw(2));
}

#[test]
fn a_tenth_of_the_frames_are_faulty_and_most_of_those_come_in_runs() {
    let frames = run(&Scenario { size_px: 4, ..Scenario::new(3) }, 100_000);
    let faulty = frames.iter().filter(|(_, truth)| truth.fault.is_some()).count();
    assert!((9_000..11_000).contains(&faulty), "{faulty}");
    let runs: Vec<_> =
        frames.chunk_by(|a, b| a.1.lasting == b.1.lasting).filter(|run| run[0].1.lasting).collect();
    assert!(runs[..runs.len() - 1].iter().all(|run| (30..=100).contains(&run.len())));
    let lone = faulty - runs.iter().map(|run| run.len()).sum::<usize>();
    assert!((800..1200).contains(&lone), "{lone}");
}

#[test]
fn half_of_the_kinds_keep_the_bright_area() {
    let mean_area = |kinds| {
        let frames = run(&Scenario { kinds, faulty_share: 1.0, size_px: 80, ..Scenario::new(4) }, 1500);
        frames.iter().map(|(frame, _)| area_px(frame)).sum::<f64>() / 1500.0
    };
    let healthy = mean_area(vec![]);
    for kind in FaultKind::ALL {
        let ratio = mean_area(vec![kind]) / healthy;
        assert_eq!((ratio - 1.0).abs() < 0.2, kind.keeps_area(), "{}: {ratio}", kind.name());
    }
    assert_eq!(2 * FaultKind::ALL.iter().filter(|kind| kind.keeps_area()).count(), FaultKind::ALL.len());
}

#[test]
fn frames_between_lines_are_dark_and_never_faulty() {
    let frames = run(&Scenario { laser_off: true, size_px: 60, ..Scenario::new(5) }, 3000);
    assert!(frames.iter().any(|(_, truth)| !truth.laser_on) && frames[2999].1.layer == 1);
    for (frame, truth) in frames {
        assert_eq!(area_px(&frame) > 0.0, truth.laser_on);
        assert!(truth.laser_on || truth.fault.is_none());
        assert!(truth.at_mm[0].hypot(truth.at_mm[1]) < 4.2);
    }
}

#[test]
fn odd_scenarios_still_give_frames() {
    for (size_px, faulty_share) in [(0, f64::NAN), (1, -1.0), (7, 2.0), (300, f64::INFINITY)] {
        let scenario = Scenario { size_px, faulty_share, other_camera: true, ..Scenario::new(6) };
        assert!(run(&scenario, 20).iter().all(|(frame, _)| frame.len() == size_px * size_px));
    }
}
