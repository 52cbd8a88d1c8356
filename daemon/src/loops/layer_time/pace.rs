//! What a loop that watches the part cool makes of its forecast.

use std::collections::BTreeMap;

use layerloop_api::{CoolingView, View};
use layerloop_cooling::Forecast;

use super::plan::Planned;
use super::watched::Watched;
use crate::loops::Decision;

pub trait Pace: Send {
    /// It plans again on each new frame, rather than as often as the time scale needs.
    const EVERY_FRAME: bool = false;

    /// For the layer after `top`. Unless the loop `sees`, that layer gets the fallback time whatever the plan.
    fn plan(
        &mut self,
        top: &Watched,
        forecast: Option<&Forecast>,
        sees: bool,
        decisions: &mut Vec<Decision>,
    ) -> Option<Planned>;

    /// The layer that was planned for has begun, or never will.
    fn close(&mut self, _decisions: &mut Vec<Decision>) {}

    fn measure(&self, _metrics: &mut BTreeMap<String, f64>) {}

    fn view(&self, cooling: CoolingView) -> View {
        View::Cooling(cooling)
    }
}

/// Only the start is chosen.
pub struct JobSpeeds;

impl Pace for JobSpeeds {
    fn plan(
        &mut self,
        top: &Watched,
        forecast: Option<&Forecast>,
        _: bool,
        _: &mut Vec<Decision>,
    ) -> Option<Planned> {
        Planned::new(top, forecast?, top.covered_s(&top.progress.next.as_ref()?.schedule).collect())
    }
}
