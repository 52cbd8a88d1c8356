//! What the material does, and what the process asks of it.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Material {
    pub deposition_c: f64,
    pub ambient_c: f64,
}

impl Material {
    /// The whole range that a bead cools through. Tolerances are shares of it, so they suit any material.
    pub(crate) fn span_k(&self) -> f64 {
        self.deposition_c - self.ambient_c
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    pub best_c: f64,
    /// The surface must be in here when the next bead lands.
    pub window_c: [f64; 2],
    /// The probability with which each position must keep each side of the window.
    pub confidence: f64,
    /// The mean squared error, in K², that is worth one second of layer time.
    pub time_weight: f64,
    pub max_layer_time_s: f64,
}

impl Target {
    pub(crate) fn width_k(&self) -> f64 {
        self.window_c[1] - self.window_c[0]
    }

    /// What makes this target impossible to plan for, if anything.
    pub(crate) fn fault(&self, material: Material) -> Option<&'static str> {
        let [low_c, high_c] = self.window_c;
        [
            (
                material.span_k().is_finite() && material.span_k() > 0.0,
                "deposition_c must be above ambient_c",
            ),
            ((high_c - low_c).is_finite() && low_c < high_c, "window_c must rise from low to high"),
            ((low_c..=high_c).contains(&self.best_c), "best_c must lie inside window_c"),
            ((0.5..1.0).contains(&self.confidence), "confidence must be at least 0.5 and below 1"),
            (self.time_weight.is_finite() && self.time_weight >= 0.0, "time_weight must not be negative"),
            (
                self.max_layer_time_s.is_finite() && self.max_layer_time_s > 0.0,
                "max_layer_time_s must be above 0",
            ),
        ]
        .into_iter()
        .find_map(|(sound, fault)| (!sound).then_some(fault))
    }
}
