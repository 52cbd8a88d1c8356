//! Whole builds on virtual time: the real engine, loop and printer protocol against the twin.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod accuracy;
mod cameras;
mod guard;
mod heaters;
mod height;
mod holds;
mod pacing;
mod pool_width;
mod recovery;
mod rig;
mod samples;
mod sight;
mod speeds;
mod stops;
