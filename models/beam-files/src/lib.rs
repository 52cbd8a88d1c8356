//! Freemelt's open formats: OBP for the path of a beam, and OBF for a build of many such paths.
//!
//! docs/files.md states the limits.

pub mod obf;
pub mod obp;
