//! A beam path: a run of protobuf packets, each after its length, with no header, count or checksum.

mod packet;
mod reader;
mod totals;

use std::io::{self, Write};

pub use packet::{
    AcceleratingCurve, AcceleratingLine, Beam, Curve, Line, Metadata, Packet, Point, Restore, SyncPoint,
    TimedPoint, TimedPoints, VendorSetup,
};
pub use reader::{is_obp, read};
pub use totals::Totals;

/// About 24 kB, so that a reader never has to hold much.
const POINTS_PER_PACKET: usize = 1000;
const LONGEST_DWELL_US: u32 = u32::MAX / 1000;

/// Packets count from 1.
#[derive(Debug, thiserror::Error)]
pub enum ObpError {
    #[error("the beam file is cut off in packet {packet}: copy or write it again")]
    CutOff { packet: u64 },
    #[error("packet {packet} of the beam file {problem}")]
    Packet { packet: u64, problem: String },
    #[error("the beam file is larger than the limit of 4 GiB, once unpacked")]
    TooLarge,
    #[error("cannot read the beam file: {0}")]
    Io(#[from] io::Error),
}

pub fn write(mut out: impl Write, packet: &Packet) -> io::Result<()> {
    let mut bytes = Vec::new();
    append(&mut bytes, packet);
    out.write_all(&bytes)
}

fn append(bytes: &mut Vec<u8>, packet: &Packet) {
    prost::encoding::encode_varint(packet.encoded_len() as u64, bytes);
    packet.encode(bytes);
}

/// A whole file, from each spot's `x_um`, `y_um` and `dwell_us`.
///
/// A spot of no dwell is left out, since zero would repeat the dwell before. One too long for the format is split.
/// Without spots there is still one packet, so that the file can be told from one that was never written.
pub fn timed_points(spots: impl Iterator<Item = (f64, f64, u32)>, spot_um: f32, power_w: f32) -> Vec<u8> {
    let split = |(x_um, y_um, dwell_us): (f64, f64, u32)| {
        (0..dwell_us).step_by(LONGEST_DWELL_US as usize).map(move |done_us| TimedPoint {
            x_um,
            y_um,
            dwell_ns: 1000 * (dwell_us - done_us).min(LONGEST_DWELL_US),
        })
    };
    let mut left = spots.flat_map(split).peekable();
    let mut bytes = Vec::new();
    while bytes.is_empty() || left.peek().is_some() {
        let points = left.by_ref().take(POINTS_PER_PACKET).collect();
        let beam = Some(Beam { spot_um, power_w });
        append(&mut bytes, &Packet::TimedPoints(TimedPoints { beam, points }));
    }
    bytes
}

/// The inverse of `timed_points`. It refuses a file whose heat such spots cannot state.
pub fn read_spots(file: &[u8]) -> Result<Vec<(f64, f64, u32)>, ObpError> {
    let mut spots = Vec::new();
    for (number, packet) in (1..).zip(read(file)) {
        let refuse = |problem: &str| Err(ObpError::Packet { packet: number, problem: problem.into() });
        match packet? {
            Packet::TimedPoints(TimedPoints { points, .. }) => {
                if points.iter().any(|point| point.dwell_ns % 1000 != 0) {
                    return refuse("has a dwell that is not a whole number of microseconds");
                }
                spots.extend(points.iter().map(|point| (point.x_um, point.y_um, point.dwell_ns / 1000)));
            }
            Packet::Restore(_) | Packet::Metadata(_) | Packet::VendorSetup(_) | Packet::SyncPoint(_) => {}
            _ => return refuse("is a line or a curve, where only timed points are expected"),
        }
    }
    Ok(spots)
}
