//! What really happened: the temperature of the surface under each bead as it landed.

use super::{BEST_C, WINDOW_C};

/// Every figure is zero until a bead has landed on plastic.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Truth {
    pub in_window_percent: f64,
    /// From `best_c`.
    pub rms_error_k: f64,
    /// From the first bead to the last.
    pub build_time_s: f64,
    /// From layer 2 on, since the first lies on the bed.
    pub layers: Vec<LayerTruth>,
}

/// The surface beneath one layer, each spot taken as the bead reached it.
#[derive(Clone, Debug, PartialEq)]
pub struct LayerTruth {
    pub layer: u32,
    /// From the start of the layer beneath to the start of this one.
    pub layer_time_s: f64,
    pub min_c: f64,
    pub mean_c: f64,
    pub max_c: f64,
    pub in_window_percent: f64,
}

#[derive(Clone, Default)]
pub(super) struct Tally {
    first_and_last_s: Option<(f64, f64)>,
    layer_start_s: f64,
    layer_spots: f64,
    spots: f64,
    truth: Truth,
    mean_square_k2: f64,
}

impl Tally {
    pub fn bead(&mut self, at_s: f64) {
        if self.first_and_last_s.is_none() {
            self.layer_start_s = at_s;
        }
        self.first_and_last_s.get_or_insert((at_s, at_s)).1 = at_s;
    }

    pub fn landing(&mut self, layer: u32, at_s: f64, surface_c: f64) {
        if self.truth.layers.last().is_none_or(|last| last.layer != layer) {
            self.truth.layers.push(LayerTruth {
                layer,
                layer_time_s: at_s - self.layer_start_s,
                min_c: surface_c,
                mean_c: 0.0,
                max_c: surface_c,
                in_window_percent: 0.0,
            });
            (self.layer_start_s, self.layer_spots) = (at_s, 0.0);
        }
        self.spots += 1.0;
        self.layer_spots += 1.0;
        let percent = if (WINDOW_C[0]..=WINDOW_C[1]).contains(&surface_c) { 100.0 } else { 0.0 };
        let average = |mean: &mut f64, value: f64, count: f64| *mean += (value - *mean) / count;
        average(&mut self.truth.in_window_percent, percent, self.spots);
        average(&mut self.mean_square_k2, (surface_c - BEST_C).powi(2), self.spots);
        if let Some(last) = self.truth.layers.last_mut() {
            average(&mut last.in_window_percent, percent, self.layer_spots);
            average(&mut last.mean_c, surface_c, self.layer_spots);
            (last.min_c, last.max_c) = (last.min_c.min(surface_c), last.max_c.max(surface_c));
        }
    }

    pub fn truth(&self) -> Truth {
        let mut truth = self.truth.clone();
        // A spiral's last bead touches the start of its own turn, which is not yet a layer.
        if self.layer_spots * 50.0 < self.spots / truth.layers.len() as f64 {
            truth.layers.pop();
        }
        Truth {
            rms_error_k: self.mean_square_k2.sqrt(),
            build_time_s: self.first_and_last_s.map_or(0.0, |(first_s, last_s)| last_s - first_s),
            ..truth
        }
    }
}
