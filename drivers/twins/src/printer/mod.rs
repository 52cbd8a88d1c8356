//! A printer's firmware and motion, as seen through its serial port. Time is an argument: nothing here
//! reads a clock or a device.

mod commands;
mod firmware;
mod heaters;
mod interpreter;
mod link;
mod motion;
mod profile;
mod replies;
mod witness;
mod words;

pub use firmware::Firmware;
pub(crate) use motion::Bead;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Marlin,
    Prusa,
    RepRap,
    Klipper,
}

impl Dialect {
    /// These enforce line numbers, ask for resends and say `busy`.
    fn is_marlin_family(self) -> bool {
        matches!(self, Self::Marlin | Self::Prusa)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// The next line that has a checksum arrives with a wrong one.
    CorruptLine,
    /// So does every line from now on.
    CorruptEveryLine,
    /// The next line never arrives.
    DropLine,
    /// The next command runs, and its `ok` is lost.
    DropOk,
    /// As `CorruptLine`, with no `ok` after the resend request.
    ResendWithoutOk,
    /// The next line that has a checksum is rejected with an error and an `ok`, but no resend request.
    ErrorWithoutResend,
    /// Motion, heat, position and modes are lost, and the boot banner is sent.
    Reboot,
    /// The firmware stops itself for thermal runaway.
    Halt,
    /// Nothing more is said. Commands still run.
    Silence,
    /// Nothing more is said or heard.
    Hang,
    /// Ends `Silence`, `Hang` and `CorruptEveryLine`.
    Recover,
    /// Sends this line, such as `//action:pause`.
    Say(String),
    /// Someone moves the head by this much, once the planned moves are done. `M114` shows it.
    Jog([f64; 3]),
}

/// A command that reached the interpreter, without its number, checksum and comment.
#[derive(Clone, Debug, PartialEq)]
pub struct Executed {
    /// When it was interpreted. A move is then planned, not made.
    pub at_s: f64,
    pub text: String,
}

/// How the firmware was built, and the machine that it drives.
#[derive(Clone, Debug)]
pub struct Settings {
    pub dialect: Dialect,
    /// Only Marlin has one.
    pub emergency_parser: bool,
    pub allow_cold_extrusion: bool,
    /// The share of numbered lines that meet a random line fault.
    pub line_fault_rate: f64,
    pub seed: u64,
    pub acceleration_mm_s2: f64,
    /// The largest step in any axis's speed that is taken without a ramp.
    pub jerk_mm_s: f64,
    /// If set, it decides the speed at corners in place of `jerk_mm_s`, and moves start from rest.
    pub junction_deviation_mm: Option<f64>,
    /// For homing, and until the job gives a feed rate.
    pub default_speed_mm_s: f64,
    /// How long a move from rest waits for others to join it in the planner.
    pub start_delay_s: f64,
    pub heating_k_s: f64,
}

impl Settings {
    /// A desktop printer without faults.
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            emergency_parser: true,
            allow_cold_extrusion: false,
            line_fault_rate: 0.0,
            seed: 0,
            acceleration_mm_s2: 1000.0,
            jerk_mm_s: 10.0,
            junction_deviation_mm: None,
            default_speed_mm_s: 50.0,
            start_delay_s: 0.1,
            heating_k_s: 3.0,
        }
    }
}
