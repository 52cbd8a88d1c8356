//! The `corner-compensation` loop's section.

use layerloop_api::Mode;
use layerloop_corners::Extruder;
use layerloop_drivers::{Section, SettingError};
use layerloop_vision::Projection;
use serde::Deserialize;

use super::Corners;
use crate::commission::view_of;
use crate::gate::{Rewriting, Timing};
use crate::loops::{Context, Setup, need};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Mode,
    printer: String,
    extrusion_lag_s: f64,
    correction_mm_s: [f64; 2],
    least_width: Option<f64>,
    least_sharp_width: Option<f64>,
    shortest_move_s: Option<f64>,
    camera: Option<String>,
    threshold: Option<f64>,
}

#[derive(Clone)]
pub struct Settings {
    pub mode: Mode,
    pub extruder: Extruder,
    pub camera: Option<Camera>,
}

/// A thermal camera on the nozzle.
#[derive(Clone)]
pub struct Camera {
    pub name: String,
    /// Of places relative to the nozzle's tip.
    pub view: Projection,
    pub threshold: f64,
}

impl Camera {
    fn read(
        name: String,
        threshold: Option<f64>,
        section: &Section,
        context: &Context,
    ) -> Result<Self, SettingError> {
        let (spec, own) = context.camera(section, &name)?;
        let view = view_of(spec).map_err(|error| {
            own.error(
                "landmarks",
                format!("{error}. They are relative to the nozzle's tip: see `calibrate view --on-nozzle`"),
            )
        })?;
        let threshold = threshold.unwrap_or(0.5);
        section.require((0.2..=0.8).contains(&threshold), "threshold", "must be between 0.2 and 0.8")?;
        Ok(Self { name, view, threshold })
    }
}

impl Settings {
    pub fn read(section: &Section, context: &Context) -> Result<Self, SettingError> {
        let keys: Keys = section.parse()?;
        context.require_printer(section, &keys.printer)?;
        let width_mm = need(context.material.bead_width_mm, "bead_width_mm")?;
        let usual = Extruder::new(keys.extrusion_lag_s, width_mm, keys.correction_mm_s);
        let least_width = keys.least_width.unwrap_or(usual.least_width);
        let extruder = Extruder {
            least_width,
            least_sharp_width: keys.least_sharp_width.unwrap_or(least_width),
            shortest_move_s: keys.shortest_move_s.unwrap_or(usual.shortest_move_s),
            ..usual
        };
        let [least_mm_s, most_mm_s] = extruder.correction_mm_s;
        section.require(
            (-1e4..=0.0).contains(&least_mm_s) && (0.0..=1e4).contains(&most_mm_s) && least_mm_s < most_mm_s,
            "correction_mm_s",
            "must be [least, most] that may be taken away, on either side of 0, as in [-2, 4]",
        )?;
        for (key, value, [least, most]) in [
            ("extrusion_lag_s", extruder.lag_s, [0.001, 10.0]),
            ("least_width", least_width, [0.5, 0.99]),
            ("least_sharp_width", extruder.least_sharp_width, [0.5, least_width]),
            ("shortest_move_s", extruder.shortest_move_s, [0.001, 1.0]),
        ] {
            section.require(
                (least..=most).contains(&value),
                key,
                &format!("must be between {least} and {most}"),
            )?;
        }
        section.require(
            keys.camera.is_some() || keys.threshold.is_none(),
            "threshold",
            "needs a `camera`",
        )?;
        let camera =
            keys.camera.map(|name| Camera::read(name, keys.threshold, section, context)).transpose()?;
        Ok(Self { mode: keys.mode, extruder, camera })
    }
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let settings = Settings::read(section, context)?;
    let [least_mm_s, most_mm_s] = settings.extruder.correction_mm_s;
    let extra_mm_s = [-most_mm_s, -least_mm_s];
    Ok(Setup {
        cameras: settings.camera.iter().map(|camera| camera.name.clone()).collect(),
        rewriting: Some(Rewriting { extra_mm_s, timing: Timing::Ahead, ..Rewriting::default() }),
        ..Setup::new(settings.mode, move || Corners::new(settings.clone()))
    })
}
