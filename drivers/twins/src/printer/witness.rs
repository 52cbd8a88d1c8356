//! What a test may ask of the printer, behind the protocol's back.

use super::{Bead, Executed, Firmware};

impl Firmware {
    pub fn executed(&self) -> &[Executed] {
        &self.log
    }

    /// The log behind `executed` is kept unless switched off, and grows with every command.
    pub fn set_logging(&mut self, on: bool) {
        self.logging = on;
    }

    /// Where the head really is, in machine coordinates.
    pub fn position_mm(&self) -> [f64; 3] {
        self.motion.position_mm()
    }

    /// How far the extruder has really turned since the start, whatever G92 has said.
    pub fn fed_mm(&self) -> f64 {
        self.motion.fed_mm()
    }

    /// When the move under way ends, or the next begins. Infinite if there is none.
    pub(crate) fn next_corner_s(&self) -> f64 {
        self.motion.next_event_s()
    }

    /// The least and the greatest position that the head has reached.
    pub fn travel_mm(&self) -> ([f64; 3], [f64; 3]) {
        self.motion.reached_mm()
    }

    /// How many moves have laid their bead to its end. Planned and abandoned ones do not count.
    pub fn beads_finished(&self) -> usize {
        self.motion.beads_finished
    }

    pub fn is_moving(&self) -> bool {
        !self.motion.is_idle()
    }

    pub fn speed_percent(&self) -> f64 {
        self.gcode.speed_percent
    }

    pub fn flow_percent(&self) -> f64 {
        self.gcode.flow_percent
    }

    /// The modal feed rate, before the speed override.
    pub fn feed_rate_mm_s(&self) -> f64 {
        self.gcode.speed_mm_s
    }

    pub fn relative(&self) -> bool {
        self.gcode.relative
    }

    pub fn relative_extrusion(&self) -> bool {
        self.gcode.extrudes_relatively()
    }

    /// The E coordinate after the last planned move, as G92 has set it.
    pub fn extruder_mm(&self) -> f64 {
        self.gcode.extruder_mm
    }

    /// Each hot end that has been named, then the bed, then the chamber if it has been heated.
    pub fn heater_targets_c(&self) -> Vec<f64> {
        self.heaters.targets_c()
    }

    /// Whether, since Z was last homed, the idle timeout has fired (with or without a later move) or a move
    /// has followed M84. The M84 that ends a job does not count.
    pub fn motors_released(&self) -> bool {
        self.motors.lost
    }

    pub fn halted(&self) -> bool {
        self.halted
    }

    pub(crate) fn nozzle_c(&self) -> f64 {
        self.heaters.tool_c(self.gcode.tool, self.now_s)
    }

    /// The beads laid since the last call. None are kept before the first.
    pub(crate) fn take_beads(&mut self) -> Vec<Bead> {
        self.motion.beads.replace(Vec::new()).unwrap_or_default()
    }

    pub(crate) fn now_s(&self) -> f64 {
        self.now_s
    }
}
