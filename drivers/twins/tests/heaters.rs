//! The heater twins against what their papers observed, and the rig as a driver sees it.
#![allow(clippy::unwrap_used)]

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::TcpStream;

use layerloop_clock::Clock;
use layerloop_twins::heaters::{Bed, Fault, HotEnd, Profile};
use layerloop_twins::rig::{Process, Rig, Wire};

/// Jiang's multi-zone PID on the true temperatures. Gives when each zone came within 1 K, and its overshoot.
fn preheat(bed: &mut Bed) -> ([f64; 9], [f64; 9]) {
    let gains = [13.41, 15.82, 13.11, 11.45, 8.29, 11.15, 13.41, 15.22, 13.11];
    let (mut reached_s, mut peak_k, mut sums_v, mut volts) =
        ([f64::INFINITY; 9], [0.0; 9], [0.0; 9], [0.0; 9]);
    for step in 1..=1000 {
        let before_c = bed.zones_c();
        bed.advance(0.2 * f64::from(step), &volts);
        for (zone, celsius) in bed.zones_c().into_iter().enumerate() {
            let error_k = 150.0 - celsius;
            let sum_v = sums_v[zone] + gains[zone] * error_k * 0.2 / 1.63;
            let asked_v = sum_v + gains[zone] * (error_k - 0.41 * (celsius - before_c[zone]) / 0.2);
            volts[zone] = asked_v.clamp(0.0, 4.5);
            if volts[zone] == asked_v {
                sums_v[zone] = sum_v;
            }
            peak_k[zone] = f64::max(peak_k[zone], -error_k);
            if error_k < 1.0 {
                reached_s[zone] = reached_s[zone].min(bed.now_s());
            }
        }
    }
    (reached_s, peak_k)
}

fn heated(fault: Fault, volts: f64) -> Bed {
    let mut bed = Bed::new(1, Profile::Even);
    bed.set_fault(fault);
    bed.advance(30.0, &[volts; 10]);
    bed
}

#[test]
fn the_bed_warms_and_settles_as_the_papers_did() {
    for seed in 0..8 {
        let mut bed = Bed::new(seed, Profile::Even);
        let (reached_s, _) = preheat(&mut bed);
        let [low_c, high_c] = bed.truth().box_c;
        assert!(reached_s.iter().all(|at_s| (30.0..55.0).contains(at_s)), "{reached_s:?}");
        assert!(high_c - low_c < 4.0, "{low_c} to {high_c}");
        bed.advance(260.0, &[2.0; 10]);
        assert!(bed.zones_c().iter().all(|celsius| *celsius > 151.0));
        let (_, peak_k) = preheat(&mut Bed::new(seed, Profile::HotCorner));
        assert!((10.0..14.0).contains(&peak_k[0]), "{peak_k:?}");
    }
}

#[test]
fn the_bed_does_not_depend_on_how_time_is_cut_and_ignores_the_past() {
    let mut fine = Bed::new(1, Profile::Even);
    (1..=3000).for_each(|step| fine.advance(0.01 * f64::from(step), &[3.0; 10]));
    [1.0, f64::NAN, f64::INFINITY].into_iter().for_each(|to_s| fine.advance(to_s, &[]));
    assert!((fine.error_k(100.0) - heated(Fault::None, 3.0).error_k(100.0)).abs() < 0.05);
}

#[test]
fn the_blade_hides_the_bed_and_only_a_recoat_cools_it() {
    let pass = |start: fn(&mut Bed)| {
        let mut bed = heated(Fault::None, 4.5);
        start(&mut bed);
        let mut hidden = |at_s| {
            bed.advance(at_s, &[]);
            bed.frame().unwrap().iter().filter(|count| **count < 35_000).count()
        };
        assert_eq!([hidden(31.0), hidden(32.1)], [6 * 48, 0]);
        bed.zones_c()[8]
    };
    assert!((8.0..16.0).contains(&(pass(Bed::sweep) - pass(Bed::recoat))));
}

