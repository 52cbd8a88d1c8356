//! A plug-in's stream gives the same messages however it is cut.
#![no_main]
#![allow(dead_code)]

#[path = "../../../drivers/src/plugin/wire.rs"]
mod wire;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    assert_eq!(wire::decode(bytes, bytes.len()), wire::decode(bytes, 1 + bytes.len() % 7));
});
