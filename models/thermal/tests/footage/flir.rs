//! FLIR's layouts.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::fff::Fff;
use crate::{celsius, read};

fn jpeg(fff: &[u8], indices: [u8; 2], order: [usize; 2]) -> Vec<u8> {
    let halves = <[&[u8]; 2]>::from(fff.split_at(fff.len() / 2));
    let segment = |at: usize| {
        let length = (halves[at].len() as u16 + 10).to_be_bytes();
        [&[0xff, 0xe1], &length[..], b"FLIR\0\x01", &[indices[at], indices[1]], halves[at]].concat()
    };
    [vec![0xff, 0xd8], segment(order[0]), segment(order[1])].concat()
}

/// Field report: https://github.com/LJMUAstroecology/flirpy/issues/43
#[test]
fn the_header_and_each_record_may_have_either_byte_order() {
    for orders in 0..8 {
        let big_endian = [1, 2, 4].map(|bit| orders & bit != 0);
        let shot = &read(Fff { big_endian, ..Fff::new(&[18090, 40000]) }.bytes()).unwrap()[0];
        let read_c = celsius(shot, shot.scene.unwrap());
        assert!((read_c[0] - 23.725).abs() < 1e-3 && (read_c[1] - 109.572).abs() < 1e-3, "{big_endian:?}");
        assert!((57_200..57_300).contains(&shot.clip_count));
    }
}

/// Field report: https://github.com/LJMUAstroecology/flirpy/issues/80
#[test]
fn frames_of_unequal_size_follow_their_own_directories_whatever_their_pixels_spell() {
    let header = Fff::new(&[]).bytes();
    let spelling: Vec<u16> =
        header[..128].as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair)).collect();
    let frames = [(128, 0), (0, 4), (7, 5000), (0, 0)];
    let file =
        frames.map(|(gap, padding)| [Fff { gap, ..Fff::new(&spelling) }.bytes(), vec![0; padding]].concat());
    let shots = read(file.concat()).unwrap();
    assert_eq!(shots.len(), 4);
    assert!(shots.iter().all(|shot| shot.counts == spelling));
}

#[test]
fn a_jpegs_pieces_are_joined_by_their_indices_or_as_they_come() {
    let fff = Fff::new(&[1, 2, 3]).bytes();
    for (indices, order) in [([0, 1], [0, 1]), ([0, 1], [1, 0]), ([0, 0], [0, 1])] {
        assert_eq!(read(jpeg(&fff, indices, order)).unwrap()[0].counts, [1, 2, 3]);
    }
}

#[test]
fn a_cut_or_oversized_recording_says_which_frame_and_why() {
    let frame = Fff::new(&[1, 2, 3]).bytes();
    for kept in [2, 40, 100, 140, frame.len() - 100] {
        assert!(
            read([&frame, &frame[..kept]].concat()).unwrap_err().contains("frame 1 is cut short"),
            "{kept}"
        );
    }
    for (at, cause) in [(0x14, "unknown version"), (0x1c, "limit is 256"), (80, "256 MiB"), (131, "8192")] {
        let mut damaged = frame.clone();
        damaged[at] = 0x7f;
        assert!(read(damaged).unwrap_err().contains(cause), "{cause}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_counts_come_back_and_no_damage_panics(
        counts in prop::collection::vec(any::<u16>(), 1..40),
        big_endian: [bool; 3],
        damage in prop::collection::vec((0..260_usize, any::<u8>()), 1..6),
    ) {
        let frame = Fff { big_endian, ..Fff::new(&counts) }.bytes();
        for mut file in [frame.repeat(2), jpeg(&frame, [0, 1], [0, 1])] {
            prop_assert_eq!(&read(file.clone()).unwrap()[0].counts, &counts);
            damage.iter().for_each(|&(at, byte)| file[at] = byte);
            for shot in read(file).unwrap_or_default() {
                prop_assert_eq!(shot.counts.len(), shot.width * shot.height);
            }
        }
    }

    #[test]
    fn any_jpeg_ls_scan_gives_a_whole_frame_or_an_error(
        bits in 2..=16_u8,
        near in 0..9_u8,
        presets in prop::collection::vec(prop_oneof![Just(0), any::<u8>()], 10),
        scan in prop::collection::vec(prop_oneof![Just(0), 0..0xff_u8], 0..300),
    ) {
        let frame = [0xff, 0xd8, 0xff, 0xf7, 0, 11, bits, 0, 6, 0, 7, 1, 1, 0x11, 0, 0xff, 0xf8, 0, 13, 1];
        let jpeg = [&frame[..], &presets, &[0xff, 0xda, 0, 8, 1, 1, 0, near, 0, 0], &scan].concat();
        let words: Vec<u16> = jpeg.as_chunks().0.iter().map(|pair| u16::from_le_bytes(*pair)).collect();
        let mut file = Fff::new(&words).bytes();
        (file[67], file[130], file[132]) = (4, 1, 1);
        match read(file) {
            Ok(shots) => prop_assert_eq!(shots[0].counts.len(), 42),
            Err(cause) => prop_assert!(cause.contains("JPEG-LS"), "{}", cause),
        }
    }
}
