//! The sections of a machine file that belong to no one driver or loop.

use std::path::PathBuf;

use layerloop_drivers::{Section, SettingError};
use layerloop_thermal::ZERO_CELSIUS_K;
use layerloop_toolpath::Limits;
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct General {
    pub name: String,
    pub state_dir: PathBuf,
    /// The job that `start` prints when it is given none.
    pub job: Option<PathBuf>,
    /// Where the console looks for jobs.
    #[serde(default)]
    pub jobs_dir: PathBuf,
    #[serde(default = "General::default_max_pause_s")]
    pub max_pause_s: f64,
    /// How long a fault must stay away before its alarm clears.
    #[serde(default = "General::default_alarm_quiet_s")]
    pub alarm_quiet_s: f64,
    /// Real seconds for which a loop may work on one observation before it counts as stuck.
    #[serde(default = "General::default_loop_timeout_s")]
    pub loop_timeout_s: f64,
}

impl General {
    fn default_max_pause_s() -> f64 {
        1800.0
    }

    fn default_alarm_quiet_s() -> f64 {
        3.0
    }

    fn default_loop_timeout_s() -> f64 {
        10.0
    }

    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let general: Self = section.parse()?;
        require_name(section, "name", &general.name)?;
        section.positive("max_pause_s", general.max_pause_s)?;
        section.not_negative("alarm_quiet_s", general.alarm_quiet_s)?;
        section.positive("loop_timeout_s", general.loop_timeout_s)?;
        Ok(Self {
            state_dir: section.resolve(&general.state_dir),
            job: general.job.as_ref().map(|job| section.resolve(job)),
            jobs_dir: section.resolve(&general.jobs_dir),
            ..general
        })
    }
}

/// Names become parts of MQTT topics, where `/`, `+` and `#` have a meaning of their own.
pub fn require_name(section: &Section, key: &str, name: &str) -> Result<(), SettingError> {
    let forbidden = |c: char| c.is_control() || "/+#".contains(c);
    let usable = !name.trim().is_empty() && name.len() <= 100 && !name.contains(forbidden);
    section.require(usable, key, "a name has 1 to 100 bytes, and no `/`, `+`, `#` or control character")
}

/// Each process needs only some of these, and its loop asks for them.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Material {
    pub deposition_c: Option<f64>,
    pub ambient_c: Option<f64>,
    pub best_c: Option<f64>,
    pub window_c: Option<[f64; 2]>,
    pub bead_width_mm: Option<f64>,
    pub filament_diameter_mm: Option<f64>,
    pub conductivity_w_m_k: Option<f64>,
    pub powder_conductivity_w_m_k: Option<f64>,
    pub density_kg_m3: Option<f64>,
    pub specific_heat_j_kg_k: Option<f64>,
    pub solidus_k: Option<f64>,
    pub liquidus_k: Option<f64>,
    pub absorptivity: Option<f64>,
}

impl Material {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let material: Self = section.parse()?;
        let positive = [
            ("bead_width_mm", material.bead_width_mm),
            ("filament_diameter_mm", material.filament_diameter_mm),
            ("conductivity_w_m_k", material.conductivity_w_m_k),
            ("powder_conductivity_w_m_k", material.powder_conductivity_w_m_k),
            ("density_kg_m3", material.density_kg_m3),
            ("specific_heat_j_kg_k", material.specific_heat_j_kg_k),
            ("solidus_k", material.solidus_k),
            ("liquidus_k", material.liquidus_k),
            ("absorptivity", material.absorptivity),
        ];
        for (key, value) in positive {
            value.map_or(Ok(()), |value| section.positive(key, value))?;
        }
        section.require(material.absorptivity.unwrap_or(1.0) <= 1.0, "absorptivity", "must be 1 or less")?;
        if let Some((solidus_k, liquidus_k)) = material.solidus_k.zip(material.liquidus_k) {
            section.require(solidus_k <= liquidus_k, "liquidus_k", "must not be below solidus_k")?;
        }
        if let Some(ambient_c) = material.ambient_c {
            section.require(ambient_c > -ZERO_CELSIUS_K, "ambient_c", "is below absolute zero")?;
        }
        if let Some([low_c, high_c]) = material.window_c {
            section.require(low_c < high_c, "window_c", "must be [lowest, highest]")?;
            let best_inside = material.best_c.is_none_or(|best_c| (low_c..=high_c).contains(&best_c));
            section.require(best_inside, "best_c", "must lie inside window_c")?;
            let cools_to_it = material.deposition_c.is_none_or(|deposition_c| deposition_c > high_c);
            section.require(cools_to_it, "deposition_c", "must be above window_c")?;
            let reachable = material.ambient_c.is_none_or(|ambient_c| ambient_c < high_c);
            section.require(reachable, "ambient_c", "must be below the top of window_c")?;
        }
        Ok(material)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Motion {
    /// The slowest and fastest at which a bead may be laid.
    pub speed_mm_s: Option<[f64; 2]>,
    pub acceleration_mm_s2: Option<f64>,
    pub junction_deviation_mm: Option<f64>,
    #[serde(default)]
    pub travel_mm: Travel,
}

/// The lowest and highest machine coordinate of each axis.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Travel {
    pub x: Option<[f64; 2]>,
    pub y: Option<[f64; 2]>,
    pub z: Option<[f64; 2]>,
}

impl Travel {
    pub const AXES: [&str; 3] = ["x", "y", "z"];

    /// Unbounded where the machine file is silent.
    pub fn range_mm(&self, axis: usize) -> [f64; 2] {
        [self.x, self.y, self.z][axis].unwrap_or([f64::NEG_INFINITY, f64::INFINITY])
    }

    pub fn allows(&self, axis: usize, mm: f64) -> bool {
        let [low_mm, high_mm] = self.range_mm(axis);
        (low_mm..=high_mm).contains(&mm)
    }
}

impl Motion {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let motion: Self = section.parse()?;
        if let Some([slowest, fastest]) = motion.speed_mm_s {
            let ordered = 0.0 < slowest && slowest <= fastest;
            section.require(ordered, "speed_mm_s", "must be [slowest, fastest], both above 0")?;
        }
        if let Some(acceleration) = motion.acceleration_mm_s2 {
            section.positive("acceleration_mm_s2", acceleration)?;
        }
        if let Some(deviation) = motion.junction_deviation_mm {
            section.not_negative("junction_deviation_mm", deviation)?;
        }
        for (axis, name) in Travel::AXES.iter().enumerate() {
            let [low_mm, high_mm] = motion.travel_mm.range_mm(axis);
            section.require(low_mm < high_mm, &format!("travel_mm.{name}"), "must be [lowest, highest]")?;
        }
        Ok(motion)
    }

    /// `speed_mm_s` bounds what we may ask for. The firmware does not know it, so it is no limit on a job's timing.
    pub fn limits(&self) -> Limits {
        let defaults = Limits::default();
        Limits {
            acceleration_mm_s2: self.acceleration_mm_s2,
            junction_deviation_mm: self.junction_deviation_mm.unwrap_or(defaults.junction_deviation_mm),
            ..defaults
        }
    }
}

/// Declares that the devices are twins. Only then may the clock run fast.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Simulation {
    pub clock_rate: f64,
}

impl Simulation {
    pub fn read(section: &Section) -> Result<Self, SettingError> {
        let simulation: Self = section.parse()?;
        let usable = (0.01..=100_000.0).contains(&simulation.clock_rate);
        section.require(usable, "clock_rate", "must be between 0.01 and 100000")?;
        Ok(simulation)
    }
}
