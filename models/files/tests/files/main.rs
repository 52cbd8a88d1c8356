//! The readers, on files as people save them, on damage, and past their limits.
#![allow(clippy::unwrap_used)]

mod bytes;
mod jobs;
mod packing;
mod settings;
mod tables;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::with_cases(400) }
}

#[track_caller]
fn assert_refused<T>(result: Result<T, String>, naming: &str) {
    let error = result.err().unwrap_or_else(|| panic!("it was read, and not refused with `{naming}`"));
    assert!(error.contains(naming), "`{error}` does not name `{naming}`");
}
