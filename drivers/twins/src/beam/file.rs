//! Just enough protobuf to follow timed points, so that a fault in the real codec cannot cancel itself.

const DAMAGED: &str = "the beam file is cut off or damaged";

#[derive(Clone, Copy, Default)]
pub struct Spot {
    pub at_um: [f64; 2],
    pub dwell_ns: u64,
    pub fwhm_um: f64,
    pub power_w: f64,
}

enum Field<'a> {
    Whole(u64),
    Real(f64),
    Nested(&'a [u8]),
}

pub fn spots(mut file: &[u8]) -> Result<Vec<Spot>, &'static str> {
    let mut spots = Vec::new();
    while !file.is_empty() {
        for field in fields(nested(&mut file)?)? {
            match field {
                (11, Field::Nested(points)) => timed_points(points, &mut spots)?,
                (21..=24, _) => {}
                _ => return Err("the twin runs only timed points"),
            }
        }
    }
    Ok(spots)
}

fn timed_points(message: &[u8], spots: &mut Vec<Spot>) -> Result<(), &'static str> {
    let mut beam = Spot::default();
    for (part, field) in fields(message)? {
        let Field::Nested(inner) = field else { return Err(DAMAGED) };
        let mut spot = Spot { dwell_ns: spots.last().map_or(0, |last| last.dwell_ns), ..beam };
        for (tag, field) in fields(inner)? {
            match (part, tag, field) {
                (1, 1, Field::Real(um)) => beam.fwhm_um = um,
                (1, 2, Field::Real(w)) => beam.power_w = w,
                (2, 1 | 2, Field::Real(um)) => spot.at_um[tag as usize - 1] = um,
                (2, 3, Field::Whole(0)) => {}
                (2, 3, Field::Whole(ns @ ..=0xffff_ffff)) => spot.dwell_ns = ns,
                _ => return Err(DAMAGED),
            }
        }
        if part == 2 {
            if spot.dwell_ns == 0 || spot.fwhm_um <= 0.0 || spot.power_w < 0.0 {
                return Err("a spot has no dwell, no size or a negative power");
            }
            spots.push(spot);
        }
    }
    Ok(())
}

fn fields(mut message: &[u8]) -> Result<Vec<(u64, Field<'_>)>, &'static str> {
    let mut fields = Vec::new();
    while !message.is_empty() {
        let key = varint(&mut message)?;
        let field = match key % 8 {
            0 => Field::Whole(varint(&mut message)?),
            1 => Field::Real(f64::from_le_bytes(fixed(&mut message)?)),
            2 => Field::Nested(nested(&mut message)?),
            5 => Field::Real(f32::from_le_bytes(fixed(&mut message)?).into()),
            _ => return Err(DAMAGED),
        };
        if matches!(field, Field::Real(number) if !number.is_finite()) {
            return Err(DAMAGED);
        }
        fields.push((key / 8, field));
    }
    Ok(fields)
}

fn fixed<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], &'static str> {
    bytes.split_off(..N).and_then(|taken| taken.try_into().ok()).ok_or(DAMAGED)
}

fn nested<'a>(bytes: &mut &'a [u8]) -> Result<&'a [u8], &'static str> {
    let length = varint(bytes)? as usize;
    bytes.split_off(..length).ok_or(DAMAGED)
}

fn varint(bytes: &mut &[u8]) -> Result<u64, &'static str> {
    let last = bytes.iter().take(10).position(|byte| *byte < 128).ok_or(DAMAGED)?;
    let digits = bytes.split_off(..=last).ok_or(DAMAGED)?;
    Ok(digits.iter().rev().fold(0, |value, digit| value << 7 | u64::from(digit % 128)))
}
