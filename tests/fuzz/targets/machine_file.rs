//! A machine file, as far as its plain values.
#![no_main]

use layerloop_files::settings::{decode, parse};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(values) = decode(bytes).and_then(|text| parse(&text)) {
        assert!(values.is_object());
    }
});
