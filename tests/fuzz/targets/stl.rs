//! An STL, mended and sliced.
#![no_main]

use layerloop_beam::Mesh;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    if let Ok(slices) = Mesh::parse(file).and_then(|mesh| mesh.slicer(1000.0, 1000.0, 1)) {
        let [width, height] = slices.size();
        assert_eq!(slices.mask(slices.len() / 2).melts.len(), width * height);
    }
});
