//! The settings that every camera has, whatever its driver: what its counts mean, and what it looks at.

use std::sync::Arc;

use layerloop_thermal::{
    Calibration, LONGEST_SIDE_PX, Planck, Scene, SceneChanges, ZERO_CELSIUS_K, scale_for,
};
use serde::Deserialize;

use super::{CameraSpec, Landmark, Lens};
use crate::{Section, SettingError};

const KEYS: [&str; 7] =
    ["kelvin_per_count", "planck", "scene", "clip_c", "stale_after_s", "landmarks", "lens"];
/// What frames that come corrected can hold, unless `clip_c` is higher.
const CORRECTED_TOP_C: f64 = 1000.0;

#[derive(Clone, Debug, Deserialize)]
pub struct CameraSettings {
    /// Of the camera's own counts. A driver that knows it may fill it in.
    pub kelvin_per_count: Option<f64>,
    planck: Option<PlanckKeys>,
    pub scene: Option<SceneChanges>,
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

/// A camera whose settings are sound.
#[derive(Clone, Debug)]
pub struct CameraSetup {
    pub spec: CameraSpec,
    /// The corrected count for each of the camera's own. None where they are the same.
    pub(super) table: Option<Arc<[u16]>>,
    /// The lowest of the camera's own counts that is clipped.
    pub(super) clip_count: u16,
    pub has_planck: bool,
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

    fn checked_scene(&self, section: &Section) -> Result<Scene, SettingError> {
        let scene = self.scene.unwrap_or_default().over(Scene::default());
        scene.map_err(|(key, problem)| section.error(&format!("scene.{key}"), problem))
    }

    /// For a driver that applies `scene` and `clip_c` to each frame's own calibration. Also gives the kelvin per
    /// count at which it must deliver.
    pub fn validate_corrected(
        self,
        section: &Section,
        size_px: [usize; 2],
    ) -> Result<(CameraSetup, f64), SettingError> {
        self.checked_scene(section)?;
        let scale = scale_for(self.clip_c.unwrap_or(0.0).max(CORRECTED_TOP_C) + ZERO_CELSIUS_K);
        let setup = Self { kelvin_per_count: Some(scale), scene: None, ..self }.validate(
            section,
            size_px,
            u16::MAX,
        )?;
        Ok((CameraSetup { clip_count: u16::MAX, ..setup }, scale))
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
        if let Some(Lens { focal_px, centre_px, .. }) = self.lens {
            section.positive("lens.focal_px", focal_px[0].min(focal_px[1]))?;
            let inside = (0..2).all(|axis| (0.0..size_px[axis] as f64).contains(&centre_px[axis]));
            section.require(
                inside,
                "lens.centre_px",
                "lies outside the picture; is this another camera's lens?",
            )?;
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
        Ok(CameraSetup { spec, table, clip_count, has_planck: self.planck.is_some() })
    }

    #[expect(clippy::type_complexity)]
    fn calibrate(
        &self,
        section: &Section,
        top_count: u16,
    ) -> Result<(Option<Arc<[u16]>>, u16, Option<f64>), SettingError> {
        let calibration = match (self.kelvin_per_count, self.planck) {
            (Some(_), Some(_)) => {
                return Err(section.error("planck", "give this or kelvin_per_count, not both"));
            }
            (Some(scale), None) => Calibration::KelvinPerCount(scale),
            (None, Some(PlanckKeys { r1, r2, b, f, o })) => {
                section.require(r1 > 0.0 && r2 > 0.0 && b > 0.0, "planck", "r1, r2 and b must be above 0")?;
                Calibration::Planck(Planck { r1, r2, b, f, o })
            }
            (None, None) => {
                let problem = "needs kelvin_per_count or planck, without which counts are no temperatures";
                section.require(self.scene.is_none(), "scene", problem)?;
                return section
                    .require(self.clip_c.is_none(), "clip_c", problem)
                    .map(|()| (None, top_count, None));
            }
        };
        section.require(
            self.clip_c.is_none_or(|clip_c| clip_c > -ZERO_CELSIUS_K),
            "clip_c",
            "is below absolute zero",
        )?;
        let clip_count =
            self.clip_c.map_or(top_count, |clip_c| calibration.count(clip_c + ZERO_CELSIUS_K).min(top_count));
        if self.planck.is_none() && self.scene.is_none() {
            return Ok((None, clip_count, self.kelvin_per_count));
        }

        // A signal too weak for any temperature reads as 0 K, which no loop believes.
        let kelvins = calibration.kelvins(&self.checked_scene(section)?);
        let top_k = kelvins[usize::from(clip_count)];
        section.require(
            top_k > 0.0,
            if self.planck.is_some() { "planck" } else { "scene" },
            "gives no count a temperature",
        )?;
        let scale = scale_for(top_k);
        Ok((
            Some(kelvins.iter().map(|kelvin| (kelvin / scale).round() as u16).collect()),
            clip_count,
            Some(scale),
        ))
    }
}
