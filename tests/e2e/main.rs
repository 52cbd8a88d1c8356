//! The built binary, used as people and outside programs use it.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod bed;
mod broken_loops;
mod broker;
mod broker_login;
mod campaign;
mod console;
mod daemon;
mod fleet;
mod manager;
mod mqtt;
mod octoprint;
mod offline;
mod outbox;
mod plant_view;
mod records;
mod recovery;
mod remote;
mod safety;
mod service;
mod settings;
mod sparkplug;
mod signals;
mod storage;
mod support;
mod unit;
