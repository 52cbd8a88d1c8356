//! Jobs in gzip, binary G-code and wide encodings.

use std::io::Read;
use std::path::Path;

use layerloop_files::{Content, LARGEST_JOB_BYTES, is_packed_job};
use layerloop_toolpath::{Limits, Steps, check};
use proptest::prelude::*;

use crate::packing::{BINARY_HEADER, block, encodings, gzip, zlib};
use crate::{assert_refused, seeded};

const JOB: &str = "; Würfel 🧊\nG1 X10.5 Y2 E1\nM104 S0\n";

fn text(bytes: &[u8]) -> Result<String, String> {
    let mut out = Vec::new();
    let read = Content::new(bytes, LARGEST_JOB_BYTES).and_then(|mut content| content.read_to_end(&mut out));
    read.map(|_| String::from_utf8_lossy(&out).trim_start_matches('\u{feff}').into())
        .map_err(|e| e.to_string())
}

fn binary(blocks: &[Vec<u8>]) -> Vec<u8> {
    [BINARY_HEADER, &blocks.concat()].concat()
}

#[test]
fn every_encoding_reads_alike_packed_or_not_and_across_buffers() {
    let long = JOB.repeat(4000);
    for bytes in encodings(&long) {
        assert!(text(&bytes).unwrap() == long && text(&gzip(&bytes)).unwrap() == long);
    }
    assert_eq!(text(&[gzip(b"G1 X1\n"), gzip(b"G1 X2\n")].concat()).unwrap(), "G1 X1\nG1 X2\n");
}

#[test]
fn each_compression_and_encoding_of_binary_gcode_is_undone() {
    // Packing on, spaces off, `G1`, `X5`, a whole `Y` before `2`, `E.`, `1`, a line's end and padding.
    let meatpack = b"\xFF\xFF\xFB\xFF\xFF\xF7\x1D\x5E\x2FY\xAB\xC1\xCC";
    // Bits: 1 `M`, 1 `5`, 1 `\n`, then 0, a distance of 3 and a length of 6.
    let heatshrink = |window_bits: usize| -> Vec<u8> {
        let bits = format!("1{:08b}1{:08b}1{:08b}0{:0window_bits$b}0101", b'M', b'5', b'\n', 2);
        let byte = |bits: &[u8]| (0..8).fold(0, |byte, at| byte << 1 | u8::from(bits.get(at) == Some(&b'1')));
        bits.as_bytes().chunks(8).map(byte).collect()
    };
    let file = binary(&[
        block(3, 0, 0, 9, b"a=1\rM112\n"),
        block(1, 1, 0, JOB.len(), &zlib(JOB.as_bytes())),
        block(1, 0, 1, meatpack.len(), meatpack),
        block(1, 2, 0, 9, &heatshrink(11)),
        block(1, 3, 0, 9, &heatshrink(12)),
    ]);
    let expected = format!("; a=1\n; M112\n{JOB}G1 X5 Y2 E.1\n{}", "M5\n".repeat(6));
    assert_eq!(text(&file).unwrap(), expected);
    assert_eq!(text(&gzip(&file)).unwrap(), expected);
}

#[test]
fn damage_and_other_formats_are_refused_by_name() {
    let packed = gzip(JOB.as_bytes());
    let sound = binary(&[block(1, 0, 0, 3, b"M5\n")]);
    let flipped = |bytes: &[u8], from_end: usize| {
        let mut bytes = bytes.to_vec();
        *bytes.iter_mut().nth_back(from_end).unwrap() ^= 1;
        bytes
    };
    for (bytes, naming) in [
        (packed[..packed.len() - 9].to_vec(), "cut short"),
        (flipped(&packed, 6), "gzip data is damaged"),
        (gzip(&packed), "twice"),
        (flipped(&sound, 5), "block 1 of its binary G-code is damaged: its checksum"),
        (sound[..sound.len() - 1].to_vec(), "cut short"),
        (b"GCDE\x02\0\0\0\x01\0".to_vec(), "version 2"),
        (binary(&[block(1, 1, 0, 2, &zlib(b"M5\n"))]), "stated size"),
        (binary(&[block(1, 1, 0, 1 << 30, b"")]), "over 16 MiB"),
        (b"PK\x03\x04".to_vec(), "ZIP"),
        (b"\xFF\xFEG\x001".to_vec(), "middle of a character"),
    ] {
        assert_refused(text(&bytes), naming);
    }
}

