//! Feedback controllers. Time is an argument.

mod pid;

pub use pid::{Gains, Pid};
