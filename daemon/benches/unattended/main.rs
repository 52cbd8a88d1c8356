//! The binary left alone: its memory over 72 simulated hours, its start-up time as builds pile up, and its
//! control timing while the broker or the console misbehaves.
//!
//! `cargo bench --bench unattended [memory|start-up|timing]` measures. `cargo test --bench unattended` only
//! tries each part briefly.
#![allow(clippy::unwrap_used, clippy::expect_used)]

#[allow(dead_code)]
#[path = "../../../tests/e2e/bed.rs"]
mod bed;
#[allow(dead_code)]
#[path = "../../../tests/e2e/broker.rs"]
mod broker;
#[path = "../../../tests/e2e/manager.rs"]
mod manager;
mod memory;
mod start_up;
#[allow(dead_code)]
#[path = "../../../tests/e2e/support.rs"]
mod support;
mod timing;

fn main() {
    let (flags, chosen): (Vec<String>, Vec<String>) =
        std::env::args().skip(1).partition(|arg| arg.starts_with('-'));
    let full = flags.contains(&"--bench".into());
    let wanted = |part: &str| chosen.is_empty() || chosen.contains(&part.into());
    if wanted("memory") {
        memory::run(full);
    }
    if wanted("start-up") {
        start_up::run(full);
    }
    if wanted("timing") {
        timing::run(full);
    }
}