#[test]
fn each_fault_of_the_bed_shows_where_it_should() {
    let centre = 24 * 64 + 32;
    let mut healthy = heated(Fault::None, 4.5);
    let frame = healthy.frame().unwrap();
    assert!((f64::from(frame[centre]) / 100.0 - 273.15 - healthy.zones_c()[4]).abs() < 1.0);
    assert_ne!(healthy.frame().unwrap(), frame);
    assert!(heated(Fault::DeadHeater(0), 4.5).zones_c()[0] < healthy.zones_c()[0] - 15.0);
    assert!(heated(Fault::StuckHeater(0), 0.0).zones_c()[0] > 115.0);
    let mut frozen = heated(Fault::FrozenSensor, 4.5);
    assert_eq!((frozen.frame(), frozen.signals()), (frozen.frame(), frozen.signals()));
    assert_eq!(heated(Fault::Unplugged, 0.0).frame(), None);
    let clipped = heated(Fault::Clipped(4), 0.0).frame().unwrap();
    assert!(clipped[centre] == u16::MAX && clipped[centre - 16] < 40_000);
    assert!(heated(Fault::DetachedSensor, 4.5).signals()[0].1 < 100.0);
    let mask = Bed::new(1, Profile::HotCorner).mask();
    assert!(mask[12 * 64 + 16] && !mask[centre] && !healthy.mask().contains(&true));
}

#[test]
fn the_hot_end_warms_at_two_kelvin_a_second_and_filament_cools_it() {
    let mut end = HotEnd::new(1);
    end.advance(30.0, &[4.5]);
    assert!((70.0..85.0).contains(&end.celsius()), "{}", end.celsius());
    end.advance(2000.0, &[2.0]);
    let idle_c = end.celsius();
    assert!((190.0..225.0).contains(&idle_c) && (end.signals()[0].1 - idle_c).abs() < 0.5, "{idle_c}");
    end.set_feed_mm_s(3.0);
    end.set_fault(Fault::DetachedSensor);
    end.advance(2100.0, &[2.0]);
    assert!(end.celsius() < idle_c - 8.0 && end.signals()[0].1 < 30.0);
}

#[test]
fn an_iio_rig_takes_only_whole_codes_and_sends_frames() {
    let folder = tempfile::tempdir().unwrap();
    let rig = Rig::serve(Bed::new(1, Profile::Even), folder.path(), Clock::new(20.0), Wire::Iio).unwrap();
    let raw = folder.path().join("dac/out_voltage3_raw");
    for text in ["3600\n", "", "12", "5000\n"] {
        fs::write(&raw, text).unwrap();
        assert_eq!(rig.volts()[3], 4.5);
    }
    rig.break_channel(3);
    assert!(!raw.exists() && rig.devices().contains("stale_after_s = 20\n"));
    let mut pipe = File::open(folder.path().join("camera.fifo")).unwrap();
    pipe.read_exact(&mut [0; 2 * 64 * 48]).unwrap();
    rig.with(|bed| bed.set_fault(Fault::Unplugged));
    assert_eq!(pipe.read_to_end(&mut Vec::new()).unwrap() % (2 * 64 * 48), 0);
}

#[test]
fn a_modbus_rig_serves_outputs_and_signals_and_its_watchdog_latches() {
    let folder = tempfile::tempdir().unwrap();
    let rig = Rig::serve(HotEnd::new(1), folder.path(), Clock::new(1.0), Wire::Modbus).unwrap();
    let devices = rig.devices();
    let mut stream =
        TcpStream::connect(devices.split('"').find(|text| text.starts_with("127.")).unwrap()).unwrap();
    let mut ask = |request: &[u8]| {
        stream.write_all(&[&[0, 9, 0, 0, 0, request.len() as u8 + 1, 1], request].concat()).unwrap();
        let mut answer = [0; 64];
        let length = stream.read(&mut answer).unwrap();
        answer[7..length].to_vec()
    };
    assert_eq!(ask(&[16, 0, 0, 0, 1, 2, 0x03, 0xe8]), [16, 0, 0, 0, 1]);
    assert_eq!(rig.volts(), [1.0]);
    rig.with(|end| end.set_feed_mm_s(2.5));
    assert_eq!(ask(&[4, 0, 2, 0, 2]), [4, 4, 0x40, 0x20, 0, 0]);
    assert_eq!(
        [ask(&[6, 0, 1, 0, 0]), ask(&[3, 0]), ask(&[1, 0, 0, 0, 1])],
        [[0x86, 2], [0x83, 3], [0x81, 1]]
    );
    ask(&[6, 0, 100, 0, 1]);
    while ask(&[3, 0, 101, 0, 1]) != [3, 2, 0, 2] {}
    assert_eq!((rig.volts(), ask(&[6, 0, 0, 0, 1])), (vec![0.0], vec![0x86, 4]));
}
