//! The heat loops against their twins, judged by ground truth.

use std::sync::LazyLock;

use layerloop::commission::Kind;
use layerloop::loops::Observation;
use layerloop::simulation::Bench;
use layerloop::simulation::heaters::{HOT_END, Judged, Score, bed_loop, score, tune};
use layerloop_api::EventKind;
use layerloop_twins::heaters::{Bed, Fault, HotEnd, Profile};
use layerloop_twins::rig::Process;

const SEED: u64 = 11;
const PROFILES: [Profile; 3] = [Profile::Even, Profile::HotCentre, Profile::HotCorner];
const CAPS: &str = "caps = { limit_v = 2 }\n";

static MODEL: LazyLock<String> =
    LazyLock::new(|| tune(Bed::new(SEED, Profile::Even), &bed_loop("mpc"), Kind::Prbs).unwrap());
static HOT_END_PID: LazyLock<String> =
    LazyLock::new(|| HOT_END.to_owned() + &tune(HotEnd::new(SEED), HOT_END, Kind::Relay).unwrap());

fn judge(name: &str, profile: Profile, loops: &str) -> Score {
    let score = score(SEED, profile, loops).unwrap();
    println!("{name}, {profile:?}: {score:.2?}");
    score
}

fn with_tuned_gains(kind: Kind) -> String {
    let paper = bed_loop("multi-zone");
    let zones = tune(Bed::new(SEED, Profile::Even), &paper, kind).unwrap();
    paper.split_once("zones = ").unwrap().0.to_owned() + &zones
}

fn settled(loops: &str) -> Bench<Bed> {
    let mut bench = Bench::new(Bed::new(SEED, Profile::Even), loops).unwrap();
    bench.run(100.0);
    bench
}

fn worst_k(bench: &mut Bench<Bed>, seconds: u32) -> f64 {
    let errors_k = (0..5 * seconds).flat_map(|_| {
        bench.run(0.2);
        bench.process.zones_c()
    });
    errors_k.map(|celsius| (celsius - 150.0).abs()).fold(0.0, f64::max)
}

#[test]
fn each_zone_rises_within_a_minute_and_then_stays_even() {
    let controllers = [
        ("the paper's gains", bed_loop("multi-zone")),
        ("step", with_tuned_gains(Kind::Step)),
        ("relay", with_tuned_gains(Kind::Relay)),
        ("prbs", with_tuned_gains(Kind::Prbs)),
        ("mpc", bed_loop("mpc") + &MODEL),
    ];
    for (name, loops) in controllers {
        for profile in [Profile::Even, Profile::HotCentre] {
            let score = judge(name, profile, &loops);
            assert!(score.risen_s.unwrap() <= 60.0 && score.deviation_k <= 0.3);
            assert!(profile != Profile::Even || score.overshoot_k <= 5.0 && score.settled_worst_k <= 1.5);
        }
    }
}

#[test]
fn a_single_loop_holds_the_mean_or_the_pyrometer_with_or_without_a_camera() {
    let pyrometer = bed_loop("single-loop") + "pyrometer = \"io.pyrometer_c\"\n";
    for loops in [bed_loop("single-loop"), pyrometer.replace("camera = \"ir\"\n", ""), pyrometer] {
        let mut bench = settled(&loops);
        let held_c = match loops.contains("pyrometer") {
            true => bench.process.signals()[0].1,
            false => bench.process.zones_c().iter().sum::<f64>() / 9.0,
        };
        assert!((held_c - 150.0).abs() < 0.5 && bench.volts[..9] == [bench.volts[0]; 9], "{held_c}");
    }
}

#[test]
fn the_caps_cut_a_hot_corners_peak_by_a_quarter_from_the_camera_or_a_mask() {
    let folder = tempfile::tempdir().unwrap();
    let mask = Bed::new(SEED, Profile::HotCorner).mask();
    let file = std::fs::File::create(folder.path().join("mask.png")).unwrap();
    let levels: Vec<u8> = mask.iter().map(|fused| 255 * u8::from(*fused)).collect();
    png::Encoder::new(file, 64, 48).write_header().unwrap().write_image_data(&levels).unwrap();
    // No zone is ever that much hotter than another, so only the mask can find the part.
    let masked = format!(
        "bed_px = [0, 0, 64, 48]\ncaps = {{ limit_v = 2, hot_k = 500, masks = {:?} }}\n",
        folder.path().join("mask.png")
    );
    let free = judge("no caps", Profile::HotCorner, &bed_loop("multi-zone"));
    for caps in [CAPS, &masked] {
        let capped = judge("caps", Profile::HotCorner, &(bed_loop("multi-zone") + caps));
        assert!(capped.overshoot_k <= 0.75 * free.overshoot_k && capped.risen_s.is_some());
    }
}

#[test]
fn the_whole_bed_mpc_beats_every_multi_zone_pid_on_every_profile() {
    let pids = [bed_loop("multi-zone"), with_tuned_gains(Kind::Relay)];
    for profile in PROFILES {
        let best = judge("whole bed", profile, &(bed_loop("mpc") + "mpc.whole_bed = true\n" + &MODEL));
        for pid in pids.iter().map(|loops| judge("pid", profile, loops)) {
            assert!(best.rms_k < pid.rms_k && best.settled_rms_k < pid.settled_rms_k);
        }
    }
}

