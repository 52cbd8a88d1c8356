//! gzip, UTF-16, UTF-32 and whole files of binary G-code.
#![no_main]

use std::io;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let content = layerloop_files::Content::new(bytes, 1 << 20);
    let _ = content.and_then(|mut content| io::copy(&mut content, &mut io::sink()));
});
