//! Knows a file's format by its first bytes, and hands it to that format's reader.

use std::fs::File;
use std::io::{BufReader, Read, SeekFrom};
use std::path::Path;

use image::ImageFormat;

use super::tiff_pages::Pages;
use super::{Input, RawLayout, pictures};
use crate::flir::Sequence;
use crate::shot::words;
use crate::{Problem, Shot};

/// Names under which the first pixels of a raw frame are not mistaken for a header.
pub const RAW_ENDINGS: [&str; 6] = ["bin", "raw", "y16", "y8", "gray", "grey"];

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Picture(ImageFormat),
    Tiff,
    Flir,
    Agema,
}

pub enum Frames {
    /// None once it has been taken.
    Picture(Option<Box<dyn Input>>, ImageFormat),
    Tiff(Box<Pages>),
    Flir(Box<Sequence>),
    Raw {
        input: Box<dyn Input>,
        layout: RawLayout,
        left: u64,
    },
}

/// Whether this is a file that begins as a picture or a FLIR recording does.
pub fn is_footage(path: &Path) -> bool {
    path.is_file() && File::open(path).and_then(sniff).is_ok_and(|format| format.is_some())
}

pub fn ends_in(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|found| endings.iter().any(|ending| found.eq_ignore_ascii_case(ending)))
}

fn sniff(input: impl Read) -> std::io::Result<Option<Format>> {
    let mut head = Vec::new();
    input.take(18).read_to_end(&mut head)?;
    Ok(Some(match head[..] {
        [0x89, b'P', b'N', b'G', ..] => Format::Picture(ImageFormat::Png),
        [0xff, 0xd8, 0xff, ..] => Format::Picture(ImageFormat::Jpeg),
        // Two letters are too few, so the size of the second header must be a real one as well.
        [b'B', b'M', .., 12 | 40 | 52 | 56 | 64 | 108 | 124, 0, 0, 0] => Format::Picture(ImageFormat::Bmp),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Format::Tiff,
        [b'F', b'F', b'F', 0, ..] => Format::Flir,
        [b'A', b'F', b'F', 0, ..] => Format::Agema,
        _ => return Ok(None),
    }))
}

impl Frames {
    pub fn open(path: &Path, raw: Option<&RawLayout>) -> Result<Self, Problem> {
        // Opening a pipe would wait for its writer.
        if !path.metadata()?.is_file() {
            return Err(Problem::content("is neither a file nor a folder"));
        }
        Self::read(Box::new(BufReader::new(File::open(path)?)), raw, ends_in(path, &RAW_ENDINGS))
    }

    pub fn read(
        mut input: Box<dyn Input>,
        raw: Option<&RawLayout>,
        named_raw: bool,
    ) -> Result<Self, Problem> {
        let format = sniff(&mut input)?;
        let bytes = input.seek(SeekFrom::End(0))?;
        input.rewind()?;
        let whole = raw.filter(|layout| bytes.is_multiple_of(layout.frame_bytes()));
        match (format, whole, raw) {
            _ if bytes == 0 => Err(Problem::content("is empty")),
            (_, Some(&layout), _) if named_raw || format.is_none() => {
                Ok(Self::Raw { input, layout, left: bytes / layout.frame_bytes() })
            }
            (Some(Format::Picture(format)), ..) => Ok(Self::Picture(Some(input), format)),
            (Some(Format::Tiff), ..) => Ok(Self::Tiff(Box::new(Pages::new(input)?))),
            (Some(Format::Flir), ..) => Ok(Self::Flir(Box::new(Sequence::new(input, bytes)))),
            (Some(Format::Agema), ..) => Err(Problem::content(
                "has FLIR's older AFF layout, which is not read; save it again with FLIR's software",
            )),
            (None, _, Some(layout @ RawLayout { width, height, bits })) => Err(Problem::content(format!(
                "has {bytes} bytes, which is no whole number of {width} × {height} frames of {bits} bits \
                 ({} bytes each)",
                layout.frame_bytes()
            ))),
            (None, _, None) => Err(Problem::Unknown { bytes }),
        }
    }

    pub fn next(&mut self) -> Result<Option<Shot>, Problem> {
        match self {
            Self::Picture(input, format) => {
                input.take().map(|input| pictures::read(input, *format)).transpose()
            }
            Self::Tiff(pages) => pages.advance()?.map(|()| pages.decode()).transpose(),
            Self::Flir(frames) => frames.advance()?.map(|image| frames.decode(image)).transpose(),
            Self::Raw { left: 0, .. } => Ok(None),
            Self::Raw { input, layout, left } => {
                *left -= 1;
                let mut bytes = vec![0; layout.frame_bytes() as usize];
                input.read_exact(&mut bytes)?;
                let (bits, counts) = match layout.bits {
                    8 => (8, bytes.into_iter().map(u16::from).collect()),
                    _ => (16, words(&bytes, u16::from_le_bytes)),
                };
                Ok(Some(Shot::plain("raw", [layout.width, layout.height], bits, counts)))
            }
        }
    }

    pub fn pass(&mut self) -> Result<Option<()>, Problem> {
        match self {
            Self::Picture(input, _) => Ok(input.take().map(drop)),
            Self::Tiff(pages) => pages.advance(),
            Self::Flir(frames) => Ok(frames.advance()?.map(drop)),
            Self::Raw { left: 0, .. } => Ok(None),
            Self::Raw { input, layout, left } => {
                *left -= 1;
                Ok(Some(input.seek_relative(layout.frame_bytes() as i64)?))
            }
        }
    }
}
