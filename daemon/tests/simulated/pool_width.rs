//! The `pool-width` loop against the cladding twin, judged by the twin's true width.

use std::io::Write;
use std::path::PathBuf;

use layerloop::loops::Observation;
use layerloop::simulation::Bench;
use layerloop::simulation::cladding::{POOL_WIDTH, WIDTH_MM, best_constant_power};
use layerloop_drivers::CameraState;
use layerloop_thermal::Footage;
use layerloop_twins::cladding::{Cladding, Fault};
use layerloop_vision::{Ellipse, Image};

/// In the third track, and in the gap after it.
const MID_TRACK_S: f64 = 18.0;
const GAP_S: f64 = 22.8;

fn after(seconds: f64, loops: &str) -> Bench<Cladding> {
    let mut bench = Bench::new(Cladding::new(3), loops).unwrap();
    bench.run(seconds);
    assert_eq!(bench.trip, None);
    bench
}

/// The alarm's code, and how long it took.
fn trip(bench: &mut Bench<Cladding>, fault: Fault, within_s: f64) -> (&'static str, f64) {
    let from_s = bench.now_s;
    bench.process.set_fault(fault);
    while bench.trip.is_none() && bench.now_s < from_s + within_s {
        bench.run(0.04);
    }
    println!("the true width is {:.1} mm", bench.process.width_mm());
    let (at_s, alarm) = bench.trip.as_ref().unwrap_or_else(|| panic!("{fault:?} did not trip"));
    (alarm.code, at_s - from_s)
}

#[test]
fn it_halves_the_error_of_the_best_constant_power_and_never_trips_on_a_healthy_wall() {
    let seeds = std::env::var("LAYERLOOP_SEEDS").map_or(3, |count| count.parse().unwrap());
    for seed in 100..100 + seeds {
        let mut bench = Bench::new(Cladding::new(seed), POOL_WIDTH).unwrap();
        bench.run(Cladding::JOB_S + 1.0);
        let (error_mm, (_, constant_mm)) = (bench.process.error_mm(WIDTH_MM), best_constant_power(seed));
        println!("seed {seed}: {error_mm:.3} mm against {constant_mm:.3} mm");
        assert_eq!(bench.trip, None);
        assert!(error_mm < 0.5 * constant_mm);
    }
}

#[test]
fn the_power_is_held_through_a_gap_and_while_the_next_pool_forms() {
    let mut bench = after(GAP_S, POOL_WIDTH);
    let held = bench.volts.clone();
    bench.run(1.6);
    assert!(bench.process.laser_is_on() && bench.volts == held);
    bench.run(0.5);
    assert_ne!(bench.volts, held);
}

#[test]
fn what_a_dying_pool_added_before_the_signal_came_is_taken_back() {
    let mut bench = after(22.36, POOL_WIDTH);
    let before_v = bench.volts[0];
    // The last sample that says on.
    bench.run(0.04);
    bench.process.set_fault(Fault::UnpluggedSignal);
    bench.run(0.4);
    assert!(bench.volts[0] > before_v + 0.3);
    bench.process.set_fault(Fault::None);
    bench.run(0.1);
    assert_eq!(bench.volts[0], before_v);
}

#[test]
fn black_frames_that_repeat_while_the_laser_is_off_are_no_frozen_camera() {
    let mut bench = after(GAP_S, &format!("{POOL_WIDTH}protection.frozen_after_s = 0.2"));
    bench.run(20.0);
    assert_eq!(bench.trip, None);
}

#[test]
fn each_fault_trips_in_its_time() {
    for (from_s, fault, code, [soonest_s, latest_s]) in [
        (MID_TRACK_S, Fault::Fogging { halves_in_s: 30.0 }, "power_at_limit", [10.0, 70.0]),
        (MID_TRACK_S, Fault::Fogging { halves_in_s: 0.5 }, "pool_lost", [1.0, 1.6]),
        (MID_TRACK_S, Fault::FrozenCamera, "camera_frozen", [1.4, 1.6]),
        (MID_TRACK_S, Fault::UnpluggedCamera, "camera_stale", [0.5, 0.6]),
        (MID_TRACK_S, Fault::UnpluggedSignal, "signal_stale", [1.9, 2.1]),
        (MID_TRACK_S, Fault::StuckSignal(false), "pool_without_laser", [2.9, 3.1]),
        // Darkness is never taken to mean that the laser is off.
        (22.0, Fault::StuckSignal(true), "pool_lost", [1.0, 1.5]),
        (23.6, Fault::FrozenCamera, "pool_lost", [1.3, 1.6]),
    ] {
        let (raised, took_s) = trip(&mut after(from_s, POOL_WIDTH), fault, latest_s);
        println!("{fault:?}: {raised} after {took_s:.2} s");
        assert!(raised == code && took_s >= soonest_s);
    }
}

