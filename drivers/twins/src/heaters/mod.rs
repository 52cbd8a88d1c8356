//! A powder bed under nine lamps, and a hot end. Each runs on virtual time, or behind a `Rig`.

mod bed;
mod camera;
mod hot_end;
mod lamps;
mod powder;

pub use bed::{Bed, BedTruth};
pub use hot_end::HotEnd;
pub use powder::Profile;

const ZERO_CELSIUS_K: f64 = 273.15;
/// The drive at which a heater gives its whole power.
const FULL_V: f64 = 4.5;

/// The bed's grid, which is also its camera's picture. Row 0 is at the back.
const WIDTH: usize = 64;
const HEIGHT: usize = 48;
const PITCH_PX: [usize; 2] = [16, 12];
const ZONES: usize = 9;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Fault {
    #[default]
    None,
    /// This channel's heater gives nothing.
    DeadHeater(usize),
    /// This channel's heater gives its whole power, whatever its drive.
    StuckHeater(usize),
    /// Every sensor repeats one reading.
    FrozenSensor,
    /// There are no frames, and temperature signals are NaN.
    Unplugged,
    /// The reading over this zone is at the top of its range.
    Clipped(usize),
    /// The sensors work, and no longer see what is heated.
    DetachedSensor,
}

impl Fault {
    /// The share of full drive that reaches a heater.
    fn drive(self, channel: usize, volts: &[f64]) -> f64 {
        match self {
            Self::DeadHeater(dead) if dead == channel => 0.0,
            Self::StuckHeater(stuck) if stuck == channel => 1.0,
            _ => volts
                .get(channel)
                .filter(|volts| **volts > 0.0)
                .map_or(0.0, |volts| (volts / FULL_V).min(1.0)),
        }
    }
}

/// Back-left first, row by row.
fn centre_px(zone: usize) -> [usize; 2] {
    [PITCH_PX[0] * (1 + zone % 3), PITCH_PX[1] * (1 + zone / 3)]
}

/// The cells within so many half pitches of a point.
fn cells_around([x, y]: [usize; 2], half_pitches: usize) -> impl Iterator<Item = usize> {
    let [reach_x, reach_y] = PITCH_PX.map(|pitch| half_pitches * pitch / 2);
    (y - reach_y..=y + reach_y).flat_map(move |row| (x - reach_x..=x + reach_x).map(move |x| row * WIDTH + x))
}

/// How many equal steps, of what length, cover a span. None for a span that is empty or endless.
fn steps(span_s: f64, longest_s: f64) -> Option<(usize, f64)> {
    let count = (span_s / longest_s - 1e-6).ceil().max(1.0);
    (span_s > 0.0 && span_s.is_finite()).then(|| (count as usize, span_s / count))
}
