//! The settings that every camera has, whatever its driver: what its counts mean, and what it looks at.

use std::sync::Arc;

use layerloop_thermal::{Planck, Scene, ZERO_CELSIUS_K};
use serde::Deserialize;

use super::{CameraSpec, Landmark, Lens};
use crate::{Section, SettingError};

/// Beyond any machine-vision sensor's side, and a bound on the memory that a slip can ask for.
pub const LONGEST_SIDE_PX: usize = 8192;
const KEYS: [&str; 7] =
    ["kelvin_per_count", "planck", "scene", "clip_c", "stale_after_s", "landmarks", "lens"];
/// Corrected frames use the finest of these that holds the camera's top, or else the last.
const SCALES_K: [f64; 4] = [0.01, 0.02, 0.04, 0.1];

#[derive(Clone, Debug, Deserialize)]
pub struct CameraSettings {
    /// Of the camera's own counts. A driver that knows it may fill it in.
    pub kelvin_per_count: Option<f64>,
    planck: Option<PlanckKeys>,
    scene: Option<SceneKeys>,
    /// Where the camera's own reading stops rising, before any correction.
    pub clip_c: Option<f64>,
    pub stale_after_s: Option<f64>,
    #[serde(default)]
    landmarks: Vec<Landmark>,
    lens: Option<Lens>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct PlanckKeys {
    r1: f64,
    r2: f64,
    b: f64,
    f: f64,
    o: f64,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct SceneKeys {
    emissivity: Option<f64>,
    reflected_c: Option<f64>,
    air_c: Option<f64>,
    humidity_percent: Option<f64>,
    distance_m: Option<f64>,
    window_transmission: Option<f64>,
    window_c: Option<f64>,
}

/// A camera whose settings are sound.
#[derive(Clone, Debug)]
pub struct CameraSetup {
    pub spec: CameraSpec,
    /// The corrected count for each of the camera's own. None where they are the same.
    pub(super) table: Option<Arc<[u16]>>,
    /// The lowest of the camera's own counts that is clipped.
    pub(super) clip_count: u16,
}

impl CameraSettings {
    /// Also gives the rest of the section, which is the driver's own.
    pub fn take(section: &Section) -> Result<(Self, Section), SettingError> {
        let (common, own) = section.split(&KEYS);
        Ok((common.parse()?, own))
    }

    pub fn declares_calibration(&self) -> bool {
        self.kelvin_per_count.is_some() || self.planck.is_some()
    }

    /// The machine file's `scene`, with `otherwise` where it is silent.
    pub fn scene(&self, section: &Section, otherwise: Scene) -> Result<Scene, SettingError> {
        let Some(keys) = self.scene else { return Ok(otherwise) };
        let within = |key: &str, given: Option<f64>, otherwise: f64, [lowest, highest]: [f64; 2]| match given
        {
            Some(value) if !(lowest..=highest).contains(&value) => {
                Err(section.error(&format!("scene.{key}"), format!("must be from {lowest} to {highest}")))
            }
            _ => Ok(given.unwrap_or(otherwise)),
        };
        let (share, any_c) = ([0.01, 1.0], [-100.0, 3000.0]);
        Ok(Scene {
            emissivity: within("emissivity", keys.emissivity, otherwise.emissivity, share)?,
            reflected_c: within("reflected_c", keys.reflected_c, otherwise.reflected_c, any_c)?,
            air_c: within("air_c", keys.air_c, otherwise.air_c, [-50.0, 100.0])?,
            humidity_percent: within(
                "humidity_percent",
                keys.humidity_percent,
                otherwise.humidity_percent,
                [0.0, 100.0],
            )?,
            distance_m: within("distance_m", keys.distance_m, otherwise.distance_m, [0.0, 100.0])?,
            window_transmission: within(
                "window_transmission",
                keys.window_transmission,
                otherwise.window_transmission,
                share,
            )?,
            window_c: within("window_c", keys.window_c, otherwise.window_c, any_c)?,
            atmosphere: otherwise.atmosphere,
        })
    }

    /// `top_count` is the highest count that the pixel format holds.
    pub fn validate(
        self,
        section: &Section,
        size_px: [usize; 2],
        top_count: u16,
    ) -> Result<CameraSetup, SettingError> {
        for (key, side_px) in ["width", "height"].into_iter().zip(size_px) {
            let problem = format!("must be from 1 to {LONGEST_SIDE_PX} pixels, not {side_px}");
            section.require((1..=LONGEST_SIDE_PX).contains(&side_px), key, &problem)?;
        }
        for (key, value) in
            [("kelvin_per_count", self.kelvin_per_count), ("stale_after_s", self.stale_after_s)]
        {
            value.map_or(Ok(()), |value| section.positive(key, value))?;
        }
        if let Some(Lens { focal_px, .. }) = self.lens {
            section.positive("lens.focal_px", focal_px[0].min(focal_px[1]))?;
        }
        let (table, clip_count, kelvin_per_count) = self.calibrate(section, top_count)?;
        let clip = table.as_ref().map_or(clip_count, |table| table[usize::from(clip_count)]);
        let spec = CameraSpec {
            width: size_px[0],
            height: size_px[1],
            kelvin_per_count,
            clip_c: kelvin_per_count.map(|scale| scale * f64::from(clip) - ZERO_CELSIUS_K),
            stale_after_s: self.stale_after_s.unwrap_or(3.0),
            landmarks: self.landmarks,
            lens: self.lens,
        };
        Ok(CameraSetup { spec, table, clip_count })
    }

    #[expect(clippy::type_complexity)]
    fn calibrate(
        &self,
        section: &Section,
        top_count: u16,
    ) -> Result<(Option<Arc<[u16]>>, u16, Option<f64>), SettingError> {
        let planck = match (self.kelvin_per_count, self.planck) {
            (Some(_), Some(_)) => {
                return Err(section.error("planck", "give this or kelvin_per_count, not both"));
            }
            (Some(_), None) => Planck::LONG_WAVE,
            (None, Some(PlanckKeys { r1, r2, b, f, o })) => {
                section.require(r1 > 0.0 && r2 > 0.0 && b > 0.0, "planck", "r1, r2 and b must be above 0")?;
                Planck { r1, r2, b, f, o }
            }
            (None, None) => {
                let problem = "needs kelvin_per_count or planck, without which counts are no temperatures";
                section.require(self.scene.is_none(), "scene", problem)?;
                return section
                    .require(self.clip_c.is_none(), "clip_c", problem)
                    .map(|()| (None, top_count, None));
            }
        };
        let count_of =
            |kelvin: f64| self.kelvin_per_count.map_or_else(|| planck.signal(kelvin), |scale| kelvin / scale);
        section.require(
            self.clip_c.is_none_or(|clip_c| clip_c > -ZERO_CELSIUS_K),
            "clip_c",
            "is below absolute zero",
        )?;
        let clip_count = self
            .clip_c
            .map_or(top_count, |clip_c| (count_of(clip_c + ZERO_CELSIUS_K).round() as u16).min(top_count));
        if self.planck.is_none() && self.scene.is_none() {
            return Ok((None, clip_count, self.kelvin_per_count));
        }

        let correct = self.scene(section, Scene::default())?.correction(planck);
        let signal = |count: u16| {
            self.kelvin_per_count.map_or(count.into(), |scale| planck.signal(scale * f64::from(count)))
        };
        // A signal too weak for any temperature reads as 0 K, which no loop believes. One too strong is clipped.
        let mut hottest_k: f64 = 0.0;
        let kelvins = (0..=u16::MAX).map(|count| {
            hottest_k = hottest_k.max(correct(signal(count)).unwrap_or(0.0));
            hottest_k
        });
        let kelvins: Vec<f64> = kelvins.collect();
        let top_k = kelvins[usize::from(clip_count)];
        section.require(
            top_k > 0.0,
            if self.planck.is_some() { "planck" } else { "scene" },
            "gives no count a temperature",
        )?;
        let scale =
            SCALES_K.into_iter().find(|scale| top_k <= scale * f64::from(u16::MAX)).unwrap_or(SCALES_K[3]);
        Ok((
            Some(kelvins.iter().map(|kelvin| (kelvin / scale).round() as u16).collect()),
            clip_count,
            Some(scale),
        ))
    }
}
