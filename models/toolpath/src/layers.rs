//! A job as layers, read one at a time.

use std::io::Read;
use std::sync::Arc;

use crate::moves::NEGLIGIBLE_MM;
use crate::segment::Path;
use crate::steps::Detailed;
use crate::{Error, Layer, Limits, StepKind, Steps, Summary};

/// The layers of a checked job, from 1 up. After an error it gives nothing more.
pub struct Layers<R: Read> {
    steps: Steps<R>,
    building: Option<Builder>,
    head_mm: [f64; 3],
}

impl<R: Read> Layers<R> {
    /// `source` must give the bytes that `summary` was made from.
    pub fn new(source: R, summary: &Summary, limits: Limits) -> Self {
        Self { steps: Steps::new(source, summary, limits), building: None, head_mm: [0.0; 3] }
    }
}

impl<R: Read> Iterator for Layers<R> {
    type Item = Result<Layer, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let next = match self.steps.next_detailed() {
                Some(Ok(next)) => next,
                Some(Err(error)) => {
                    self.building = None;
                    return Some(Err(error));
                }
                None => return self.building.take().map(|built| Ok(built.finish())),
            };
            let built = self.building.take_if(|building| building.layer.number != next.step.layer);
            if next.step.layer > 0 {
                self.building.get_or_insert_with(|| Builder::new(&next, self.head_mm)).add(&next);
            }
            self.head_mm = next.step.motion.map_or(self.head_mm, |motion| motion.to_mm);
            if let Some(built) = built {
                return Some(Ok(built.finish()));
            }
        }
    }
}

struct Builder {
    layer: Layer,
    path: Path,
}

impl Builder {
    fn new(first: &Detailed, start_mm: [f64; 3]) -> Self {
        let layer = Layer {
            number: first.step.layer,
            z_mm: start_mm[2],
            first_line: first.step.line,
            duration_s: 0.0,
            beads_s: [0.0; 2],
            lead_dwell_s: 0.0,
            trail_dwell_s: 0.0,
            continuous: first.continuous,
            bead_speed_mm_s: [0.0; 2],
            bead_length_mm: 0.0,
            reshape: None,
            start_mm,
            given_mm_s: Arc::default(),
            thinned: false,
            segments: Arc::default(),
        };
        Self { layer, path: Path::default() }
    }

    fn add(&mut self, next: &Detailed) {
        let layer = &mut self.layer;
        let (start_s, laid_mm) = (layer.duration_s, layer.bead_length_mm);
        layer.duration_s += next.step.duration_s;
        match next.step.kind {
            StepKind::Dwell if laid_mm == 0.0 => layer.lead_dwell_s += next.step.duration_s,
            StepKind::Dwell => layer.trail_dwell_s += next.step.duration_s,
            _ => {}
        }
        let Some(motion) = &next.step.motion else { return };
        let bead = next.step.kind == StepKind::Bead;
        if bead {
            if laid_mm == 0.0 {
                layer.z_mm = motion.to_mm[2];
                layer.beads_s[0] = start_s;
                layer.bead_speed_mm_s = [motion.speed_mm_s; 2];
            }
            let [slowest, fastest] = layer.bead_speed_mm_s;
            layer.bead_speed_mm_s = [slowest.min(motion.speed_mm_s), fastest.max(motion.speed_mm_s)];
            layer.z_mm = layer.z_mm.max(motion.to_mm[2]);
            layer.beads_s[1] = layer.duration_s;
            layer.trail_dwell_s = 0.0;
            layer.bead_length_mm += motion.length_mm;
        }
        if let Some(profile) = next.profile.filter(|_| motion.length_mm > NEGLIGIBLE_MM) {
            self.path.add(motion, &profile, bead, start_s, laid_mm);
        }
    }

    fn finish(self) -> Layer {
        Layer { thinned: self.path.thinned, segments: Arc::new(self.path.finish()), ..self.layer }
    }
}
