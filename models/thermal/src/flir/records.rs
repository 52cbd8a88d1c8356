//! The two records that matter: the sensor's counts, and the constants that make them temperatures.

use std::ops::RangeInclusive;

use image::ImageFormat;

use super::fields::Fields;
use crate::footage::decode_picture;
use crate::shot::{checked_size, words};
use crate::{Atmosphere, Planck, Problem, Scene, Shot, ZERO_CELSIUS_K, jpeg_ls};

/// The part of the camera's record that is read.
pub const INFO_BYTES: usize = 0x468;
const PIXELS_AT: usize = 0x20;

pub fn image(record: &[u8], subtype: u16) -> Result<Shot, Problem> {
    let fields = Fields::of_record(record);
    let size_px = checked_size(fields.u16(2).into(), fields.u16(4).into())?;
    let (data, plain_bytes) = (record.get(PIXELS_AT..).unwrap_or_default(), 2 * size_px[0] * size_px[1]);
    let shot = if data.starts_with(b"\x89PNG") {
        let mut shot = decode_picture(data, ImageFormat::Png)?;
        if shot.bits == 16 && is_swapped(&shot.counts) {
            shot.counts.iter_mut().for_each(|count| *count = count.swap_bytes());
        }
        Shot { format: "FLIR FFF or SEQ", ..shot }
    } else if data.starts_with(&[0xff, 0xd8, 0xff]) && data.len() != plain_bytes {
        let (size_px, counts) = jpeg_ls::decode(data)?;
        Shot::plain("FLIR CSQ", size_px, 16, counts)
    } else {
        let pixels = data.get(..plain_bytes).filter(|_| subtype <= 2 || data.len() == plain_bytes);
        let pixels =
            pixels.ok_or_else(|| Problem::content("is cut short, or compressed in an unknown way"))?;
        let read = if fields.big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        Shot::plain("FLIR FFF or SEQ", size_px, 16, words(pixels, read))
    };
    Ok(shot)
}

/// Most cameras write a PNG's samples the wrong way round, and nothing says which do. The right order is the
/// smoother one.
fn is_swapped(counts: &[u16]) -> bool {
    let roughness = |order: fn(u16) -> u16| -> u64 {
        counts.windows(2).map(|pair| u64::from(order(pair[0]).abs_diff(order(pair[1])))).sum()
    };
    roughness(u16::swap_bytes) <= roughness(|count| count)
}

/// A field that is unset or senseless gives way to the value that corrects nothing.
pub fn describe(record: &[u8], shot: &mut Shot) {
    let fields = Fields::of_record(record);
    let within =
        |at, range: RangeInclusive<f64>| Some(fields.float(at)).filter(|value| range.contains(value));
    let celsius = |at| within(at, 1.0..=1e4).map(|kelvin| kelvin - ZERO_CELSIUS_K);
    let positive = |at| within(at, f64::MIN_POSITIVE..=f64::MAX);

    if let (Some(r1), Some(r2), Some(b), Some(f)) =
        (positive(0x58), positive(0x30c), positive(0x5c), within(0x60, -1e3..=1e3))
    {
        let planck = Planck { r1, r2, b, f, o: fields.u32(0x308).cast_signed().into() };
        let clip_k =
            celsius(0x98).filter(|&clip_c| Some(clip_c) >= celsius(0x90)).map(|c| c + ZERO_CELSIUS_K);
        let clip_count = clip_k.map(|kelvin| planck.signal(kelvin)).filter(|&count| count >= 1.0);
        shot.clip_count = clip_count.map_or(shot.clip_count, |count| count as u16);
        shot.planck = Some(planck);
    }

    let usual = Scene::default();
    let atmosphere = Atmosphere {
        x: fields.float(0x80),
        alpha: [0x70, 0x74].map(|at| fields.float(at)),
        beta: [0x78, 0x7c].map(|at| fields.float(at)),
    };
    // A share in most files, and per cent in some.
    let humidity = within(0x3c, 0.0..=100.0).map(|value| if value > 2.0 { value } else { 100.0 * value });
    let scene = Scene {
        emissivity: within(0x20, 0.001..=1.0).unwrap_or(usual.emissivity),
        distance_m: within(0x24, 0.0..=1e5).unwrap_or(usual.distance_m),
        reflected_c: celsius(0x28).unwrap_or(usual.reflected_c),
        air_c: celsius(0x2c).unwrap_or(usual.air_c),
        window_c: celsius(0x30).unwrap_or(usual.window_c),
        window_transmission: within(0x34, 0.001..=1.0).unwrap_or(usual.window_transmission),
        humidity_percent: humidity.unwrap_or(usual.humidity_percent),
        atmosphere,
    };
    let sound = atmosphere.x != 0.0 && scene.air_transmission().is_finite();
    shot.scene = Some(Scene { atmosphere: if sound { atmosphere } else { usual.atmosphere }, ..scene });

    shot.range_c = celsius(0x94).zip(celsius(0x90)).map(<[f64; 2]>::from);
    let milliseconds = f64::from((fields.u32(0x388) & 0xffff).min(999));
    shot.time_s = Some(fields.u32(0x384)).filter(|&s| s > 0).map(|s| f64::from(s) + 1e-3 * milliseconds);
    shot.fps = Some(fields.u16(0x464)).filter(|&fps| fps > 0).map(f64::from);
    let model = record.iter().skip(0xd4).take(32).take_while(|byte| (b' '..=b'~').contains(byte));
    shot.camera =
        Some(model.map(|&byte| char::from(byte)).collect()).filter(|name: &String| !name.is_empty());
}
