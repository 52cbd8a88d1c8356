//! One frame from a file, with what the file says about it.

use crate::{Calibration, LONGEST_SIDE_PX, Planck, Problem, Scene};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shot {
    pub width: usize,
    pub height: usize,
    /// Row by row from the top left, as stored: an 8-bit picture's end at 255.
    pub counts: Vec<u16>,
    /// 8 or 16.
    pub bits: u8,
    /// A count of this or more means "at least this hot".
    pub clip_count: u16,
    /// The name of its file, without the folder.
    pub source: String,
    /// For people: "PNG", "FLIR radiometric JPEG".
    pub format: &'static str,
    pub camera: Option<String>,
    pub planck: Option<Planck>,
    /// Set only for floating-point pictures, whose values are taken as °C.
    pub kelvin_per_count: Option<f64>,
    pub scene: Option<Scene>,
    /// What the camera was calibrated for, lowest first.
    pub range_c: Option<[f64; 2]>,
    /// Since 1970, by the camera's clock.
    pub time_s: Option<f64>,
    /// The camera's rate, which a recording may not keep.
    pub fps: Option<f64>,
}

impl Shot {
    /// None where the file does not say what its counts mean.
    pub fn calibration(&self) -> Option<Calibration> {
        self.planck.map(Calibration::Planck).or(self.kelvin_per_count.map(Calibration::KelvinPerCount))
    }

    pub fn plain(format: &'static str, size_px: [usize; 2], bits: u8, counts: Vec<u16>) -> Self {
        let [width, height] = size_px;
        let clip_count = if bits == 8 { u8::MAX.into() } else { u16::MAX };
        Self { width, height, counts, bits, clip_count, format, ..Self::default() }
    }
}

pub(crate) fn checked_size(width: usize, height: usize) -> Result<[usize; 2], Problem> {
    let fits = |side_px| (1..=LONGEST_SIDE_PX).contains(&side_px);
    if fits(width) && fits(height) { Ok([width, height]) } else { Err(Problem::Size { width, height }) }
}

/// Two bytes to a count.
pub(crate) fn words(bytes: &[u8], read: fn([u8; 2]) -> u16) -> Vec<u16> {
    bytes.as_chunks().0.iter().map(|pair| read(*pair)).collect()
}
