//! The guard around a heat loop, on the interface's own nine-zone machine file.

use std::path::Path;
use std::sync::Arc;

use layerloop::loops::{Decision, Loop, Observation};
use layerloop::machine::Machine;
use layerloop_drivers::{CameraState, Frame};

struct Bench {
    running: Box<dyn Loop>,
    now_s: f64,
    noise: u16,
    clip_c: f64,
    /// When each output was given, and the centre zone's volts.
    drives: Vec<(f64, f64)>,
    trip: Option<(f64, &'static str)>,
}

impl Bench {
    fn started() -> Self {
        let machine = Machine::parse(include_str!("../../../config/preheat.toml"), Path::new("/")).unwrap();
        let running = (machine.loops[0].setup.make)();
        let mut bench = Self { running, now_s: 0.0, noise: 0, clip_c: 380.0, drives: Vec::new(), trip: None };
        bench.tell(Observation::BuildStarted);
        bench
    }

    fn tell(&mut self, observation: Observation) {
        for decision in self.running.observe(&observation, self.now_s) {
            match decision {
                Decision::Drive(volts) => self.drives.push((self.now_s, volts[4])),
                Decision::Raise(fault) => drop(self.trip.get_or_insert((self.now_s, fault.code))),
                _ => {}
            }
        }
    }

    /// Ten frames a second of a bed at this temperature, or none.
    fn run(&mut self, seconds: f64, celsius: Option<f64>) {
        for _ in 0..(10.0 * seconds).round() as u32 {
            (self.now_s, self.noise) = (self.now_s + 0.1, self.noise + 1);
            let Some(celsius) = celsius else {
                self.tell(Observation::Tick);
                continue;
            };
            let mut counts = vec![(100.0 * (celsius + 273.15)) as u16; 320 * 240];
            counts[0] = self.noise;
            let frame = Frame {
                at_s: self.now_s,
                width: 320,
                height: 240,
                counts,
                kelvin_per_count: Some(0.01),
                clip_count: (100.0 * (self.clip_c + 273.15)) as u16,
            };
            self.tell(Observation::Frame(0, Arc::new(frame)));
        }
    }
}

#[test]
fn a_shutter_holds_the_output_without_integrating_for_three_seconds_and_no_longer() {
    let mut bench = Bench::started();
    bench.run(1.0, Some(149.9));
    let (held_from, (_, held_v)) = (bench.drives.len(), *bench.drives.last().unwrap());
    bench.tell(Observation::Camera(0, CameraState::Shutter));
    bench.run(2.8, None);
    assert!(
        bench.drives.len() > held_from + 8 && bench.drives[held_from..].iter().all(|drive| drive.1 == held_v)
    );
    bench.tell(Observation::Camera(0, CameraState::Live));
    bench.run(0.1, Some(149.9));
    assert!(bench.trip.is_none() && bench.drives.last().unwrap().1 - held_v < 0.15);

    let closed_s = bench.now_s;
    bench.tell(Observation::Camera(0, CameraState::Shutter));
    bench.run(10.0, None);
    let (tripped_s, code) = bench.trip.unwrap();
    assert!(code == "camera_stale" && (3.0..3.15).contains(&(tripped_s - closed_s)));
    assert!(bench.drives.last().unwrap().0 < tripped_s);
}

#[test]
fn a_camera_may_be_slow_to_start_but_nothing_is_driven_meanwhile() {
    let mut bench = Bench::started();
    bench.tell(Observation::Camera(0, CameraState::Stale("no writer".into())));
    bench.run(9.5, None);
    assert!(bench.trip.is_none() && bench.drives.is_empty());
    bench.run(1.0, None);
    assert_eq!(bench.trip.unwrap().1, "camera_stale");
}

#[test]
fn a_glitch_shorter_than_the_debounce_neither_trips_nor_reaches_the_controller() {
    let mut bench = Bench::started();
    bench.run(1.0, Some(151.0));
    bench.run(0.4, Some(-273.0));
    bench.run(1.0, Some(151.0));
    assert!(bench.trip.is_none() && bench.drives.iter().all(|drive| drive.1 == 0.0));
}

/// https://github.com/groupgets/GetThermal/issues/24
#[test]
fn a_clipped_zone_counts_as_too_hot_though_its_count_is_below_the_trip() {
    let mut bench = Bench::started();
    bench.run(1.0, Some(140.0));
    bench.clip_c = 145.0;
    bench.run(1.0, Some(145.0));
    assert_eq!((bench.trip.unwrap().1, bench.drives.last().unwrap().1), ("reading_clipped", 0.0));
}

#[test]
fn a_hot_blade_leaves_the_drive_of_a_steady_bed_alone_unless_it_reads_as_a_trip() {
    let mut bench = Bench::started();
    bench.run(10.0, Some(149.9));
    let from = bench.drives.len();
    bench.run(0.6, Some(165.0));
    bench.run(1.0, Some(149.9));
    assert!(bench.drives[from..].iter().all(|drive| drive.1 > 2.0));
    bench.run(0.4, Some(175.0));
    assert!(bench.trip.is_none() && bench.drives.last().unwrap().1 == 0.0);
}

#[test]
fn a_camera_that_hangs_just_under_the_setpoint_trips_though_it_still_counts_its_frames() {
    let mut bench = Bench::started();
    bench.run(25.0, Some(149.0));
    assert_eq!(bench.trip.unwrap().1, "camera_frozen");
}

#[test]
fn a_bed_that_sinks_slowly_at_full_drive_trips_soon_after_it_is_cold() {
    let mut bench = Bench::started();
    (0..40).for_each(|second| bench.run(1.0, Some(149.0 - 0.2 * f64::from(second))));
    let (tripped_s, code) = bench.trip.unwrap();
    assert!(code == "heating_no_rise" && (28.0..31.0).contains(&tripped_s), "{tripped_s}");
}

#[test]
fn a_bed_that_cooled_in_a_pause_is_heated_at_once() {
    let mut bench = Bench::started();
    bench.run(1.0, Some(151.0));
    bench.tell(Observation::Paused(true));
    bench.run(1.0, Some(130.0));
    bench.tell(Observation::Paused(false));
    bench.run(0.4, Some(130.0));
    assert_eq!(bench.drives.last().unwrap().1, 4.5);
}
