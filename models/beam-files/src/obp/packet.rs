//! The messages on the wire. Tags and types are fixed by the format.

use std::collections::BTreeMap;

use prost::{Message, Oneof};

#[derive(Clone, PartialEq, Oneof)]
pub enum Packet {
    #[prost(message, tag = "10")]
    Line(Line),
    #[prost(message, tag = "11")]
    TimedPoints(TimedPoints),
    #[prost(message, tag = "12")]
    Curve(Curve),
    #[prost(message, tag = "13")]
    AcceleratingLine(AcceleratingLine),
    #[prost(message, tag = "14")]
    AcceleratingCurve(AcceleratingCurve),
    #[prost(message, tag = "21")]
    Restore(Restore),
    #[prost(message, tag = "22")]
    Metadata(Metadata),
    #[prost(message, tag = "23")]
    VendorSetup(VendorSetup),
    #[prost(message, tag = "24")]
    SyncPoint(SyncPoint),
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct Envelope {
    #[prost(oneof = "Packet", tags = "10, 11, 12, 13, 14, 21, 22, 23, 24")]
    pub packet: Option<Packet>,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct Beam {
    #[prost(float, tag = "1")]
    pub spot_um: f32,
    #[prost(float, tag = "2")]
    pub power_w: f32,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct Point {
    #[prost(double, tag = "1")]
    pub x_um: f64,
    #[prost(double, tag = "2")]
    pub y_um: f64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct TimedPoint {
    #[prost(double, tag = "1")]
    pub x_um: f64,
    #[prost(double, tag = "2")]
    pub y_um: f64,
    /// On the wire, zero means the dwell before. `read` fills that in.
    #[prost(uint32, tag = "3")]
    pub dwell_ns: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct TimedPoints {
    #[prost(message, optional, tag = "1")]
    pub beam: Option<Beam>,
    #[prost(message, repeated, tag = "2")]
    pub points: Vec<TimedPoint>,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct Line {
    #[prost(message, optional, tag = "1")]
    pub beam: Option<Beam>,
    #[prost(double, tag = "2")]
    pub x0_um: f64,
    #[prost(double, tag = "3")]
    pub y0_um: f64,
    #[prost(double, tag = "4")]
    pub x1_um: f64,
    #[prost(double, tag = "5")]
    pub y1_um: f64,
    #[prost(uint64, tag = "6")]
    pub speed_um_s: u64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct AcceleratingLine {
    #[prost(message, optional, tag = "1")]
    pub beam: Option<Beam>,
    #[prost(double, tag = "2")]
    pub x0_um: f64,
    #[prost(double, tag = "3")]
    pub y0_um: f64,
    #[prost(double, tag = "4")]
    pub x1_um: f64,
    #[prost(double, tag = "5")]
    pub y1_um: f64,
    #[prost(uint64, tag = "6")]
    pub start_um_s: u64,
    #[prost(uint64, tag = "7")]
    pub end_um_s: u64,
}

/// A cubic Bézier curve. A point that is left out is the origin.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct Curve {
    #[prost(message, optional, tag = "1")]
    pub beam: Option<Beam>,
    #[prost(message, optional, tag = "2")]
    pub p0: Option<Point>,
    #[prost(message, optional, tag = "3")]
    pub p1: Option<Point>,
    #[prost(message, optional, tag = "4")]
    pub p2: Option<Point>,
    #[prost(message, optional, tag = "5")]
    pub p3: Option<Point>,
    #[prost(uint64, tag = "6")]
    pub speed_um_s: u64,
}

#[derive(Clone, Copy, PartialEq, Message)]
pub struct AcceleratingCurve {
    #[prost(message, optional, tag = "1")]
    pub beam: Option<Beam>,
    #[prost(message, optional, tag = "2")]
    pub p0: Option<Point>,
    #[prost(message, optional, tag = "3")]
    pub p1: Option<Point>,
    #[prost(message, optional, tag = "4")]
    pub p2: Option<Point>,
    #[prost(message, optional, tag = "5")]
    pub p3: Option<Point>,
    #[prost(uint64, tag = "6")]
    pub start_um_s: u64,
    #[prost(uint64, tag = "7")]
    pub end_um_s: u64,
}

/// Puts the machine's defaults back.
#[derive(Clone, Copy, PartialEq, Message)]
pub struct Restore {}

#[derive(Clone, PartialEq, Message)]
pub struct Metadata {
    #[prost(btree_map = "string, string", tag = "1")]
    pub attributes: BTreeMap<String, String>,
}

/// A `google.protobuf.Any`.
#[derive(Clone, PartialEq, Message)]
pub struct VendorSetup {
    #[prost(string, tag = "1")]
    pub type_url: String,
    #[prost(bytes = "vec", tag = "2")]
    pub value: Vec<u8>,
}

/// Sets a digital output.
#[derive(Clone, PartialEq, Message)]
pub struct SyncPoint {
    #[prost(string, tag = "1")]
    pub endpoint: String,
    #[prost(bool, tag = "2")]
    pub high: bool,
    /// Zero holds the output until it is set again.
    #[prost(float, tag = "3")]
    pub duration_ms: f32,
}
