//! One layer under the camera on the nozzle.

use std::sync::Arc;

use layerloop_corners::Bead;
use layerloop_drivers::Frame;
use layerloop_toolpath::Layer;
use layerloop_vision::{BeadGauge, Cut, Image, Look, Trail};

const CUTS_PER_WIDTH: f64 = 10.0;
/// The rest of a longer layer is not looked at.
const MOST_CUTS: usize = 30_000;
/// A frame is used if a bead was laid this shortly before it.
const FRESH_S: f64 = 0.3;

pub struct Filmed {
    pub layer: Arc<Layer>,
    pub trail: Trail,
    /// How many frames showed the bead, how many could not, and how many should have and did not.
    pub measured: u32,
    pub hidden: u32,
    pub missing: u32,
    width_mm: f64,
}

impl Filmed {
    pub fn new(layer: Arc<Layer>, width_mm: f64) -> Self {
        let (bead, spacing_mm) = (Bead::new(&layer, width_mm), width_mm / CUTS_PER_WIDTH);
        let cut = |index: usize| {
            let laid_mm = (index as f64 + 0.5) * spacing_mm;
            let section = bead.section(laid_mm);
            Cut { laid_mm, at_s: layer.time_at(laid_mm), centre_mm: section.centre_mm, left: section.left }
        };
        let count = if layer.is_thinned() { 0 } else { (layer.bead_length_mm / spacing_mm) as usize };
        let trail = Trail::new((0..count.min(MOST_CUTS)).map(cut).collect(), width_mm);
        Self { layer, trail, measured: 0, hidden: 0, missing: 0, width_mm }
    }

    /// None if no bead was being laid at this moment of the layer's plan.
    pub fn look(&mut self, gauge: &mut BeadGauge, frame: &Frame, planned_s: f64) -> Option<Look> {
        let cuts = self.trail.cuts();
        cuts[..cuts.partition_point(|cut| cut.at_s <= planned_s)]
            .last()
            .filter(|cut| planned_s < cut.at_s + FRESH_S)?;
        let head_mm = |at_s: f64| {
            let [x, y, _] = self.layer.head_at(at_s);
            [x, y]
        };
        let look = gauge.look(
            Image { width: frame.width, counts: &frame.counts },
            &mut self.trail,
            planned_s,
            &head_mm,
        );
        *match look {
            Look::Measured(_) => &mut self.measured,
            Look::Hidden => &mut self.hidden,
            Look::Missing => &mut self.missing,
        } += 1;
        Some(look)
    }

    /// The cuts that have no corner or neighbour, with their widths.
    pub fn widths(&self) -> impl Iterator<Item = (&Cut, f64)> {
        let free = self.trail.cuts().iter().enumerate().filter(|(index, _)| self.trail.is_free(*index));
        free.filter_map(|(index, cut)| Some((cut, self.trail.width_mm(index)?)))
    }

    /// Those widths as unbroken runs of `[laid_mm, width_mm]`. Each bead's first `settling_s` is left out, since what
    /// a retraction has left in the nozzle is not known.
    pub fn runs(&self, settling_s: f64) -> Vec<Vec<[f64; 2]>> {
        let (mut starts_s, mut ended_s) = (Vec::new(), f64::NEG_INFINITY);
        for stroke in self.layer.strokes().filter(|stroke| stroke.bead) {
            starts_s.extend(Some(stroke.times_s[0]).filter(|start_s| *start_s > ended_s + 1e-4));
            ended_s = stroke.times_s[1];
        }
        let is_settled = |cut: &Cut| {
            let begun = &starts_s[..starts_s.partition_point(|start_s| *start_s <= cut.at_s)];
            begun.last().is_some_and(|start_s| cut.at_s > start_s + settling_s)
        };
        let rows: Vec<_> =
            self.widths().filter(|(cut, _)| is_settled(cut)).map(|(cut, mm)| [cut.laid_mm, mm]).collect();
        rows.chunk_by(|a, b| b[0] - a[0] < self.width_mm).map(Vec::from).collect()
    }
}
