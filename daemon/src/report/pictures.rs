//! A picture for each layer, on one scale for each camera.

use std::collections::BTreeMap;

use layerloop_thermal::ZERO_CELSIUS_K;
use layerloop_vision::{Reduced, reduce, unpack};

use super::Sources;
use crate::figures::{Picture, Scale};
use crate::record::{Found, Parts, PictureHead, read_reel};
use crate::text::{duration, escape};

/// More pictures are smaller, so that the page stays a few megabytes. Beyond the last count they are thinned.
const SIZES_PX: [(usize, [usize; 2]); 3] = [(240, [160, 120]), (1000, [80, 60]), (2500, [54, 40])];

/// A packed frame, no larger than `most_px`, in °C if its counts are temperatures.
pub fn unpacked(
    body: &[u8],
    [width, height]: [usize; 2],
    kelvin_per_count: Option<f64>,
    most_px: [usize; 2],
) -> Option<Picture> {
    let Reduced { width, counts, .. } = reduce(&unpack(body, width, height)?, width, most_px);
    let (gain, zero) = kelvin_per_count.map_or((1.0, 0.0), |gain| (gain as f32, ZERO_CELSIUS_K as f32));
    Some(Picture { width, values: counts.iter().map(|count| f32::from(*count) * gain - zero).collect() })
}

/// One camera's pictures.
#[derive(Default)]
struct Gallery {
    count: usize,
    taken: usize,
    shown: Vec<(PictureHead, Picture)>,
}

impl Gallery {
    fn stride(&self) -> usize {
        self.count.div_ceil(SIZES_PX[2].0).max(1)
    }

    fn take(&mut self, head: PictureHead, body: &[u8]) -> Option<()> {
        self.taken += 1;
        // Counted from the end, since the last picture shows what stopped a build.
        if self.count.checked_sub(self.taken).is_some_and(|after| after % self.stride() == 0) {
            let (_, most_px) = SIZES_PX.iter().find(|(most, _)| self.count <= *most).unwrap_or(&SIZES_PX[2]);
            let picture = unpacked(body, head.size_px, head.kelvin_per_count, *most_px)?;
            self.shown.push((head, picture));
        }
        Some(())
    }
}

pub fn section(sources: &mut Sources) -> Option<String> {
    let (folder, mut galleries) = (&sources.stored.folder, BTreeMap::<String, Gallery>::new());
    read_reel(folder, Parts::Pictures, |found: Found<PictureHead>| match found {
        Found::Entry(head, _) => galleries.entry(head.camera).or_default().count += 1,
        Found::Gap(why) => sources.passed_over.push(why),
    });
    read_reel(folder, Parts::Pictures, |found: Found<PictureHead>| {
        if let Found::Entry(head, body) = found
            && galleries.entry(head.camera.clone()).or_default().take(head, body).is_none()
        {
            sources.passed_over.push("a picture that cannot be unpacked".into());
        }
    });
    let html: String =
        galleries.iter().filter_map(|(camera, gallery)| draw(camera, gallery, sources)).collect();
    (!html.is_empty()).then_some(html)
}

/// The lowest and highest value.
fn extremes(picture: &Picture) -> [f32; 2] {
    picture.values.iter().fold([f32::MAX, f32::MIN], |[low, high], value| [low.min(*value), high.max(*value)])
}

fn draw(camera: &str, gallery: &Gallery, sources: &Sources) -> Option<String> {
    let (first, _) = gallery.shown.first()?;
    let unit = if first.kelvin_per_count.is_some() { "°C" } else { "counts" };
    let ranges: Vec<[f32; 2]> = gallery.shown.iter().map(|(_, picture)| extremes(picture)).collect();
    // One wild frame in a long build must not flatten all the others.
    let ranked = |end: usize, rank: usize| {
        let mut values: Vec<f32> = ranges.iter().map(|range| range[end]).collect();
        *values.select_nth_unstable_by(rank, f32::total_cmp).1
    };
    let wild = ranges.len() / 50;
    let scale = Scale::around(ranked(0, wild), ranked(1, ranges.len() - 1 - wild));

    let when = match first.layer {
        0 => "the build as it went on, with each picture's highest reading",
        _ => "each layer just before the next began",
    };
    let thinned = match gallery.stride() {
        1 => String::new(),
        stride => format!(" One in {stride} of the {} pictures is shown.", gallery.count),
    };
    let tick = |quarter: u8| {
        format!("<span>{} {unit}</span>", (scale.at(f32::from(quarter) / 4.0) * 100.0).round() / 100.0)
    };
    let mut html = format!(
        "<p class=\"note\">Camera {}: {when}.{thinned}</p>\n\
         <div class=\"scale\"><img alt=\"colour scale\" src=\"{}\"><div>{}</div></div>\n<div class=\"pictures{}\">\n",
        escape(camera),
        scale.bar().data_url(scale)?,
        (0..=4).map(tick).collect::<String>(),
        if gallery.count > SIZES_PX[0].0 { " many" } else { "" },
    );
    let heights: BTreeMap<u32, f64> = sources.layers.iter().map(|row| (row.layer, row.z_mm)).collect();
    for ((head, picture), [_, hottest]) in gallery.shown.iter().zip(ranges) {
        let name = if head.layer > 0 { format!("Layer {}", head.layer) } else { duration(head.elapsed_s) };
        let beside =
            heights.get(&head.layer).map_or(format!("{hottest:.0} {unit}"), |z_mm| format!("Z {z_mm:.1} mm"));
        html += &format!(
            "<figure><img alt=\"{name}\" title=\"At {}\" src=\"{}\"><figcaption><b>{name}</b> \
             <span>{beside}</span></figcaption></figure>\n",
            duration(head.elapsed_s),
            picture.data_url(scale)?,
        );
    }
    Some(html + "</div>\n")
}
