//! Controllers that run a job themselves. Each drives the motion of a served printer twin through its pty,
//! and speaks its own protocol on loopback.

mod klipper;
mod moonraker;
mod motion;
mod plc;

use std::time::Duration;

pub use klipper::Klipper;
pub use moonraker::Moonraker;
pub use plc::{Plc, PlcProgram};

use crate::serve::{listen, lock};

/// Real time between two looks at what is shared.
const SCAN: Duration = Duration::from_millis(2);