#[test]
fn a_passing_recoater_upsets_no_controller_and_fresh_powder_is_heated_until_the_bed_is_ready_again() {
    for loops in [bed_loop("multi-zone"), bed_loop("multi-zone") + CAPS, bed_loop("mpc") + &MODEL] {
        let mut bench = settled(&loops);
        bench.process.sweep();
        let upset_k = worst_k(&mut bench, 15);
        assert!(upset_k < 1.5, "{upset_k}");
        bench.process.recoat();
        bench.run(60.0);
        let events: Vec<_> = bench.events.iter().map(|(_, event)| event).collect();
        use EventKind::{BedNotReady, BedReady};
        assert!(matches!(events[..], [BedReady { .. }, BedNotReady { .. }, BedReady { .. }]), "{events:?}");
        assert!(bench.trip.is_none() && worst_k(&mut bench, 5) < 1.5);
    }
}

#[test]
fn a_pause_withdraws_ready_and_trips_nothing() {
    let mut bench = settled(&(bed_loop("multi-zone") + "ready = { channel = 9, on_v = 3.3 }"));
    assert_eq!(bench.volts[9], 3.3);
    bench.tell(&Observation::Paused(true));
    bench.volts.fill(0.0);
    bench.run(120.0);
    assert!(
        bench.volts == [0.0; 10] && matches!(bench.events.last().unwrap().1, EventKind::BedNotReady { .. })
    );
    bench.tell(&Observation::Paused(false));
    bench.run(60.0);
    assert!(bench.trip.is_none() && bench.volts[9] == 3.3);
}

#[test]
fn no_protection_trips_in_a_hundred_healthy_runs() {
    let beds = [bed_loop("multi-zone"), bed_loop("multi-zone") + CAPS, bed_loop("mpc") + &MODEL];
    for seed in 0..100_u8 {
        let (profile, loops) = (PROFILES[usize::from(seed) % 3], &beds[usize::from(seed) / 3 % 3]);
        let mut bed = Bench::new(Judged::new(seed.into(), profile), loops).unwrap();
        let mut hot_end = Bench::new(HotEnd::new(seed.into()), &HOT_END_PID).unwrap();
        for layer in 0..3 {
            bed.run(f64::from(10 + (seed + 17 * layer) % 50));
            bed.process.bed.recoat();
            hot_end.run(120.0);
            hot_end.process.set_feed_mm_s(f64::from((seed + 3 * layer) % 5));
        }
        bed.run(20.0);
        assert_eq!([bed.trip, hot_end.trip], [None, None], "seed {seed}");
    }
}

#[test]
fn a_hot_end_trips_on_each_fault_before_it_is_harmed() {
    let faults = [
        (Fault::DeadHeater(0), "heating_no_rise"),
        (Fault::DetachedSensor, "heating_no_rise"),
        (Fault::StuckHeater(0), "rise_without_heating"),
        (Fault::Unplugged, "signal_stale"),
    ];
    for (fault, code) in faults {
        let mut bench = Bench::new(HotEnd::new(SEED), &HOT_END_PID).unwrap();
        bench.run(250.0);
        bench.process.set_fault(fault);
        while bench.trip.is_none() && bench.now_s < 400.0 {
            bench.run(0.1);
        }
        assert_eq!(bench.trip.unwrap().1.code, code, "{fault:?}");
        assert!(bench.process.celsius() < 240.0, "{fault:?}");
    }
    let mut bench = Bench::new(HotEnd::new(SEED), &HOT_END_PID).unwrap();
    while bench.process.celsius() < 198.0 {
        bench.run(0.1);
    }
    bench.process.set_fault(Fault::FrozenSensor);
    bench.run(300.0);
    assert!(bench.trip.is_some());
}

#[test]
fn feeding_forward_halves_a_hot_ends_dip_and_the_lead_compensators_hold_it_too() {
    let dip_k = |loops: &str| {
        let mut bench = Bench::new(HotEnd::new(SEED), loops).unwrap();
        bench.run(400.0);
        let (before_c, mut lowest_c) = (bench.process.celsius(), f64::INFINITY);
        bench.process.set_feed_mm_s(4.0);
        for _ in 0..600 {
            bench.run(0.1);
            lowest_c = lowest_c.min(bench.process.celsius());
        }
        assert!(bench.trip.is_none() && (before_c - 200.0).abs() < 4.0, "{before_c} {:?}", bench.trip);
        before_c - lowest_c
    };
    let fed = HOT_END_PID.clone() + "feed = { signal = \"io.filament_mm_s\", v_per_mm_s = 0.2 }";
    let (plain_k, fed_k) = (dip_k(&HOT_END_PID), dip_k(&fed));
    println!("the dip is {plain_k:.2} K, and {fed_k:.2} K with feed-forward");
    assert!(fed_k < 0.5 * plain_k);
    for (controller, rates) in
        [("lead", "[0.2]\npoles_per_s = [1]"), ("lead-lead", "[0.2, 1]\npoles_per_s = [1, 2]")]
    {
        let keys = format!("gain = 4\nbias_v = 1.5\nzeros_per_s = {rates}");
        assert!(dip_k(&(HOT_END.replace("pid", controller) + &keys)) < 4.0);
    }
}
