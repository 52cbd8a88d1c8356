//! TIFF, in which every page is a frame.

use tiff::ColorType;
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::Tag;

use super::Input;
use crate::shot::checked_size;
use crate::{Problem, Shot, ZERO_CELSIUS_K, scale_for};

/// Floating-point values above this are a camera's counts, and no temperatures.
const HOTTEST_C: f64 = 5000.0;

pub struct Pages {
    decoder: Decoder<Box<dyn Input>>,
    begun: bool,
}

fn damaged(error: tiff::TiffError) -> Problem {
    Problem::damaged("TIFF", error)
}

impl Pages {
    pub fn new(input: Box<dyn Input>) -> Result<Self, Problem> {
        Ok(Self { decoder: Decoder::new(input).map_err(damaged)?, begun: false })
    }

    pub fn advance(&mut self) -> Result<Option<()>, Problem> {
        if !std::mem::replace(&mut self.begun, true) {
            return Ok(Some(()));
        }
        while self.decoder.more_images() {
            self.decoder.next_image().map_err(damaged)?;
            // The lowest bit marks a thumbnail.
            let kind = self.decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType).map_err(damaged)?;
            if kind.unwrap_or(0) & 1 == 0 {
                return Ok(Some(()));
            }
        }
        Ok(None)
    }

    pub fn decode(&mut self) -> Result<Shot, Problem> {
        let (width, height) = self.decoder.dimensions().map_err(damaged)?;
        let size_px = checked_size(width as usize, height as usize)?;
        let unread =
            |what: String| Problem::content(format!("holds {what}; save it with 8 or 16 bits of grey"));
        let channels = match self.decoder.colortype().map_err(damaged)? {
            ColorType::Gray(8 | 16 | 32 | 64) => 1,
            ColorType::GrayA(8 | 16) => 2,
            ColorType::RGB(8 | 16) => 3,
            ColorType::RGBA(8 | 16) => 4,
            other => return Err(unread(format!("pixels of the kind {other:?}"))),
        };
        let whole = |values: Vec<i64>| {
            let counts: Result<Vec<u16>, _> = values.into_iter().map(u16::try_from).collect();
            counts.map_err(|_| unread("counts outside 0 to 65535".into()))
        };
        let (bits, samples) = match self.decoder.read_image().map_err(damaged)? {
            DecodingResult::U8(values) => (8, widened(values)),
            DecodingResult::U16(values) => (16, values),
            DecodingResult::I16(values) => (16, whole(widened(values))?),
            DecodingResult::U32(values) => (16, whole(widened(values))?),
            DecodingResult::I32(values) => (16, whole(widened(values))?),
            DecodingResult::F32(values) if channels == 1 => return floating(size_px, &widened(values)),
            DecodingResult::F64(values) if channels == 1 => return floating(size_px, &values),
            _ => return Err(unread("a kind of number that is not read".into())),
        };
        if samples.len() != size_px[0] * size_px[1] * channels {
            return Err(unread("its colours in separate planes".into()));
        }
        let grey = |pixel: &[u16]| match *pixel {
            // The weights that the other formats' reader uses.
            [red, green, blue, ..] => {
                ((2126 * u32::from(red) + 7152 * u32::from(green) + 722 * u32::from(blue) + 5000) / 10000)
                    as u16
            }
            _ => pixel[0],
        };
        Ok(Shot::plain("TIFF", size_px, bits, samples.chunks_exact(channels).map(grey).collect()))
    }
}

fn widened<Narrow, Wide: From<Narrow>>(values: Vec<Narrow>) -> Vec<Wide> {
    values.into_iter().map(Wide::from).collect()
}

/// A value that is no number, or no temperature, becomes the count 0.
fn floating(size_px: [usize; 2], values: &[f64]) -> Result<Shot, Problem> {
    let highest = values.iter().copied().filter(|value| value.is_finite()).fold(0.0, f64::max);
    if highest > u16::MAX.into() || values.len() != size_px[0] * size_px[1] {
        return Err(Problem::content("holds floating-point values that are neither °C nor 16-bit counts"));
    }
    let kelvin_per_count = (highest <= HOTTEST_C).then(|| scale_for(highest + ZERO_CELSIUS_K));
    let count = |value: &f64| {
        kelvin_per_count.map_or(*value, |scale| (value + ZERO_CELSIUS_K) / scale).round() as u16
    };
    let shot = Shot::plain("floating-point TIFF", size_px, 16, values.iter().map(count).collect());
    Ok(Shot { kelvin_per_count, ..shot })
}