#[test]
fn bombs_devices_folders_and_huge_files_are_refused() {
    let megabyte = vec![b'\n'; 1 << 20];
    assert_refused(text(&gzip(&megabyte).repeat(1000)), "250 times");
    assert_refused(text(&binary(&vec![block(1, 1, 0, 1 << 20, &zlib(&megabyte)); 1000])), "250 times");

    let folder = tempfile::tempdir().unwrap();
    let (pipe, huge) = (folder.path().join("pipe"), folder.path().join("huge"));
    assert!(std::process::Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    std::fs::File::create(&huge).unwrap().set_len(LARGEST_JOB_BYTES + 1).unwrap();
    let cases = [
        (&*pipe, "a pipe"),
        (Path::new("/dev/zero"), "a device"),
        (folder.path(), "a folder"),
        (&huge, "16 GiB"),
    ];
    for (path, naming) in cases {
        assert_refused(Content::open(path, LARGEST_JOB_BYTES).map_err(|error| error.to_string()), naming);
    }
}

#[test]
fn a_packed_job_is_known_whatever_its_name() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (bytes, is_job) in [(gzip(JOB.as_bytes()), true), (binary(&[]), true), (gzip(b"a log\n"), false)] {
        std::fs::write(file.path(), bytes).unwrap();
        assert_eq!(is_packed_job(file.path()), is_job);
    }
}

#[test]
fn prusas_binary_files_give_the_commands_and_layers_of_their_text_forms() {
    let Some(samples) = std::env::var_os("LAYERLOOP_SAMPLES") else {
        return println!("SKIPPED: Prusa's binary G-code needs LAYERLOOP_SAMPLES");
    };
    let steps = |name: String| {
        let path = Path::new(&samples).join("gcode/libbgcode").join(name);
        let open = || Content::open(&path, LARGEST_JOB_BYTES).unwrap();
        let summary = check(open(), Limits::default()).unwrap();
        let steps = Steps::new(open(), &summary, Limits::default()).map(Result::unwrap);
        steps.map(|step| (step.layer, step.text)).collect::<Vec<_>>()
    };
    for name in ["mini_cube_b", "mini_cube_ps2.8.1"] {
        let (found, expected) = (steps(format!("{name}.bgcode")), steps(format!("{name}_ref.gcode")));
        assert!(found.len() == expected.len() && found.len() > 1000);
        found.iter().zip(&expected).for_each(|(found, expected)| assert_eq!(found, expected));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_comes_back_from_every_encoding(line in "\\PC{0,20}") {
        let job = format!("G1 X10 Y20 E1 ; {line}\n");
        for bytes in encodings(&job) {
            prop_assert_eq!(&text(&bytes).unwrap(), &job);
        }
    }

    #[test]
    fn a_changed_byte_in_a_block_never_passes(at in any::<prop::sample::Index>(), change in 1..=255_u8) {
        let mut block = block(1, 1, 0, JOB.len(), &zlib(JOB.as_bytes()));
        *at.get_mut(&mut block) ^= change;
        prop_assert!(text(&binary(&[block])).is_err());
    }

    #[test]
    fn any_block_is_refused_or_stays_near_its_stated_size(
        (compression, encoding) in (0..4_u16, 0..3_u16),
        data in prop::collection::vec(prop_oneof![any::<u8>(), 246..=255_u8], 0..40),
    ) {
        for size in 0..120 {
            let read = text(&binary(&[block(1, compression, encoding, size, &data)]));
            prop_assert!(read.map_or(0, |text| text.chars().count()) <= 4 * size);
        }
    }
}