#[test]
fn tracks_that_end_before_the_pool_must_have_formed_do_not_hide_a_blind_camera() {
    let mut bench = after(23.6, &format!("{POOL_WIDTH}forming_s = 10"));
    assert_eq!(trip(&mut bench, Fault::FrozenCamera, 15.0).0, "pool_lost");
}

#[test]
fn a_closed_shutter_holds_the_power_and_trips_only_if_it_stays_closed() {
    let mut bench = after(MID_TRACK_S, POOL_WIDTH);
    let held = bench.volts.clone();
    bench.tell(&Observation::Camera(0, CameraState::Shutter));
    bench.process.set_fault(Fault::UnpluggedCamera);
    bench.run(2.8);
    assert!(bench.trip.is_none() && bench.volts == held);
    assert_eq!(trip(&mut bench, Fault::UnpluggedCamera, 0.4).0, "camera_stale");
}

#[test]
fn nothing_is_driven_without_a_frame_the_signal_and_closed_interlocks() {
    let door = "protection.interlocks = [{ signal = \"io.laser_on\", within = [1, 1], debounce_s = 1 }]";
    for (fault, more, code) in [
        (Fault::UnpluggedCamera, "", "camera_stale"),
        (Fault::UnpluggedSignal, "", "signal_stale"),
        (Fault::None, door, "interlock_open"),
    ] {
        let mut bench = Bench::new(Cladding::new(3), &format!("{POOL_WIDTH}{more}")).unwrap();
        assert_eq!(trip(&mut bench, fault, 11.0).0, code);
        assert_eq!(bench.process.job_s(), 0.0);
    }
}

#[test]
fn a_setting_that_cannot_work_is_refused_by_name() {
    for (good, bad, key) in [
        ("[0.5, 4]", "[0.5, 5]", "power_v"),
        ("start_v = 2.8", "start_v = 0", "start_v"),
        ("threshold = 1200", "threshold = 0", "threshold"),
        ("mm_per_px = 0.125", "mm_per_px = 0.01", "mm_per_px"),
        ("io.laser_on", "io.laser", "laser_on"),
    ] {
        let refusal = Bench::new(Cladding::new(3), &POOL_WIDTH.replace(good, bad)).err().unwrap();
        assert!(refusal.contains(key), "{refusal}");
    }
}

#[test]
fn on_real_pools_the_ellipse_has_the_bright_area_and_turns_with_the_frame() {
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES").map(PathBuf::from) else {
        return writeln!(std::io::stderr(), "SKIPPED: fitting real pools needs LAYERLOOP_SAMPLES").unwrap();
    };
    let threshold = 100;
    for folder in ["openlmd-tachyon/tachyon", "nist-ammt-from-figures", "nist-ammt-raw"] {
        let (mut frames, mut widths_px, mut shares) = (0, Vec::new(), Vec::new());
        for shot in Footage::open(samples.join("meltpool").join(folder), None).unwrap() {
            let shot = shot.unwrap();
            frames += 1;
            let bright = shot.counts.iter().filter(|count| **count >= threshold).count();
            let Some(pool) = Ellipse::of_pool(Image { width: shot.width, counts: &shot.counts }, threshold)
            else {
                assert_eq!(bright, 0, "{}", shot.source);
                continue;
            };
            let column = |x: usize| shot.counts.iter().skip(x).step_by(shot.width).rev().copied();
            let counts: Vec<u16> = (0..shot.width).flat_map(column).collect();
            let turned = Ellipse::of_pool(Image { width: shot.height, counts: &counts }, threshold).unwrap();
            assert!((turned.width_px - pool.width_px).abs() < 0.01, "{}", shot.source);
            widths_px.push(pool.width_px);
            shares.push(std::f64::consts::FRAC_PI_4 * pool.width_px * pool.length_px / bright as f64);
        }
        [&mut widths_px, &mut shares].into_iter().for_each(|values| values.sort_by(f64::total_cmp));
        let (pools, middle) = (shares.len(), shares.len() / 2);
        let widths_px = [0, middle, pools - 1].map(|at| widths_px[at]);
        println!(
            "{folder}: {pools} of {frames}, {widths_px:.1?} px wide, {:.2} of the bright area",
            shares[middle]
        );
        assert!((0.9..1.1).contains(&shares[middle]));
    }
}
