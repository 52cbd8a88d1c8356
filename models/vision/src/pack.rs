//! Lossless compression of a frame.
//!
//! Each pixel is predicted from the one to its left and the one above. The errors' low bytes, which are noise,
//! are kept apart from their high bytes, which are nearly all zero, so that deflate codes each by itself.

use layerloop_thermal::LONGEST_SIDE_PX;
use miniz_oxide::deflate::compress_to_vec;
use miniz_oxide::inflate::decompress_to_vec_with_limit;

/// Noise has no repeats to find, so a longer search gains nothing.
const FASTEST: u8 = 1;

fn predict(before: &[u16], width: usize) -> u16 {
    let left = before.last().copied().unwrap_or(0);
    let above = before.len().checked_sub(width).and_then(|at| before.get(at));
    above.map_or(left, |above| left.midpoint(*above))
}

pub fn pack(counts: &[u16], width: usize) -> Vec<u8> {
    let mut planes = vec![0; 2 * counts.len()];
    let (low, high) = planes.split_at_mut(counts.len());
    for (at, count) in counts.iter().enumerate() {
        let error = count.wrapping_sub(predict(&counts[..at], width)) as i16;
        // Zigzag: 0, -1, 1, -2 become 0, 1, 2, 3.
        [low[at], high[at]] = ((error << 1) ^ (error >> 15)).to_le_bytes();
    }
    compress_to_vec(&planes, FASTEST)
}

/// None unless the bytes are a frame of this size, and a camera may have that size.
pub fn unpack(bytes: &[u8], width: usize, height: usize) -> Option<Vec<u16>> {
    if width.max(height) > LONGEST_SIDE_PX {
        return None;
    }
    let pixels = width * height;
    let length = 2 * pixels;
    let planes = decompress_to_vec_with_limit(bytes, length).ok().filter(|planes| planes.len() == length)?;
    let mut counts = Vec::with_capacity(pixels);
    for (low, high) in planes[..pixels].iter().zip(&planes[pixels..]) {
        let zigzag = u16::from_le_bytes([*low, *high]);
        counts.push(predict(&counts, width).wrapping_add((zigzag >> 1) ^ (zigzag & 1).wrapping_neg()));
    }
    Some(counts)
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn any_frame_comes_back_exactly_and_a_noisy_one_is_halved() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let wild: Vec<u16> = (0..35).map(|_| random.random()).chain([0, u16::MAX, 0, 32_768, 0]).collect();
        assert_eq!(unpack(&pack(&wild, 8), 8, 5), Some(wild.clone()));
        assert_eq!(unpack(&pack(&wild, 8), 8, 4), None);
        assert_eq!(unpack(&pack(&wild, 8)[..20], 8, 5), None);

        let noisy: Vec<u16> = (0..320 * 240).map(|_| random.random_range(29_700..29_750)).collect();
        let packed = pack(&noisy, 320);
        assert!(packed.len() < noisy.len(), "{} bytes", packed.len());
        assert_eq!(unpack(&packed, 320, 240), Some(noisy));
    }

    #[test]
    fn a_frame_larger_than_any_camera_is_not_unpacked() {
        for (side_px, fits) in [(LONGEST_SIDE_PX, true), (LONGEST_SIDE_PX + 1, false)] {
            let line = vec![0; side_px];
            assert_eq!(unpack(&pack(&line, side_px), side_px, 1).is_some(), fits);
            assert_eq!(unpack(&pack(&line, 1), 1, side_px).is_some(), fits);
        }
    }
}
