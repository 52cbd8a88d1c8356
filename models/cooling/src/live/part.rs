//! One part as it is built: the layer on top, the layer being covered, and the memory of the rest.

use std::sync::Arc;

use super::Process;
use super::calibration::Coverage;
use super::forecast::Forecast;
use super::memory::{Memory, Prior};
use super::surface::Surface;
use crate::{Material, Target};

pub struct Part {
    process: Process,
    /// Of the layers under `below`.
    memory: Memory,
    /// It is still read until it is covered: the positions laid last do most of their cooling then.
    below: Option<Stage>,
    top: Option<Stage>,
    last_layer_time_s: f64,
}

struct Stage {
    surface: Surface,
    prior: Prior,
    reach_mm: f64,
    checkpoint: Option<Checkpoint>,
}

/// The forecast from half-way through the layer, kept to be scored.
struct Checkpoint {
    forecast: Arc<Forecast>,
    made_s: f64,
    layer_time_s: f64,
}

impl Part {
    pub fn new(material: Material, target: Target) -> Self {
        let process = Process { material, target };
        Self { process, memory: Memory::default(), below: None, top: None, last_layer_time_s: f64::INFINITY }
    }

    /// Puts a new layer on top. Its positions cool like those of the last layer within `reach_mm`.
    pub fn begin_layer(&mut self, layer: u32, positions_mm: impl Iterator<Item = [f64; 2]>, reach_mm: f64) {
        self.finish_below();
        self.below = self.top.take();
        let mut memory = self.memory.clone();
        if let Some(below) = &self.below {
            below.teach(&mut memory, self.process);
        }
        let surface = Surface::new(layer, positions_mm, self.process);
        let prior = memory.prior(&surface, reach_mm, &self.process);
        self.top = Some(Stage { surface, prior, reach_mm, checkpoint: None });
    }

    /// Learns the rest from the layer below, once it is all covered.
    pub fn finish_below(&mut self) {
        let Some(below) = self.below.take() else { return };
        below.teach(&mut self.memory, self.process);
        if let Some(top) = &mut self.top {
            top.prior = self.memory.prior(&top.surface, top.reach_mm, &self.process);
        }
    }

    pub fn top(&mut self) -> Option<&mut Surface> {
        self.top.as_mut().map(|stage| &mut stage.surface)
    }

    pub fn below(&mut self) -> Option<&mut Surface> {
        self.below.as_mut().map(|stage| &mut stage.surface)
    }

    /// Fits the top layer afresh. None while nothing has been seen to cool, in it or before it.
    pub fn forecast(&mut self, now_s: f64) -> Option<Arc<Forecast>> {
        let top = self.top.as_mut()?;
        let forecast = Arc::new(Forecast::new(&top.surface, &top.prior, self.process)?);
        let began_s = top.surface.first_laid_s();
        if let Some(below) = &self.below {
            self.last_layer_time_s = began_s - below.surface.first_laid_s();
        }
        let layer_time_s = forecast.time_scale_s().min(self.last_layer_time_s);
        if top.checkpoint.is_none() && forecast.typical.observed && now_s >= began_s + 0.5 * layer_time_s {
            top.checkpoint = Some(Checkpoint { forecast: forecast.clone(), made_s: now_s, layer_time_s });
        }
        Some(forecast)
    }

    /// Over all the layers that have been covered.
    pub fn coverage(&self) -> Coverage {
        self.memory.calibration.coverage
    }
}

impl Stage {
    fn teach(&self, memory: &mut Memory, process: Process) {
        let Some(forecast) = Forecast::new(&self.surface, &self.prior, process) else { return };
        memory.learn(&self.surface, &self.prior, &forecast, &process);
        if let Some(checkpoint) = &self.checkpoint {
            memory.calibration.score(
                &checkpoint.forecast,
                checkpoint.made_s,
                checkpoint.layer_time_s,
                &forecast,
            );
        }
    }
}
