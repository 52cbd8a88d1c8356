//! Finds the FFF that a radiometric JPEG carries in pieces.

use std::io::Cursor;

use super::Sequence;
use crate::jpeg_ls::{START_OF_SCAN, segments};
use crate::{Problem, Shot};

const APP1: u8 = 0xe1;

/// None for a JPEG that is only a picture.
pub fn in_jpeg(jpeg: &[u8]) -> Result<Option<Shot>, Problem> {
    let mut pieces = Vec::new();
    let mut whole = false;
    for segment in segments(jpeg) {
        match (segment.marker, segment.body) {
            (APP1, [b'F', b'L', b'I', b'R', 0, _, index, _, piece @ ..]) => pieces.push((*index, piece)),
            (START_OF_SCAN, _) => whole = segment.rest.windows(2).any(|pair| pair == [0xff, 0xd9]),
            _ => {}
        }
    }
    if pieces.is_empty() {
        // The picture's decoder would fill what is missing with grey.
        return if whole { Ok(None) } else { Err(Problem::damaged("JPEG", "it is cut short")) };
    }
    // Past 256 pieces the index starts again. Some programs write no indices at all.
    if pieces.len() <= 256 {
        pieces.sort_by_key(|(index, _)| *index);
    }
    let joined = pieces.into_iter().map(|(_, piece)| piece).collect::<Vec<_>>().concat();
    let bytes = joined.len() as u64;
    let mut frames = Sequence::new(Box::new(Cursor::new(joined)), bytes);
    let format = "FLIR radiometric JPEG";
    let shot = frames.advance().and_then(|image| image.map(|image| frames.decode(image)).transpose());
    Ok(shot.map_err(|problem| Problem::damaged(format, problem))?.map(|shot| Shot { format, ..shot }))
}
