//! PNG, BMP and JPEG: one frame to a file.

use std::io::{Cursor, Read, SeekFrom};

use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};

use super::Input;
use crate::shot::checked_size;
use crate::{LARGEST_FRAME_BYTES, Problem, Shot, flir};

pub fn read(mut input: Box<dyn Input>, format: ImageFormat) -> Result<Shot, Problem> {
    if input.seek(SeekFrom::End(0))? > LARGEST_FRAME_BYTES as u64 {
        return Err(Problem::content(format!(
            "is larger than a picture may be, {} MiB",
            LARGEST_FRAME_BYTES >> 20
        )));
    }
    input.rewind()?;
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    let radiometric = if format == ImageFormat::Jpeg { flir::in_jpeg(&bytes)? } else { None };
    radiometric.map_or_else(|| decode(&bytes, format), Ok)
}

/// Colour becomes grey.
pub(crate) fn decode(bytes: &[u8], format: ImageFormat) -> Result<Shot, Problem> {
    let name = match format {
        ImageFormat::Png => "PNG",
        ImageFormat::Bmp => "BMP",
        _ => "JPEG",
    };
    let damaged = |error| Problem::damaged(name, error);
    let decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    let size_px = checked_size(width as usize, height as usize)?;
    let colour = decoder.color_type();
    let picture = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    Ok(if colour.bytes_per_pixel() == colour.channel_count() {
        Shot::plain(name, size_px, 8, picture.into_luma8().iter().map(|&level| level.into()).collect())
    } else {
        Shot::plain(name, size_px, 16, picture.into_luma16().into_raw())
    })
}
