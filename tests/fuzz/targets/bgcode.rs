//! Blocks of binary G-code with no checksums, which would keep the fuzzer from heatshrink and MeatPack.
#![no_main]

use std::io::{self, Read};

libfuzzer_sys::fuzz_target!(|blocks: &[u8]| {
    let content = layerloop_files::Content::new(b"GCDE\x01\0\0\0\0\0".chain(blocks), 1 << 20);
    let _ = content.and_then(|mut content| io::copy(&mut content, &mut io::sink()));
});
