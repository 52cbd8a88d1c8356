//! The settings of a `layer-time` loop.

use layerloop_api::Mode;
use layerloop_cooling::{Material, Target};
use layerloop_drivers::{CameraSpec, Section, SettingError};
use layerloop_vision::Projection;
use serde::Deserialize;

use crate::commission::view_of;
use crate::gate::{Hold, Pacing};
use crate::loops::{Context, need};

/// Unless told otherwise, a view may move by this share of the picture's width.
const MAX_NUDGE_SHARE: f64 = 0.05;

#[derive(Deserialize)]
#[serde(untagged, expecting = "must be a camera's name in quotes, or a list of them")]
enum Names {
    One(String),
    Several(Vec<String>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    printer: String,
    camera: Names,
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
    max_nudge_px: Option<f64>,
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub material: Material,
    pub target: Target,
    pub bead_width_mm: f64,
    /// Readings this near to the nozzle, as the camera sees it, are dropped unread.
    pub head_radius_mm: f64,
    pub cameras: Vec<Optics>,
    pub pacing: Pacing,
    /// A camera has no landmarks yet, and is not among `cameras`.
    pub unready: Option<SettingError>,
}

/// What the loop needs of a camera.
#[derive(Clone)]
pub struct Optics {
    pub name: String,
    pub projection: Projection,
    pub size_px: [usize; 2],
    pub kelvin_per_count: f64,
    pub stale_after_s: f64,
    /// Zero if the view is not followed.
    pub max_nudge_px: f64,
}

impl Optics {
    fn read(
        name: &str,
        (spec, section): (&CameraSpec, &Section),
        max_nudge_px: Option<f64>,
        high_c: f64,
    ) -> Result<Self, SettingError> {
        if let Some(clip_c) = spec.clip_c.filter(|clip_c| *clip_c <= high_c) {
            let problem = format!(
                "the camera reads no higher than {clip_c:.0} °C, and material.window_c goes up to {high_c} °C; \
                 put the camera in a hotter range, such as its low gain"
            );
            return Err(section.error("clip_c", problem));
        }
        let no_scale = || section.error("kelvin_per_count", "must be given: this loop reads temperatures");
        Ok(Self {
            name: name.into(),
            projection: view_of(spec).map_err(|error| section.error("landmarks", error.to_string()))?,
            size_px: [spec.width, spec.height],
            kelvin_per_count: spec.kelvin_per_count.ok_or_else(no_scale)?,
            stale_after_s: spec.stale_after_s,
            max_nudge_px: max_nudge_px.unwrap_or(MAX_NUDGE_SHARE * spec.width as f64),
        })
    }
}

impl Settings {
    /// From deposition to ambient.
    pub fn span_k(&self) -> f64 {
        self.material.deposition_c - self.material.ambient_c
    }

    /// What is cooler than this is not the top layer.
    pub fn warm_c(&self) -> f64 {
        0.5 * (self.material.ambient_c + self.target.window_c[0])
    }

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
        let nudge_fits = keys.max_nudge_px.is_none_or(|px| (0.0..=1000.0).contains(&px));
        section.require(nudge_fits, "max_nudge_px", "must be from 0 to 1000")?;
        let names = match keys.camera {
            Names::One(name) => vec![name],
            Names::Several(names) => names,
        };
        section.require(!names.is_empty(), "camera", "must name a camera")?;
        let window_c = need(material.window_c, "window_c")?;
        let (mut cameras, mut unready) = (Vec::new(), None);
        for (slot, name) in names.iter().enumerate() {
            section.require(!names[..slot].contains(name), "camera", &format!("names {name} twice"))?;
            let (spec, camera) = context.thermal_camera(section, name)?;
            if spec.landmarks.is_empty() {
                unready =
                    Some(camera.error("landmarks", "must be given; `layerloop calibrate view` finds them"));
            } else {
                cameras.push(Optics::read(name, (spec, camera), keys.max_nudge_px, window_c[1])?);
            }
        }
        Ok(Self {
            mode: keys.mode,
            material: Material {
                deposition_c: need(material.deposition_c, "deposition_c")?,
                ambient_c: need(material.ambient_c, "ambient_c")?,
            },
            target: Target {
                best_c: need(material.best_c, "best_c")?,
                window_c,
                confidence,
                time_weight: keys.time_weight,
                max_layer_time_s: keys.max_layer_time_s,
            },
            bead_width_mm,
            head_radius_mm,
            cameras,
            pacing,
            unready,
        })
    }
}
