//! A Lepton's telemetry. The first byte chooses the settings.
#![no_main]
#![allow(dead_code, unused_imports)]

include!("drivers.rs");

#[path = "../../../drivers/src/v4l2/lepton.rs"]
mod lepton;

mod camera {
    pub struct CameraSettings {
        pub kelvin_per_count: Option<f64>,
        pub clip_c: Option<f64>,
        pub planck: bool,
    }

    impl CameraSettings {
        pub fn declares_calibration(&self) -> bool {
            self.kelvin_per_count.is_some() || self.planck
        }
    }
}

use lepton::{Gain, Lepton};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [choice, rest @ ..] = bytes else { return };
    let kelvin_per_count = [None, Some(0.01), Some(0.04), Some(0.1)][usize::from(choice & 3)];
    let mut settings = camera::CameraSettings { kelvin_per_count, clip_c: None, planck: choice & 4 != 0 };
    let gain = if choice & 8 == 0 { Gain::High } else { Gain::Low };
    let lepton = Lepton::new(&empty_section(), &mut settings, gain, true).unwrap().unwrap();
    let telemetry: Vec<u16> = rest.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
    let mut counts = [0, 1, 30_000, u16::MAX];
    lepton.judge(&mut counts, &telemetry);
    assert!(counts.is_sorted());
});
