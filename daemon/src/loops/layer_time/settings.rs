//! The settings of a `layer-time` loop.

use layerloop_api::Mode;
use layerloop_cooling::{Material, Target};
use layerloop_drivers::{CameraSpec, Section, SettingError};
use layerloop_vision::{Landmark, Projection};
use serde::Deserialize;

use crate::gate::{Hold, Pacing};
use crate::loops::{Context, need};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    printer: String,
    camera: String,
    #[serde(default)]
    time_weight: f64,
    confidence: Option<f64>,
    fallback_layer_time_s: f64,
    max_layer_time_s: f64,
    #[serde(default)]
    hold: Hold,
    #[serde(default)]
    skip_job_waits: bool,
    head_radius_mm: Option<f64>,
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub camera: String,
    pub material: Material,
    pub target: Target,
    pub bead_width_mm: f64,
    /// Readings this near to the nozzle, as the camera sees it, are dropped unread.
    pub head_radius_mm: f64,
    pub optics: Optics,
    pub pacing: Pacing,
}

/// What the loop needs of its camera.
#[derive(Clone)]
pub struct Optics {
    pub projection: Projection,
    pub size_px: [usize; 2],
    pub kelvin_per_count: f64,
    pub stale_after_s: f64,
}

impl Optics {
    fn read(spec: &CameraSpec, section: &Section) -> Result<Self, SettingError> {
        let landmarks: Vec<_> =
            spec.landmarks.iter().map(|mark| Landmark { mm: mark.mm, px: mark.px }).collect();
        let no_scale =
            || section.error("kelvin_per_count", "must be given: a layer-time loop reads temperatures");
        Ok(Self {
            projection: Projection::from_landmarks(&landmarks)
                .map_err(|error| section.error("landmarks", error.to_string()))?,
            size_px: [spec.width, spec.height],
            kelvin_per_count: spec.kelvin_per_count.ok_or_else(no_scale)?,
            stale_after_s: spec.stale_after_s,
        })
    }
}

impl Settings {
    pub fn read(section: &Section, context: &Context) -> Result<Self, SettingError> {
        let keys: Keys = section.parse()?;
        context.require_printer(section, &keys.printer)?;
        section.not_negative("time_weight", keys.time_weight)?;
        let confidence = keys.confidence.unwrap_or(0.95);
        section.require(
            (0.5..1.0).contains(&confidence),
            "confidence",
            "must be at least 0.5 and below 1",
        )?;
        let pacing = Pacing {
            fallback_layer_time_s: keys.fallback_layer_time_s,
            max_layer_time_s: keys.max_layer_time_s,
            hold: keys.hold,
            skip_job_waits: keys.skip_job_waits,
        };
        pacing.validate(section, context.motion)?;
        let material = context.material;
        let bead_width_mm = need(material.bead_width_mm, "bead_width_mm")?;
        let head_radius_mm = keys.head_radius_mm.unwrap_or(bead_width_mm);
        section.not_negative("head_radius_mm", head_radius_mm)?;
        let (spec, camera_section) = context.thermal_camera(section, &keys.camera)?;
        Ok(Self {
            mode: keys.mode,
            camera: keys.camera,
            material: Material {
                deposition_c: need(material.deposition_c, "deposition_c")?,
                ambient_c: need(material.ambient_c, "ambient_c")?,
            },
            target: Target {
                best_c: need(material.best_c, "best_c")?,
                window_c: need(material.window_c, "window_c")?,
                confidence,
                time_weight: keys.time_weight,
                max_layer_time_s: keys.max_layer_time_s,
            },
            bead_width_mm,
            head_radius_mm,
            optics: Optics::read(spec, camera_section)?,
            pacing,
        })
    }
}
