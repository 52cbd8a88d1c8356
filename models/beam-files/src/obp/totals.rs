//! What a beam path adds up to.

use std::io::Read;

use super::{Beam, ObpError, Packet, Point, read};

/// The time is the beam's own: jumps and sync points take none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Totals {
    pub points: u64,
    pub duration_s: f64,
    pub energy_j: f64,
    pub packets: u64,
    pub lines: u64,
    pub curves: u64,
    pub sync_points: u64,
}

impl Totals {
    /// Of a whole file, plain or gzipped.
    pub fn read(source: impl Read) -> Result<Self, ObpError> {
        let mut totals = Self::default();
        for packet in read(source) {
            totals.add(&Self::of_packet(&packet?), 1);
        }
        Ok(totals)
    }

    pub(crate) fn add(&mut self, other: &Self, times: u64) {
        let add = |count: &mut u64, more: u64| *count = count.saturating_add(more.saturating_mul(times));
        add(&mut self.points, other.points);
        add(&mut self.packets, other.packets);
        add(&mut self.lines, other.lines);
        add(&mut self.curves, other.curves);
        add(&mut self.sync_points, other.sync_points);
        self.duration_s += other.duration_s * times as f64;
        self.energy_j += other.energy_j * times as f64;
    }

    pub(super) fn of_packet(packet: &Packet) -> Self {
        let one = Self { packets: 1, ..Self::default() };
        let (line, curve) = (Self { lines: 1, ..one }, Self { curves: 1, ..one });
        match packet {
            Packet::TimedPoints(timed) => {
                let dwell_ns: u64 = timed.points.iter().map(|point| u64::from(point.dwell_ns)).sum();
                let placed = timed.points.iter().all(|point| (point.x_um + point.y_um).is_finite());
                let duration_s = if placed { dwell_ns as f64 / 1e9 } else { f64::NAN };
                Self { points: timed.points.len() as u64, ..one }.lasting(duration_s, timed.beam)
            }
            Packet::Line(it) => {
                let length_um = (it.x1_um - it.x0_um).hypot(it.y1_um - it.y0_um);
                line.travelling(length_um, [it.speed_um_s; 2], it.beam)
            }
            Packet::AcceleratingLine(it) => {
                let length_um = (it.x1_um - it.x0_um).hypot(it.y1_um - it.y0_um);
                line.travelling(length_um, [it.start_um_s, it.end_um_s], it.beam)
            }
            Packet::Curve(it) => {
                curve.travelling(arc_um([it.p0, it.p1, it.p2, it.p3]), [it.speed_um_s; 2], it.beam)
            }
            Packet::AcceleratingCurve(it) => {
                curve.travelling(arc_um([it.p0, it.p1, it.p2, it.p3]), [it.start_um_s, it.end_um_s], it.beam)
            }
            Packet::SyncPoint(_) => Self { sync_points: 1, ..one },
            Packet::Restore(_) | Packet::Metadata(_) | Packet::VendorSetup(_) => one,
        }
    }

    pub(super) fn is_sound(&self) -> bool {
        self.energy_j.is_finite() && self.energy_j >= 0.0
    }

    /// At a constant acceleration, the mean speed is that of the two ends.
    fn travelling(self, length_um: f64, [start, end]: [u64; 2], beam: Option<Beam>) -> Self {
        let duration_s = if length_um == 0.0 { 0.0 } else { 2.0 * length_um / (start as f64 + end as f64) };
        self.lasting(duration_s, beam)
    }

    fn lasting(self, duration_s: f64, beam: Option<Beam>) -> Self {
        Self { duration_s, energy_j: duration_s * f64::from(beam.unwrap_or_default().power_w), ..self }
    }
}

/// Simpson's rule on the size of the curve's derivative.
fn arc_um(points: [Option<Point>; 4]) -> f64 {
    const PANELS: u32 = 32;
    let points = points.map(Option::unwrap_or_default);
    let rate = |t: f64| {
        let weights = [3.0 * (1.0 - t) * (1.0 - t), 6.0 * t * (1.0 - t), 3.0 * t * t];
        let (x, y) = points.windows(2).zip(weights).fold((0.0, 0.0), |(x, y), (leg, weight)| {
            (x + weight * (leg[1].x_um - leg[0].x_um), y + weight * (leg[1].y_um - leg[0].y_um))
        });
        f64::hypot(x, y)
    };
    let width = 1.0 / f64::from(PANELS);
    let panel = |t: f64| (rate(t) + 4.0 * rate(t + width / 2.0) + rate(t + width)) * width / 6.0;
    (0..PANELS).map(|index| panel(f64::from(index) * width)).sum()
}
