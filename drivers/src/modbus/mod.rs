//! Modbus over TCP and RTU: what its drivers share, and the drivers.

pub mod dac;
pub mod io;
mod link;
pub mod plc;
mod point;
mod watchdog;

pub(crate) use self::link::{Endpoint, Link};
pub(crate) use self::point::Point;
