//! A board's map as SVG around a PNG, with its marks and its scale.

use layerloop_api::{Map, MapMark};

use super::picture::Palette;
use super::plot::{Drawing, WIDTH};
use super::{Picture, Scale};
use crate::text::escape;

const TALLEST: f64 = 560.0;
const SCALE_HEIGHT: u32 = 90;
const SCALE_WIDTH: u32 = 900;

/// None if it has no whole row. Neither side of the PNG has more than `most_px` pixels.
pub fn map_svg(map: &Map, most_px: usize) -> Option<Drawing> {
    let size = (map.height() > 0).then(|| [map.width as f64, map.height() as f64])?;
    let [low, high] = map.scale();
    let (scale, palette) = (Scale { low: low as f32, high: high as f32 }, Palette::of(map.grey));
    let zoom = (f64::from(WIDTH) / size[0]).min(TALLEST / size[1]);
    let [width, height] = size.map(|pixels| (pixels * zoom).round().max(8.0) as u32);
    let image = |[x, y, width, height]: [u32; 4], picture: Picture| {
        Some(format!(
            "<image x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" \
             image-rendering=\"optimizeSpeed\" style=\"image-rendering:pixelated\" href=\"{}\"/>\n",
            picture.data_url_in(scale, palette)?
        ))
    };
    let (left, scale_left) = ((WIDTH - width) / 2, (WIDTH - SCALE_WIDTH) / 2);
    let mut body = image([left, 0, width, height], reduced(map, most_px))?;
    let mark = |MapMark { at, label }: &MapMark| {
        let (x, y) = (left as f32 + at[0] * width as f32, at[1] * height as f32);
        if label.is_empty() {
            return format!(
                "<circle cx=\"{x:.0}\" cy=\"{y:.0}\" r=\"7\" fill=\"#00ebeb\" stroke=\"#000\" stroke-width=\"2\"/>"
            );
        }
        // An outline under the letters shows on any colour.
        let text = |paint| {
            format!("<text x=\"{x:.0}\" y=\"{:.0}\" {paint}>{}</text>", y.max(14.0) + 10.0, escape(label))
        };
        text("stroke=\"#000\" stroke-width=\"5\" stroke-linejoin=\"round\"") + &text("fill=\"#fff\"")
    };
    body.extend(map.marks.iter().filter(|mark| mark.at.iter().all(|at| (0.0..=1.0).contains(at))).map(mark));
    body += &image([scale_left, height + 20, SCALE_WIDTH, 24], scale.bar())?;
    let decimals = (1.0 - ((high - low) / 4.0).log10().floor()).clamp(0.0, 12.0) as usize;
    for half in 0..=2 {
        body += &format!(
            "<text x=\"{}\" y=\"{}\" text-anchor=\"{}\" fill=\"#475467\">{:.decimals$} {}</text>\n",
            scale_left + SCALE_WIDTH * half / 2,
            height + 80,
            ["start", "middle", "end"][half as usize],
            low + (high - low) * f64::from(half) / 2.0,
            escape(&map.unit),
        );
    }
    let height = height + SCALE_HEIGHT;
    let svg = format!(
        "<svg role=\"img\" aria-label=\"{}\" width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {WIDTH} {height}\" \
         font-family=\"sans-serif\" font-size=\"28\" text-anchor=\"middle\">\n{body}</svg>",
        escape(&map.title)
    );
    Some(Drawing { svg, height })
}

/// Each pixel is the highest of those that it stands for, so that a small hot spot stays.
fn reduced(map: &Map, most_px: usize) -> Picture {
    let stride = map.width.max(map.height()).div_ceil(most_px);
    let width = map.width.div_ceil(stride);
    let mut values = vec![f32::NAN; width * map.height().div_ceil(stride)];
    for (y, row) in map.values.chunks_exact(map.width).enumerate() {
        for (x, value) in row.iter().enumerate().filter(|(_, value)| value.is_finite()) {
            let pixel = &mut values[y / stride * width + x / stride];
            *pixel = pixel.max(*value);
        }
    }
    Picture { width, values }
}
