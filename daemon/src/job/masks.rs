//! Pictures as masks: what is nearer to white than to black melts, and what is transparent does not.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use layerloop_beam::Mask;
use layerloop_thermal::{Footage, Shot};

/// One picture, or a folder of them in natural order. An error names its file.
pub fn read(path: &Path, mut take: impl FnMut(&Mask)) -> Result<(), String> {
    let mut first = None;
    for shot in Footage::open(path, None).map_err(|error| error.to_string())? {
        let shot = shot.map_err(|error| error.to_string())?;
        let file = file_of(&shot, path);
        let [width, height] = *first.get_or_insert([shot.width, shot.height]);
        let mask = if [shot.width, shot.height] == [width, height] {
            threshold(&shot, &file).and_then(|(mask, [brightest, white])| match 2 * brightest > white {
                true => Ok(mask),
                false => Err(format!(
                    "the mask is empty: its brightest opaque pixel is {brightest} of {white}. Draw what melts in white"
                )),
            })
        } else {
            Err(format!(
                "is {} x {} pixels, but the first mask is {width} x {height}",
                shot.width, shot.height
            ))
        };
        take(&mask.map_err(|problem| format!("{}: {problem}", file.display()))?);
    }
    first.map(drop).ok_or_else(|| format!("{}: holds no mask", path.display()))
}

/// One of those masks, counted from 0. It may be empty.
pub fn read_one(path: &Path, index: u32) -> Result<Mask, String> {
    let mut shots = Footage::open(path, None).map_err(|error| error.to_string())?;
    (0..index).map_while(|_| shots.pass()).for_each(drop);
    let shot = shots.next().ok_or_else(|| format!("{} has no mask {}", path.display(), index + 1))?;
    let shot = shot.map_err(|error| error.to_string())?;
    let file = file_of(&shot, path);
    threshold(&shot, &file).map(|(mask, _)| mask).map_err(|problem| format!("{}: {problem}", file.display()))
}

fn file_of(shot: &Shot, path: &Path) -> PathBuf {
    if path.is_dir() { path.join(&shot.source) } else { path.into() }
}

/// With the levels of its brightest pixel and of white.
fn threshold(shot: &Shot, file: &Path) -> Result<(Mask, [u32; 2]), String> {
    if shot.calibration().is_some() {
        return Err("holds temperatures; a mask is a plain picture, white where the beam melts".into());
    }
    let white = (1u32 << shot.bits) - 1;
    let opacity = if shot.format == "PNG" { opacity(file).map_err(|error| error.to_string())? } else { None };
    let opacity = opacity.into_iter().flatten().chain(std::iter::repeat(u8::MAX));
    let levels =
        shot.counts.iter().zip(opacity).map(|(count, opacity)| u32::from(*count) * u32::from(opacity) / 255);
    let brightest = levels.clone().max().unwrap_or(0);
    let melts = levels.map(|level| 2 * level > white).collect();
    Ok((Mask { width: shot.width, height: shot.height, melts }, [brightest, white]))
}

/// None for a picture that is opaque by its kind. A transparent pixel often stores white.
fn opacity(file: &Path) -> Result<Option<Vec<u8>>, png::DecodingError> {
    let mut decoder = png::Decoder::new(BufReader::new(File::open(file)?));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info()?;
    let samples = reader.output_color_type().0.samples();
    let Some(bytes) = reader.output_buffer_size().filter(|_| matches!(samples, 2 | 4)) else {
        return Ok(None);
    };
    let mut pixels = vec![0; bytes];
    reader.next_frame(&mut pixels)?;
    Ok(Some(pixels.chunks_exact(samples).map(|pixel| pixel[samples - 1]).collect()))
}
