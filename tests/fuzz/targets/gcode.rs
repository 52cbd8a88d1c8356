//! Whatever G-code is accepted, the three ways of reading it agree.
#![no_main]

#[path = "../../../models/toolpath/tests/common/mod.rs"]
mod common;

use layerloop_toolpath::Limits;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let longest_command = (bytes.len() % 2 == 0).then_some(40);
    let _ = common::try_read(bytes, Limits { longest_command, ..Limits::default() });
});
