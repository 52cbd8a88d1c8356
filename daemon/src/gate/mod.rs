//! The safety gate. Loops ask; only what is allowed here reaches a device.

mod guard;
mod interlocks;
mod layers;
mod lease;
mod moves;
mod outputs;
mod rejoin;
mod reshapes;
mod watch;

pub use self::guard::{Cover, Guard, GuardKeys, Guarded, Notes, Regulator, Sensor, Step, Zones};
pub use self::layers::{LayerGate, Pacing, Start};
pub use self::lease::{DacCommand, DacEvent, Lease};
pub use self::moves::{HEATERS_OFF, Hold, Moves, Script};
pub use self::outputs::{OutputGate, Wiring};
pub use self::rejoin::{Rejoin, Remembered};
pub use self::reshapes::{Rewriting, Timing};
pub use self::watch::{Watch, WatchKeys};
