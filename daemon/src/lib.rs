//! The layerloop daemon and its command line. The library exists for the binary and its tests, and is
//! not a supported interface.
#![doc(hidden)]
// Those macros panic when their stream cannot be written.
#![warn(clippy::print_stderr, clippy::print_stdout)]

mod build;
mod cells;
pub mod cli;
pub mod commission;
pub mod engine;
mod export;
mod figures;
pub mod gate;
pub mod job;
pub mod logging;
pub mod loops;
pub mod machine;
mod output;
pub mod record;
mod replay;
mod report;
pub mod runtime;
pub mod schedule;
pub mod simulation;
mod telemetry;
mod text;
mod throttle;
