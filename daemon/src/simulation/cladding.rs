//! The `pool-width` loop's section for the cladding twin, and the baseline that it is judged against.

use layerloop_twins::cladding::Cladding;
use layerloop_twins::rig::Process;

pub const WIDTH_MM: f64 = 3.0;

/// More keys may follow it.
pub const POOL_WIDTH: &str = "[loops.pool]\nkind = \"pool-width\"\nmode = \"control\"\ncamera = \"coaxial\"\n\
    laser_on = \"io.laser_on\"\ndac = \"dac\"\nchannel = 0\nthreshold = 1200\nmm_per_px = 0.125\nwidth_mm = 3\n\
    power_v = [0.5, 4]\nstart_v = 2.8\nkp = 0.6\nti_s = 0.3\n";

/// The same with more patience for a fast clock, since the computer is no faster for it.
pub fn pool_width_at(clock_rate: f64) -> String {
    let rate = clock_rate.max(1.0);
    format!("{POOL_WIDTH}lost_after_s = {}\nprotection.expire_after_s = {}\n", 0.5 * rate, 2.0 * rate)
}

/// The voltage that does best on this very wall, to 0.02 V, and its error in mm.
pub fn best_constant_power(seed: u64) -> (f64, f64) {
    let run = |volts: f64| {
        let mut wall = Cladding::new(seed);
        [0.0, Cladding::JOB_S].into_iter().for_each(|to_s| wall.advance(to_s, &[volts]));
        (volts, wall.error_mm(WIDTH_MM))
    };
    let runs = (25..=200).map(|step| run(0.02 * f64::from(step)));
    runs.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
}
