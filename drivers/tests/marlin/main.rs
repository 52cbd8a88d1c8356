//! The `marlin` driver against a scripted firmware on virtual time, on a pty, and against OctoPrint.

#![allow(clippy::unwrap_used, clippy::expect_used)]

mod bad_link;
mod bench;
mod connecting;
mod faults;
mod firmware;
mod octoprint;
mod pty;
mod resends;
mod stopping;
mod waiting;
