//! The built binary, used as people and outside programs use it.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod bed;
mod broker;
mod daemon;
mod mqtt;
mod octoprint;
mod offline;
mod safety;
mod settings;
mod support;
