//! Which travels follow a layer's raise. The part is as much higher or lower as its layers were raised, but the bed
//! and whatever stands beside it are where the job has them.

use crate::Layer;

/// Heights closer than this are the same.
const SAME_MM: f64 = 1e-3;

/// The job's own heights, in machine coordinates.
#[derive(Default)]
pub(crate) struct Levels {
    /// The lowest and the highest bead of the layer.
    beads_mm: Option<[f64; 2]>,
    /// The lowest bead of this layer and the one before.
    floor_mm: f64,
    pub ceiling_mm: Option<f64>,
}

impl Levels {
    pub fn enter(&mut self, layer: &Layer) {
        let beads = layer.strokes().filter(|stroke| stroke.bead);
        let lowest_mm = beads.map(|bead| bead.from_mm[2].min(bead.to_mm[2])).fold(layer.z_mm, f64::min);
        let before = self.beads_mm.replace([lowest_mm, layer.z_mm]);
        self.floor_mm = before.map_or(lowest_mm, |[before_mm, _]| before_mm.min(lowest_mm));
    }

    /// It lies below the last layer, so it belongs to another object.
    pub fn starts_afresh(&self, layer: &Layer) -> bool {
        self.beads_mm.is_some_and(|[lowest_mm, _]| layer.z_mm < lowest_mm - SAME_MM)
    }

    /// For a travel that the job ends at `z_mm`, of a head that is now `now_mm` above the job's path.
    pub fn travel_raise_mm(&self, z_mm: f64, now_mm: f64, raise_mm: f64) -> f64 {
        let wanted_mm = match self.beads_mm {
            // The part cannot be there, so this is a place to wipe, cut the wire or park.
            Some(_) if z_mm < self.floor_mm - SAME_MM => 0.0,
            Some([lowest_mm, highest_mm]) if (lowest_mm - SAME_MM..=highest_mm + SAME_MM).contains(&z_mm) => {
                raise_mm
            }
            // Only the way onto the new layer lowers the head. Any other may still be over the last one.
            _ => raise_mm.max(now_mm),
        };
        wanted_mm.min(self.ceiling_mm.map_or(f64::INFINITY, |ceiling_mm| (ceiling_mm - z_mm).max(0.0)))
    }
}
