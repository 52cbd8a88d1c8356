//! FLIR's formats, JPEG-LS, pictures and raw frames.
#![no_main]

use layerloop_thermal::{Footage, RawLayout};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for layout in [None, Some(&RawLayout { width: 4, height: 4, bits: 16 })] {
        if let Ok(footage) = Footage::from_bytes(bytes.to_vec(), layout) {
            footage.take(4).for_each(drop);
        }
    }
});
