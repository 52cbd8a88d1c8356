//! The bed's model, its controller and the solver beneath them.
#![allow(clippy::unwrap_used)]

mod bed;
mod control;
mod fit;
mod peer;
mod solver;
