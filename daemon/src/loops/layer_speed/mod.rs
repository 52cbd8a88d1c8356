//! The `layer-speed` loop: `layer-time`, with the head's speed along the path planned as well.

mod path;
mod show;

use std::collections::BTreeMap;
use std::sync::Arc;

use layerloop_api::{CoolingView, View};
use layerloop_cooling::{Forecast, Target};
use layerloop_drivers::{Device, Section, SettingError};
use layerloop_toolpath::{Along, Reshape};
use serde::Deserialize;

use self::path::Path;
use self::show::Shown;
use super::layer_time::{self, Pace, Planned, Settings, Watched};
use super::{Context, Decision, Kept, Setup};
use crate::gate::{Rewriting, Timing};
use crate::machine::Motion;

const KIND: &str = "layer-speed";
const SPEED_WEIGHT: f64 = 1000.0;

#[derive(Deserialize)]
struct Keys {
    speed_weight: Option<f64>,
}

#[derive(Clone, Copy)]
struct Limits {
    speed_mm_s: [f64; 2],
    acceleration_mm_s2: f64,
    speed_weight: f64,
    bead_width_mm: f64,
    target: Target,
}

/// A `[motion]` value without which no speed can be planned.
pub fn need_motion<T>(value: Option<T>, key: &str) -> Result<T, SettingError> {
    let problem = "must be given to plan the head's speed".into();
    value.ok_or_else(|| SettingError { key: format!("motion.{key}"), problem })
}

/// The settings that it has in common with `layer-time`, and its own.
pub fn split(section: &Section) -> (Section, Section) {
    let (own, shared) = section.split(&["speed_weight"]);
    (shared, own)
}

pub fn configure(section: &Section, context: &Context) -> Result<Setup, SettingError> {
    let (shared, own) = split(section);
    let settings = Settings::read(&shared, context)?;
    let speed_weight = own.parse::<Keys>()?.speed_weight.unwrap_or(SPEED_WEIGHT);
    section.not_negative("speed_weight", speed_weight)?;
    let is_sent = context.devices.iter().any(|named| matches!(named.device, Device::Printer(_)));
    let problem = "runs the job by itself, so its speeds cannot be changed; use kind = \"layer-time\"";
    section.require(is_sent, "printer", problem)?;
    let Motion { speed_mm_s, acceleration_mm_s2, .. } = *context.motion;
    let limits = Limits {
        speed_mm_s: need_motion(speed_mm_s, "speed_mm_s")?,
        acceleration_mm_s2: need_motion(acceleration_mm_s2, "acceleration_mm_s2")?,
        speed_weight,
        bead_width_mm: settings.bead_width_mm,
        target: settings.target,
    };
    let setup = layer_time::setup(settings, move || PlannedSpeeds { limits, path: None, shown: None });
    Ok(Setup { rewriting: Some(Rewriting { timing: Timing::Latest, ..Rewriting::default() }), ..setup })
}

struct PlannedSpeeds {
    limits: Limits,
    /// Of the coming layer, if its speeds can be chosen.
    path: Option<Path>,
    shown: Option<Shown>,
}

impl Pace for PlannedSpeeds {
    const EVERY_FRAME: bool = true;

    fn plan(
        &mut self,
        top: &Watched,
        forecast: Option<&Forecast>,
        sees: bool,
        decisions: &mut Vec<Decision>,
    ) -> Option<Planned> {
        let next = top.progress.next.as_ref()?;
        if let Some(why) = path::hindrance(top, &next.layer) {
            let planned = layer_time::JobSpeeds.plan(top, forecast, sees, decisions);
            let seen = forecast.zip(planned.as_ref()).filter(|_| sees);
            self.shown = Some(Shown::new(top, &next.layer, &Along::default(), seen, why));
            return planned;
        }
        let path = self.path.get_or_insert_with(|| Path::new(top, &next.layer, &self.limits));
        let improved =
            forecast.filter(|_| sees).and_then(|forecast| path.improve(top, forecast, &self.limits));
        let (speed_mm_s, planned, basis) = match improved {
            Some((speed_mm_s, planned)) => (speed_mm_s, Some(planned), "planned"),
            None => {
                let (speed_mm_s, planned) = path.repeat(top, forecast);
                let basis =
                    if speed_mm_s.is_empty() { "no plan: the job's" } else { "no plan: as the layer below" };
                (speed_mm_s, planned, basis)
            }
        };
        let seen = forecast.zip(planned.as_ref()).filter(|_| sees);
        self.shown = Some(Shown::new(top, &next.layer, &speed_mm_s, seen, basis));
        let reshape = Arc::new(Reshape { speed_mm_s, ..Reshape::default() });
        decisions.push(Decision::Reshape { layer: next.layer.number, reshape });
        planned
    }

    fn close(&mut self, decisions: &mut Vec<Decision>) {
        self.path = None;
        let board = self.shown.take().map(|shown| shown.board(&self.limits));
        decisions.extend(board.map(|board| Decision::Keep(Arc::new(Kept::Board(board)))));
    }

    fn measure(&self, metrics: &mut BTreeMap<String, f64>) {
        metrics.extend(self.shown.iter().flat_map(|shown| shown.metrics(&self.limits)));
    }

    fn view(&self, cooling: CoolingView) -> View {
        View::Board(show::live(cooling, self.shown.as_ref(), &self.limits))
    }
}
