//! Between the drive gear and the orifice: filament that winds up, then a melt under pressure.

/// The flow at which the nozzle has its stated lag.
const RATED_MM_S: f64 = 2.0;
/// Shear thinning: the pressure grows as this power of the flow.
const FLOW_INDEX: f64 = 0.95;
/// The share of the lag that lies in the solid filament.
const WIND_UP: f64 = 0.02;

/// Everything is in millimetres of filament.
pub(super) struct Melt {
    lag_s: f64,
    wound_mm: f64,
    /// Negative after a retraction.
    pressed_mm: f64,
}

impl Melt {
    pub fn new(lag_s: f64) -> Self {
        Self { lag_s: lag_s.max(1e-6), wound_mm: 0.0, pressed_mm: 0.0 }
    }

    /// What leaves the orifice in a short time in which this much is fed.
    pub fn push(&mut self, fed_mm: f64, step_s: f64) -> f64 {
        self.wound_mm += fed_mm;
        let passed_mm = self.wound_mm * step_s / (step_s + WIND_UP * self.lag_s);
        self.wound_mm -= passed_mm;
        let rated_mm = (1.0 - WIND_UP) * self.lag_s * RATED_MM_S / FLOW_INDEX;
        let flow_mm_s =
            |pressed_mm: f64| RATED_MM_S * (pressed_mm.max(0.0) / rated_mm).powf(1.0 / FLOW_INDEX);
        let midway_mm = self.pressed_mm + (passed_mm - flow_mm_s(self.pressed_mm) * step_s) / 2.0;
        let held_mm = (self.pressed_mm + passed_mm).max(0.0);
        let out_mm = if step_s < self.lag_s { (flow_mm_s(midway_mm) * step_s).min(held_mm) } else { held_mm };
        self.pressed_mm += passed_mm - out_mm;
        out_mm
    }
}
