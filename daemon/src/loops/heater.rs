//! What the loops that drive heaters share, and what `tune` needs to know of them.

use layerloop_control::Gains;
use layerloop_drivers::{Section, SettingError};

use super::Setup;
use crate::gate::{Guard, Guarded, Regulator};

#[derive(Clone)]
pub struct Heater {
    pub guard: Guard,
    pub tuned: Tuned,
}

/// What a loop's controller takes from `tune`.
#[derive(Clone)]
pub enum Tuned {
    /// One set of gains. It acts on the mean of the readings, or on the guard's signal with this place.
    Gains {
        signal: Option<usize>,
    },
    ZoneGains,
    /// A model of the zones, and of these further squares of the image, each a centre and a radius.
    Model {
        cells_px: Vec<([usize; 2], usize)>,
    },
}

impl Heater {
    /// The loop that runs this regulator inside the guard.
    pub fn setup(self, regulator: impl Regulator + Sync + 'static) -> Setup {
        let guard = self.guard.clone();
        Setup {
            cameras: guard.camera().into_iter().cloned().collect(),
            signals: guard.signals(),
            wiring: Some(guard.wiring()),
            heater: Some(self),
            ..Setup::new(guard.zones.mode, move || Guarded::new(guard.clone(), regulator.clone()))
        }
    }
}

/// None where `kp` is left out. `prefix` leads each key's name.
pub fn gains(
    section: &Section,
    prefix: &str,
    [kp, ti_s, td_s]: [Option<f64>; 3],
) -> Result<Option<Gains>, SettingError> {
    let key = |name: &str| format!("{prefix}{name}");
    let Some(kp) = kp else {
        return section
            .require(ti_s.or(td_s).is_none(), &key("kp"), "must be given with ti_s")
            .map(|()| None);
    };
    let ti_s = ti_s.ok_or_else(|| section.error(&key("ti_s"), "must be given with kp"))?;
    section.positive(&key("kp"), kp)?;
    section.positive(&key("ti_s"), ti_s)?;
    section.not_negative(&key("td_s"), td_s.unwrap_or(0.0))?;
    Ok(Some(Gains { kp, ti_s, td_s: td_s.unwrap_or(0.0) }))
}

pub fn untuned(section: &Section, key: &str) -> SettingError {
    section.error(key, "is missing: `layerloop tune` measures it, and writes it ready to paste in")
}
