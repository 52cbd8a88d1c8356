//! A distance sensor on the head, whose samples are placed on the part by the layer's timing.

use super::stack::{Ground, Reading, Spot};
use crate::schedule::Schedule;

/// A bead nearer than this behind the tip is still the pool.
const POOL_MM: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct Sensor {
    pub name: String,
    /// What it reads of a surface that is level with the tip. It reads more of a lower one.
    pub zero_mm: f64,
    /// From the tip to the spot that it looks at, in X and Y.
    pub offset_mm: [f64; 2],
    pub delay_s: f64,
}

impl Sensor {
    /// Of `samples`, pairs of time and value, those taken in motion over this layer's finished bead.
    pub fn readings(
        &self,
        samples: &[[f64; 2]],
        ground: &Ground,
        schedule: &Schedule,
    ) -> Result<Vec<Reading>, String> {
        let layer = &ground.layer;
        let timed = samples.iter().map(|[at_s, value]| [schedule.planned_s(at_s - self.delay_s), *value]);
        let mut timed: Vec<[f64; 2]> =
            timed.filter(|[at_s, _]| (layer.beads_s[0]..layer.duration_s).contains(at_s)).collect();
        timed.dedup_by_key(|[at_s, _]| *at_s);
        if timed.is_empty() {
            return Err(format!("{} gave no value during the layer", self.name));
        }
        let heads_mm: Vec<[f64; 3]> = timed.iter().map(|[at_s, _]| layer.head_at(*at_s)).collect();
        let spot = |[x, y, _]: &[f64; 3]| [x + self.offset_mm[0], y + self.offset_mm[1]];
        let distances_mm = ground.distances_mm(heads_mm.iter().map(spot));
        let reading = |(([at_s, value], head_mm), distance_mm): ((&[f64; 2], &[f64; 3]), Option<f64>)| {
            let is_laid = *at_s > layer.beads_s[1] || distance_mm? + POOL_MM <= ground.laid_mm(*at_s);
            is_laid.then(|| Reading {
                spot: Spot::At(spot(head_mm)),
                height_mm: head_mm[2] + self.zero_mm - value,
            })
        };
        Ok(timed.iter().zip(&heads_mm).zip(distances_mm).filter_map(reading).collect())
    }
}
