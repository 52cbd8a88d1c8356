//! The heat in one upright slice of wall: a node for each bead, from the top down.

use super::{AMBIENT_C, BEAD_WIDTH_MM, BED_C, DEPOSITION_C, LAYER_HEIGHT_MM};

/// Beads buried deeper than this are close to ambient, and are forgotten.
pub(super) const DEPTH: usize = 16;
/// How long the first layers take to reach `best_c` with the constants below, found by running them.
pub(super) const NATURAL_COOLING_S: f64 = 173.0;

// Round figures for a carbon-filled polycarbonate, per square metre of the wall's footprint.
const CAPACITY_J_K: f32 = 2.0e6 * (LAYER_HEIGHT_MM / 1000.0) as f32;
const CONDUCTION_W_K: f32 = 0.3 / (LAYER_HEIGHT_MM / 1000.0) as f32;
const BED_CONTACT_W_K: f32 = 18.0;
const CONVECTION_W_K: f32 = 10.0;
const RADIATION_W_K4: f32 = 0.9 * 5.670e-8;
const FLANK_AREA: f32 = (2.0 * LAYER_HEIGHT_MM / BEAD_WIDTH_MM) as f32;

const KELVIN: f32 = 273.15;
/// A small share of the quickest time constant, which is about 50 s.
const LONGEST_STEP_S: f64 = 6.0;
/// Any stack has settled within this time, which bounds the cost of a long wait.
const SETTLED_S: f64 = 20_000.0;

/// Its times are the material's own: a scenario stretches them to suit its `cooling_s`.
#[derive(Clone)]
pub(super) struct Stack {
    /// Past the last bead, these mean nothing.
    pub node_c: [f32; DEPTH],
    pub beads: usize,
    at_s: f64,
}

impl Stack {
    pub fn new() -> Self {
        Self { node_c: [AMBIENT_C as f32; DEPTH], beads: 0, at_s: 0.0 }
    }

    pub fn add_bead(&mut self) {
        self.node_c.rotate_right(1);
        self.node_c[0] = DEPOSITION_C as f32;
        self.beads += 1;
    }

    /// Steps by the midpoint rule, so that the result hardly depends on how often anyone looks.
    pub fn cool_until(&mut self, until_s: f64, exposure: f64) {
        let span_s = (until_s - self.at_s).min(SETTLED_S);
        self.at_s = self.at_s.max(until_s);
        if span_s <= 0.0 || self.beads == 0 {
            return;
        }
        let steps = (span_s / LONGEST_STEP_S).ceil();
        let gain = (span_s / steps) as f32 / CAPACITY_J_K;
        for _ in 0..steps as u32 {
            let halfway_c = self.stepped(&self.node_c, gain / 2.0, exposure as f32);
            self.node_c = self.stepped(&halfway_c, gain, exposure as f32);
        }
    }

    /// The nodes after the heat flows found at `flows_at_c` have acted for `gain` kelvin per watt.
    fn stepped(&self, flows_at_c: &[f32; DEPTH], gain: f32, exposure: f32) -> [f32; DEPTH] {
        let fourth = |c: f32| ((c + KELVIN) * (c + KELVIN)) * ((c + KELVIN) * (c + KELVIN));
        let ambient_c = AMBIENT_C as f32;
        let face_w = flows_at_c.map(|c| {
            exposure * (CONVECTION_W_K * (c - ambient_c) + RADIATION_W_K4 * (fourth(c) - fourth(ambient_c)))
        });
        let mut next_c = self.node_c;
        let mut from_above_w = -face_w[0];
        let nodes = self.beads.min(DEPTH);
        for node in 0..nodes {
            let downward_w = if node + 1 < nodes {
                CONDUCTION_W_K * (flows_at_c[node] - flows_at_c[node + 1])
            } else if self.beads <= DEPTH {
                BED_CONTACT_W_K * (flows_at_c[node] - BED_C as f32)
            } else {
                0.0
            };
            next_c[node] += gain * (from_above_w - downward_w - FLANK_AREA * face_w[node]);
            from_above_w = downward_w;
        }
        next_c
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn two_beads() -> Stack {
        let mut stack = Stack::new();
        stack.add_bead();
        stack.cool_until(260.0, 1.0);
        stack.add_bead();
        stack
    }

    #[test]
    fn a_new_bead_warms_the_one_beneath() {
        let mut stack = two_beads();
        let before_c = stack.node_c[1];
        stack.cool_until(290.0, 1.0);
        assert!(stack.node_c[1] > before_c + 3.0);
    }

    #[test]
    fn looking_often_does_not_change_the_cooling() {
        let (mut watched, mut alone) = (two_beads(), two_beads());
        (2600..=5200).for_each(|tenth| watched.cool_until(f64::from(tenth) / 10.0, 1.0));
        alone.cool_until(520.0, 1.0);
        assert!((watched.node_c[0] - alone.node_c[0]).abs() < 0.02);
    }
}
