//! A field of values, such as temperatures, as a PNG in the console's colours.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use layerloop_tui::heat_rgb;

/// Few enough that a camera's noise seldom changes the colour, which keeps the file small.
const COLOURS: u8 = 64;
/// For NaN: a pale blue, which neither palette has.
const UNKNOWN: [u8; 3] = [214, 226, 240];

pub struct Picture {
    pub width: usize,
    /// Row by row from the top left.
    pub values: Vec<f32>,
}

#[derive(Clone, Copy)]
pub enum Palette {
    Heat,
    Grey,
}

impl Palette {
    pub fn of(grey: bool) -> Self {
        if grey { Self::Grey } else { Self::Heat }
    }

    fn rgb(self, level: f64) -> [u8; 3] {
        match self {
            Self::Heat => heat_rgb(level),
            Self::Grey => [(255.0 * level).round() as u8; 3],
        }
    }
}

/// The values that the darkest and the brightest colour stand for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub low: f32,
    pub high: f32,
}

impl Scale {
    /// Widened to round numbers, so that each quarter of it is one too.
    pub fn around(low: f32, high: f32) -> Self {
        let quarter = ((high - low) / 4.0).max(1e-3 * high.abs()).max(1e-6);
        let unit = 10_f32.powf(quarter.log10().floor()) / 2.0;
        let low = (low / unit).floor() * unit;
        Self { low, high: low + 4.0 * unit * ((high - low) / (4.0 * unit)).ceil().max(1.0) }
    }

    pub fn at(self, share: f32) -> f32 {
        self.low + share * (self.high - self.low)
    }

    /// The colours from low to high, as a picture one pixel tall.
    pub fn bar(self) -> Picture {
        let values = (0..COLOURS).map(|step| self.at((f32::from(step) + 0.5) / f32::from(COLOURS)));
        Picture { width: COLOURS.into(), values: values.collect() }
    }
}

impl Picture {
    pub fn height(&self) -> usize {
        self.values.len().checked_div(self.width).unwrap_or(0)
    }

    pub fn png(&self, scale: Scale) -> Result<Vec<u8>, png::EncodingError> {
        self.png_in(scale, Palette::Heat)
    }

    pub fn png_in(&self, scale: Scale, palette: Palette) -> Result<Vec<u8>, png::EncodingError> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width as u32, self.height() as u32);
        encoder.set_color(png::ColorType::Indexed);
        encoder.set_filter(png::Filter::NoFilter);
        let palette = (0..COLOURS).flat_map(|step| palette.rgb(f64::from(step) / f64::from(COLOURS - 1)));
        encoder.set_palette(palette.chain(UNKNOWN).collect::<Vec<u8>>());
        let per_unit = f32::from(COLOURS) / (scale.high - scale.low);
        let steps = self.values.iter().map(|value| match value.is_nan() {
            true => COLOURS,
            false => (((value - scale.low) * per_unit) as u8).min(COLOURS - 1),
        });
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&steps.collect::<Vec<u8>>())?;
        writer.finish().map(|()| bytes)
    }

    /// For an `img` tag's `src`. None for a picture with no pixel.
    pub fn data_url(&self, scale: Scale) -> Option<String> {
        self.data_url_in(scale, Palette::Heat)
    }

    pub fn data_url_in(&self, scale: Scale, palette: Palette) -> Option<String> {
        Some(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(self.png_in(scale, palette).ok()?)))
    }
}

/// Counts, row by row, as a 16-bit grey PNG that holds them unchanged.
pub fn counts_png(counts: &[u16], [width, height]: [usize; 2]) -> Result<Vec<u8>, png::EncodingError> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Grayscale);
    encoder.set_depth(png::BitDepth::Sixteen);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&counts.iter().flat_map(|count| count.to_be_bytes()).collect::<Vec<u8>>())?;
    writer.finish().map(|()| bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scale_has_round_ends_and_values_beyond_it_take_its_end_colours() {
        let scale = Scale::around(23.4, 251.0);
        assert_eq!(scale, Scale { low: 20.0, high: 260.0 });
        assert!(Scale::around(100.0, 100.0).high > 100.0);
        let picture = Picture { width: 2, values: vec![-40.0, 140.0, 900.0, f32::NAN] };
        let mut reader =
            png::Decoder::new(std::io::Cursor::new(picture.png(scale).unwrap())).read_info().unwrap();
        let mut steps = [0; 4];
        reader.next_frame(&mut steps).unwrap();
        assert_eq!(steps, [0, COLOURS / 2, COLOURS - 1, COLOURS]);
    }
}
