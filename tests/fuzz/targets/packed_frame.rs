//! The record's packed frames. The first two bytes are a width and a height.
#![no_main]

#[path = "../../../models/vision/src/pack.rs"]
mod pack;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [width, height, rest @ ..] = bytes else { return };
    let (width, height) = (usize::from(*width), usize::from(*height));
    assert!(pack::unpack(rest, width, height).is_none_or(|counts| counts.len() == width * height));

    let mut counts: Vec<u16> = rest.as_chunks().0.iter().copied().map(u16::from_le_bytes).collect();
    let rows = counts.len().checked_div(width).unwrap_or(0).min(layerloop_thermal::LONGEST_SIDE_PX);
    counts.truncate(rows * width);
    assert_eq!(pack::unpack(&pack::pack(&counts, width), width, rows), Some(counts));
});
