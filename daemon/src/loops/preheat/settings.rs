//! The `preheat` loop's section.

use std::collections::BTreeSet;

use layerloop_api::Mode;
use layerloop_control::{BedModel, Gains, Mpc, MpcSettings, Pid};
use layerloop_drivers::{CameraSpec, Section, SettingError};
use serde::Deserialize;

use super::caps::CapKeys;
use super::law::Law;
use super::ready::ReadyKeys;
use crate::gate::{Cover, Guard, GuardKeys};
use crate::loops::heater::{gains, untuned};
use crate::machine::require_name;

/// The model covers the bed with this many squares each way, besides the zones.
const GRID: usize = 6;
/// Heaters that act together swing this much more slowly than one alone, in the paper's Ziegler-Nichols tests.
const COMMON_MODE: f64 = 2.37;
/// Of a zone's own reading, where the whole bed counts.
const ZONE_WEIGHT: f64 = 0.1;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Keys {
    pub mode: Mode,
    pub controller: Controller,
    pub dac: String,
    pub camera: Option<String>,
    pub pyrometer: Option<String>,
    pub setpoint_c: f64,
    pub trip_c: f64,
    pub period_s: f64,
    pub zones: Vec<Zone>,
    pub radius_px: Option<usize>,
    bed_px: Option<[usize; 4]>,
    kp: Option<f64>,
    ti_s: Option<f64>,
    td_s: Option<f64>,
    model: Option<Model>,
    #[serde(default)]
    mpc: MpcKeys,
    pub caps: Option<CapKeys>,
    #[serde(default)]
    pub ready: ReadyKeys,
    #[serde(default)]
    pub protection: GuardKeys,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Controller {
    SingleLoop,
    MultiZone,
    Mpc,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Zone {
    pub name: String,
    pub channel: u32,
    pub px: Option<[usize; 2]>,
    kp: Option<f64>,
    ti_s: Option<f64>,
    td_s: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Model {
    version: u32,
    lag_s: f64,
    loss_per_s: Vec<f64>,
    gain_k_per_v_s: Vec<Vec<f64>>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct MpcKeys {
    step_s: Option<f64>,
    horizon: Option<usize>,
    moves: Option<usize>,
    move_weight: Option<f64>,
    drive_weight: Option<f64>,
    limit_c: Option<[f64; 2]>,
    #[serde(default)]
    whole_bed: bool,
}

impl Keys {
    /// Gives each zone's pixel, where there is a camera.
    pub fn spots_px(
        &self,
        section: &Section,
        camera: Option<&CameraSpec>,
    ) -> Result<Vec<[usize; 2]>, SettingError> {
        section.require(!self.zones.is_empty(), "zones", "must hold at least one zone")?;
        let (mut names, mut channels, mut spots_px) = (BTreeSet::new(), BTreeSet::new(), Vec::new());
        for (index, zone) in self.zones.iter().enumerate() {
            let key = |name: &str| format!("zones[{index}].{name}");
            require_name(section, &key("name"), &zone.name)?;
            section.require(names.insert(&zone.name), &key("name"), "is another zone's too")?;
            section.require(channels.insert(zone.channel), &key("channel"), "is another zone's too")?;
            let Some(camera) = camera else { continue };
            let [x, y] = zone.px.ok_or_else(|| section.error(&key("px"), "must be given"))?;
            section.require(
                x < camera.width && y < camera.height,
                &key("px"),
                "lies outside the camera's image",
            )?;
            spots_px.push([x, y]);
        }
        Ok(spots_px)
    }

    /// Left, top, right and bottom. Unless it is given, it reaches half a pitch beyond the outer zones.
    pub fn bed_px(&self, section: &Section, camera: &CameraSpec) -> Result<[usize; 4], SettingError> {
        let span = |axis: usize, size: usize| {
            let places: BTreeSet<usize> = self.zones.iter().filter_map(|zone| Some(zone.px?[axis])).collect();
            let across = places.len().min((self.zones.len() as f64).sqrt().ceil() as usize);
            match (places.first(), places.last()) {
                (Some(first), Some(last)) if across > 1 => {
                    let margin = (last - first).div_ceil(2 * (across - 1));
                    [first.saturating_sub(margin), (last + margin).min(size)]
                }
                _ => [0, size],
            }
        };
        let ([left, right], [top, bottom]) = (span(0, camera.width), span(1, camera.height));
        let bed_px @ [left, top, right, bottom] = self.bed_px.unwrap_or([left, top, right, bottom]);
        let inside = left < right && right <= camera.width && top < bottom && bottom <= camera.height;
        section
            .require(inside, "bed_px", "must be [left, top, right, bottom] inside the image")
            .map(|()| bed_px)
    }

    /// The inner error is what `tune` has yet to find.
    pub fn law(
        &self,
        section: &Section,
        guard: &Guard,
        cells_px: &[([usize; 2], usize)],
        pyrometer: Option<usize>,
    ) -> Result<Result<Law, SettingError>, SettingError> {
        let common = gains(section, "", [self.kp, self.ti_s, self.td_s])?;
        let own = |(at, zone): (usize, &Zone)| {
            gains(section, &format!("zones[{at}]."), [zone.kp, zone.ti_s, zone.td_s])
        };
        let own: Vec<Option<Gains>> = self.zones.iter().enumerate().map(own).collect::<Result<_, _>>()?;
        let each: Option<Vec<Gains>> = own.iter().map(|own| own.or(common)).collect();
        let cover = Cover::of(guard);
        Ok(match (self.controller, each, &self.model) {
            (Controller::Mpc, _, None) => Err(untuned(section, "model")),
            (Controller::Mpc, _, Some(model)) => {
                let cells_px = if self.mpc.whole_bed { cells_px } else { &[] };
                let cells = cells_px.iter().map(|cell| (*cell, cover.clone())).collect();
                Ok(Law::Mpc { mpc: Box::new(self.mpc(section, model, cells_px.len())?), cells })
            }
            (Controller::MultiZone, None, _) => {
                let zone = own.iter().position(Option::is_none).unwrap_or(0);
                Err(untuned(section, &format!("zones[{zone}].kp")))
            }
            (Controller::SingleLoop, None, _) => Err(untuned(section, "kp")),
            (Controller::MultiZone, Some(each), _) => {
                Ok(Law::MultiZone(each.into_iter().map(Pid::new).collect()))
            }
            (Controller::SingleLoop, Some(each), _) => {
                let mean = |of: fn(&Gains) -> f64| each.iter().map(of).sum::<f64>() / each.len() as f64;
                let (ti_s, td_s) = (COMMON_MODE * mean(|it| it.ti_s), COMMON_MODE * mean(|it| it.td_s));
                let pid = Pid::new(common.unwrap_or(Gains { kp: mean(|it| it.kp), ti_s, td_s }));
                Ok(Law::SingleLoop { pid, pyrometer: pyrometer.map(|slot| (slot, cover)) })
            }
        })
    }

    fn mpc(&self, section: &Section, model: &Model, cells: usize) -> Result<Mpc, SettingError> {
        let (zones, keys) = (self.zones.len(), &self.mpc);
        section.require(
            model.version == 1,
            "model.version",
            "is a later release's; run `layerloop tune` again",
        )?;
        let rows = model.gain_k_per_v_s.len();
        let fits = (rows == zones + GRID * GRID || rows == zones + cells)
            && model.loss_per_s.len() == rows
            && model.gain_k_per_v_s.iter().all(|row| row.len() == zones);
        section.require(fits, "model", "is not of these zones; run `layerloop tune` again")?;
        let model = BedModel {
            lag_s: model.lag_s,
            loss_per_s: model.loss_per_s[..zones + cells].into(),
            gain_k_per_v_s: model.gain_k_per_v_s[..zones + cells].into(),
        };
        let mut output_weights = vec![if cells > 0 { ZONE_WEIGHT } else { 1.0 }; zones];
        output_weights.resize(zones + cells, zones as f64 / cells.max(1) as f64);
        // A square's mean has almost no noise, so the drives can follow it more closely.
        let usual_weight = if cells > 0 { 0.02 } else { 0.1 };
        let settings = MpcSettings {
            step_s: keys.step_s.unwrap_or((0.5 * model.lag_s).max(self.period_s)),
            horizon: keys.horizon.unwrap_or(30),
            moves: keys.moves.unwrap_or(12),
            move_weight: keys.move_weight.unwrap_or(usual_weight),
            drive_weight: keys.drive_weight.unwrap_or(usual_weight),
            limit_c: keys
                .limit_c
                .unwrap_or([f64::NEG_INFINITY, self.trip_c - 0.25 * (self.trip_c - self.setpoint_c)]),
            output_weights,
        };
        Mpc::new(&model, &settings).map_err(|problem| section.error("mpc", problem))
    }
}

/// The centre and radius of each square of the grid, row by row.
pub fn cells_px([left, top, right, bottom]: [usize; 4]) -> Vec<([usize; 2], usize)> {
    let centre = |from: usize, to: usize, index: usize| from + (to - from) * (2 * index + 1) / (2 * GRID);
    let radius = (right - left).min(bottom - top) / (2 * GRID);
    (0..GRID * GRID)
        .map(|at| ([centre(left, right, at % GRID), centre(top, bottom, at / GRID)], radius))
        .collect()
}
