use std::io::Write;

use flate2::write::GzEncoder;
use layerloop_beam_files::obp::{self, Beam, Line, ObpError, Packet, Totals};

/// Both as obplib writes them.
const LINE: &str = "24 5222 0a0a 0d00007a43 1500001644 190000000000408fc0 210000000000408f40 30a0c21e";
const POINTS: &str =
    "27 5a25 0a0a 0d00007a43 1500001644 120c 09000000000000f03f 18e807 1209 090000000000000040";

#[cfg(test)]
fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len()).step_by(2).map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap()).collect()
}

#[test]
fn a_line_has_the_bytes_that_obplib_gives_it() {
    let beam = Some(Beam { spot_um: 250.0, power_w: 600.0 });
    let line = Line { beam, y0_um: -1000.0, x1_um: 1000.0, speed_um_s: 500_000, ..Line::default() };
    let mut bytes = Vec::new();
    obp::write(&mut bytes, &Packet::Line(line)).unwrap();
    assert_eq!(bytes, hex(LINE));
    assert_eq!(obp::read(&bytes[..]).next().unwrap().unwrap(), Packet::Line(line));
    assert!(obp::read_spots(&bytes).unwrap_err().to_string().contains("a line or a curve"));
}

#[test]
fn a_dwell_of_zero_repeats_the_one_before_and_needs_one() {
    assert_eq!(obp::read_spots(&hex(POINTS)).unwrap(), [(1.0, 0.0, 1), (2.0, 0.0, 1)]);
    let bare = hex("04 5a02 1200");
    assert_eq!(obp::read_spots(&[hex(POINTS), bare.clone()].concat()).unwrap()[2], (0.0, 0.0, 1));
    assert!(obp::read_spots(&bare).unwrap_err().to_string().contains("there is none"));
}

#[test]
fn spots_come_back_from_packets_of_bounded_length() {
    let spots: Vec<_> = (0..2500).map(|at| (f64::from(at), -0.25, 1 + at % 3)).collect();
    let file = obp::timed_points(spots.iter().copied(), 250.0, 3000.0);
    assert_eq!(obp::read_spots(&file).unwrap(), spots);
    assert_eq!(Totals::read(&file[..]).unwrap().packets, 3);
    assert!(obp::is_obp(&obp::timed_points(std::iter::empty(), 250.0, 3000.0)[..]));
}

#[test]
fn dwells_that_the_format_cannot_state_keep_their_time() {
    let file = obp::timed_points([(0.0, 0.0, 10_000_000), (1.0, 0.0, 0)].into_iter(), 250.0, 100.0);
    let totals = Totals::read(&file[..]).unwrap();
    assert_eq!((totals.points, totals.duration_s, totals.energy_j), (3, 10.0, 1000.0));
}

#[test]
fn a_file_cut_inside_any_packet_is_an_error_packed_or_not() {
    let file = [hex(LINE), hex(POINTS)].concat();
    let mut packer = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&file).unwrap();
    let packed = packer.finish().unwrap();
    assert_eq!(Totals::read(&packed[..]).unwrap(), Totals::read(&file[..]).unwrap());
    assert!((1..packed.len()).all(|length| Totals::read(&packed[..length]).is_err()));
    for length in (1..file.len()).filter(|length| *length != hex(LINE).len()) {
        assert!(matches!(Totals::read(&file[..length]), Err(ObpError::CutOff { .. })), "{length}");
    }
}

#[test]
fn nonsense_is_refused_with_its_cause() {
    let standing_line = "0b 5209 19 0000000000408fc0";
    for (file, cause) in [("ffffffff0f", "64 MiB"), ("00", "unknown type"), (standing_line, "no speed")] {
        assert!(Totals::read(&hex(file)[..]).unwrap_err().to_string().contains(cause), "{file}");
    }
    assert!(!obp::is_obp("dbbs,time_s\n1,2\n".repeat(30).as_bytes()));
}
