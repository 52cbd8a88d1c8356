//! A part's layers, one after another, as beam files. The loop and `plan beam` both plan through this.

use std::time::Instant;

use layerloop_beam::{LayerPlan, Mask, Planner, Refusal, Settings, Spot};
use layerloop_beam_files::obp;

use crate::job::Part;

pub struct Layers<'a> {
    part: &'a Part,
    model: &'a Settings,
    planner: Planner,
}

pub struct Planned {
    pub layer: u32,
    pub mask: Mask,
    /// None for a gap in the part, whose file is empty.
    pub plan: Option<LayerPlan>,
    pub obp: Vec<u8>,
    pub planned_in_s: f64,
}

pub fn beam_file(model: &Settings, spots: &[Spot]) -> Vec<u8> {
    let points = spots.iter().map(|spot| (spot.x_um, spot.y_um, spot.dwell_us));
    obp::timed_points(points, model.gun.spot_fwhm_um as f32, model.gun.power_w as f32)
}

/// Whether a layer is among `most` that are spread evenly over the part, from its first to its last.
pub fn is_sampled(layer: u32, layers: u32, most: u32) -> bool {
    let [layer, layers, most] = [layer, layers, most].map(u64::from);
    (0..most.min(layers)).any(|choice| 1 + choice * (layers - 1) / (most.min(layers) - 1).max(1) == layer)
}

impl<'a> Layers<'a> {
    pub fn new(part: &'a Part, model: &'a Settings) -> Result<Self, Refusal> {
        let mut planner = Planner::new(model, part.size())?;
        planner.always_split = part.layers() > 1;
        Ok(Self { part, model, planner })
    }

    /// Takes in a layer that was planned earlier. Without a readable file it leaves metal, but no heat.
    pub fn pass(&mut self, layer: u32, obp: &[u8]) {
        let spots = obp::read_spots(obp).unwrap_or_default().into_iter();
        let spots: Vec<_> = spots.map(|(x_um, y_um, dwell_us)| Spot { x_um, y_um, dwell_us }).collect();
        self.planner.pass_layer(&self.part.mask(layer), &spots);
    }

    /// `progress` is told of the regions done and their total, and stops the work by returning false.
    pub fn plan(
        &mut self,
        layer: u32,
        surface_k: Option<f64>,
        progress: &(dyn Fn(usize, usize) -> bool + Sync),
    ) -> Result<Planned, Refusal> {
        let (began, mask) = (Instant::now(), self.part.mask(layer));
        let plan =
            (mask.count() > 0).then(|| self.planner.plan_layer(&mask, surface_k, progress)).transpose()?;
        if plan.is_none() {
            self.planner.pass_layer(&mask, &[]);
        }
        let obp = plan.as_ref().map(|plan| beam_file(self.model, &plan.spots)).unwrap_or_default();
        Ok(Planned { layer, mask, plan, obp, planned_in_s: began.elapsed().as_secs_f64() })
    }
}
