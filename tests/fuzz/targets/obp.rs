//! A beam file, plain or gzipped. Whatever is read must be read again once it is written.
#![no_main]

use layerloop_beam_files::obp;

libfuzzer_sys::fuzz_target!(|file: &[u8]| {
    let _ = (obp::is_obp(file), obp::read_spots(file));
    let mut written = Vec::new();
    let packets = obp::read(file).flatten().map(|packet| obp::write(&mut written, &packet).unwrap()).count();
    assert_eq!(obp::Totals::read(&written[..]).unwrap().packets, packets as u64);
});
