//! What a Lepton says about each frame, in the rows after its picture.

use layerloop_thermal::{Calibration, ZERO_CELSIUS_K, scale_for};
use serde::Deserialize;

use crate::camera::CameraSettings;
use crate::{Section, SettingError};

const TELEMETRY_WORDS: usize = 240;
// Words, counted from the first after the picture.
const STATUS: usize = 3;
const GAIN_MODE: usize = 165;
const AUTOMATIC_GAIN: usize = 166;
const GIVES_TEMPERATURES: usize = 208;
const FINE_SCALE: usize = 209;
// Bits of the status.
const SHUTTER_STATE: u32 = 0b11 << 4;
const SHUTTER_CLOSED: u32 = 2 << 4;
const CONTRAST_STRETCHED: u32 = 1 << 12;
const SHUTTER_LOCKED: u32 = 1 << 15;
const OVERHEATED: u32 = 1 << 20;

pub fn telemetry_rows(width: usize) -> usize {
    TELEMETRY_WORDS.div_ceil(width.max(1))
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Gain {
    High,
    Low,
}

impl Gain {
    /// The rated top. A camera stops somewhere above it, at no count that it announces.
    fn clip_c(self) -> f64 {
        match self {
            Self::High => 140.0,
            Self::Low => 400.0,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Lepton {
    /// The mode that the machine file expects.
    gain: Gain,
    /// What every frame is brought to. None where `planck` asks for the camera's signal.
    kelvin_per_count: Option<f64>,
}

pub enum Verdict {
    Sound { clip_count: u16, warning: Option<&'static str> },
    Shutter,
    Unfit(&'static str),
}

impl Lepton {
    /// Fills in the preset's settings. None without telemetry, where nothing vouches for a scale.
    pub fn new(
        section: &Section,
        common: &mut CameraSettings,
        gain: Gain,
        telemetry: bool,
    ) -> Result<Option<Self>, SettingError> {
        if telemetry && !common.declares_calibration() {
            common.kelvin_per_count =
                Some(scale_for(common.clip_c.unwrap_or(gain.clip_c()) + ZERO_CELSIUS_K));
        }
        if common.declares_calibration() {
            common.clip_c.get_or_insert(gain.clip_c());
        }
        let problem = "needs `kelvin_per_count`, or telemetry from which to read it";
        section.require(common.declares_calibration() || gain == Gain::High, "gain", problem)?;
        Ok(telemetry.then_some(Self { gain, kelvin_per_count: common.kelvin_per_count }))
    }

    /// Brings a sound frame's `counts` to the one scale.
    pub fn judge(&self, counts: &mut [u16], telemetry: &[u16]) -> Verdict {
        let word = |at: usize| telemetry.get(at).copied().unwrap_or(0);
        let status = u32::from(word(STATUS)) | u32::from(word(STATUS + 1)) << 16;
        if status & OVERHEATED != 0 {
            return Verdict::Unfit("the Lepton is overheating and about to shut down; shield or cool it");
        }
        if status & SHUTTER_STATE == SHUTTER_CLOSED {
            return Verdict::Shutter;
        }
        if status & CONTRAST_STRETCHED != 0 {
            return Verdict::Unfit(
                "the Lepton's AGC is on, so its counts are no measurements; plug it in again",
            );
        }
        let locked = "the Lepton is too hot or cold to use its shutter, so its readings will drift";
        let warning = (status & SHUTTER_LOCKED != 0).then_some(locked);
        let (wanted, own) = match (self.kelvin_per_count, word(GIVES_TEMPERATURES), word(FINE_SCALE)) {
            (None, 0, _) => return Verdict::Sound { clip_count: u16::MAX, warning },
            (Some(wanted), 1, 0) => (wanted, 0.1),
            (Some(wanted), 1, 1) => (wanted, 0.01),
            (None, ..) => return Verdict::Unfit("the Lepton gives temperatures itself; leave out `planck`"),
            (Some(_), ..) => {
                return Verdict::Unfit(
                    "the Lepton's telemetry says that its counts are no temperatures; only the 2.5 and 3.5 are \
                     radiometric, with TLinear on",
                );
            }
        };
        let rescale = |count: u16| (f64::from(count) * own / wanted).round() as u16;
        counts.iter_mut().for_each(|count| *count = rescale(*count));

        let is_low = matches!((word(GAIN_MODE), word(AUTOMATIC_GAIN)), (1, _) | (2, 1));
        if self.gain == Gain::Low && !is_low {
            let clip_count = Calibration::KelvinPerCount(wanted).count(Gain::High.clip_c() + ZERO_CELSIUS_K);
            let warning = Some("the Lepton is in high gain, not low, and so reads no more than 140 °C");
            return Verdict::Sound { clip_count, warning };
        }
        Verdict::Sound { clip_count: rescale(u16::MAX), warning }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]

        #[test]
        fn whatever_the_telemetry_a_sound_frame_keeps_its_temperatures(
            mut telemetry in vec(prop_oneof![9 => 0..2_u16, 1 => any::<u16>()], 180..260),
            status: u16,
            count in 0..6000_u16,
        ) {
            telemetry[STATUS] = status;
            let mut counts = [count];
            let lepton = Lepton { gain: Gain::High, kelvin_per_count: Some(0.02) };
            if let Verdict::Sound { .. } = lepton.judge(&mut counts, &telemetry) {
                let own = if telemetry.get(FINE_SCALE) == Some(&1) { 0.01 } else { 0.1 };
                prop_assert!((0.02 * f64::from(counts[0]) - own * f64::from(count)).abs() < 0.011);
                prop_assert!(telemetry[GIVES_TEMPERATURES] == 1 && status >> 4 & 3 != 2);
            }
        }
    }
}
