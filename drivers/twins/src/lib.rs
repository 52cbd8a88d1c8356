//! Simulated machines that speak the real protocols.
//!
//! A twin shares no code and no equation with the controller that it tests, so that it can surprise it.

pub mod beam;
pub mod cladding;
pub mod controllers;
pub mod corners;
pub mod gantry;
pub mod heaters;
pub mod large_format;
pub mod melt_pool;
pub mod printer;
pub mod printer_rig;
pub mod rig;
mod serve;
pub mod sintering;
pub mod wire;
