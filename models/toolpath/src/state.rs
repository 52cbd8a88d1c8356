//! The modes and position that a job has put the machine in.

/// What turns deposition on and off where a machine has no extruder axis.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Switch {
    /// On at M101, off at M103.
    Pump,
    /// On at M3 or M4, off at M5.
    Laser {
        /// M4: the power follows the head's speed.
        dynamic: bool,
        /// Marlin's mode from `M3 I` or `M4 I` until `M5 I`, in which each move carries a power.
        inline: bool,
        /// The last S, in the firmware's own unit. `None` where the job has left it to the firmware.
        power: Option<f32>,
    },
}

impl Switch {
    /// A laser at `S0` is on but lays nothing, until a later S gives it power.
    pub(crate) fn lays(self) -> bool {
        !matches!(self, Self::Laser { power: Some(power), .. } if power == 0.0)
    }
}

/// All that must be put back after the job has been interrupted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct State {
    /// In the job's coordinates. `None` until known, and again after homing, probing or an unknown macro.
    pub position_mm: [Option<f64>; 3],
    /// From G92: the machine's coordinates are `position_mm + offset_mm`.
    pub offset_mm: [f64; 3],
    /// The E coordinate.
    pub extruder_mm: f64,
    /// How far E moves have drawn the material back.
    pub retracted_mm: f64,
    /// Between G10 and G11. Only the firmware knows that distance, so it is not in `retracted_mm`.
    pub firmware_retracted: bool,
    /// The modal F, before M220.
    pub feed_mm_s: Option<f64>,
    /// G91, which makes E relative as well.
    pub relative: bool,
    /// M83, as last stated. In a job that states neither it nor M82, as the E values show.
    pub relative_extrusion: bool,
    /// G20. The fields here are in millimetres regardless.
    pub inches: bool,
    /// M220.
    pub speed_percent: f64,
    /// M221.
    pub flow_percent: f64,
    pub tool: u8,
    /// The pump or laser, while it is on.
    pub depositing: Option<Switch>,
}

impl Default for State {
    fn default() -> Self {
        Self {
            position_mm: [None; 3],
            offset_mm: [0.0; 3],
            extruder_mm: 0.0,
            retracted_mm: 0.0,
            firmware_retracted: false,
            feed_mm_s: None,
            relative: false,
            relative_extrusion: false,
            inches: false,
            speed_percent: 100.0,
            flow_percent: 100.0,
            tool: 0,
            depositing: None,
        }
    }
}
