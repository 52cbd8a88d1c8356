//! Finds a sintered track that barely differs from its powder, in a frame with the laser at its centre.
//!
//! `strip` turns the frame and drops dust, `light` evens it, `band` decides whether there is a track, `zone`
//! outlines it, and `edges` and `gaps` measure it.

mod band;
mod edges;
mod filter;
mod gaps;
mod graph;
mod grid;
mod light;
mod strip;
mod threshold;
mod zone;

use self::band::Band;
pub use self::filter::WidthFilter;
use self::grid::{Grid, Sums};
pub use self::light::FlatField;
use self::light::Light;
use self::strip::{Axes, Strip};
pub use self::threshold::threshold_width_px;
use self::zone::Zone;
use crate::Image;

/// Larger frames are binned until their shorter side fits, so that the sizes below mean the same in all.
const LARGEST_SIDE_PX: usize = 320;
const SMALLEST_SIDE_PX: usize = 32;
/// Of the shorter side: the widest track that the first fit of the light is kept clear of.
const FIRST_CORRIDOR: f32 = 0.36;
/// How much stronger a track at the mirrored angle must be, to be preferred.
const MIRROR_MARGIN: f32 = 1.15;

#[derive(Debug, thiserror::Error)]
pub enum TrackError {
    #[error("a frame of {0} × {1} px is too small: each side needs {SMALLEST_SIDE_PX}")]
    Small(usize, usize),
    #[error("the {0} frame is {1} × {2} px, unlike the others; take it with the same camera settings")]
    Size(&'static str, usize, usize),
    #[error(
        "the flat field is {} × {} px, not {} × {}; take it with the same camera settings",
        .field_px[0], .field_px[1], .frame_px[0], .frame_px[1]
    )]
    Misfit { field_px: [usize; 2], frame_px: [usize; 2] },
    #[error("the flat frame is no brighter than the dark one; take it of lit, bare powder")]
    Unlit,
    #[error("the scan angle must be a finite number of degrees")]
    Angle,
    #[error("OpenCV failed: {0}")]
    OpenCv(#[from] opencv::Error),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Track {
    pub width_px: f64,
    /// The powder shows right across the track, with track on both sides.
    pub discontinuity: bool,
    /// The length of both edges over the length of the track: 2 if they are straight.
    pub perimeter_ratio: f64,
    pub width_variance_px2: f64,
    /// As a share of the powder's brightness. Below zero for a darker track.
    pub contrast: f64,
    /// It lay at minus the given angle.
    pub mirrored: bool,
    /// Points on its edges, in the frame.
    pub outline_px: Vec<[f32; 2]>,
}

#[derive(Clone, Debug, Default)]
pub struct Segmenter {
    pub flat_field: Option<FlatField>,
    /// Also looks at minus the angle, for a source whose angles may turn the other way.
    pub try_mirrored: bool,
}

impl Segmenter {
    /// At 0° the laser moves right, and at 90° up the screen. None if no track stands out from the noise.
    pub fn segment(&self, image: Image, scan_angle_deg: f64) -> Result<Option<Track>, TrackError> {
        let shorter = image.width.min(image.height());
        if shorter < SMALLEST_SIDE_PX {
            return Err(TrackError::Small(image.width, image.height()));
        }
        if !scan_angle_deg.is_finite() {
            return Err(TrackError::Angle);
        }
        crate::image::keep_opencv_on_one_thread();
        let mut frame = Grid::of(image);
        if let Some(flat_field) = &self.flat_field {
            flat_field.correct(&mut frame)?;
        }
        let bin = shorter.div_ceil(LARGEST_SIDE_PX);
        let frame = if bin > 1 { frame.binned(bin) } else { frame };
        let blocks = light::blocks(&frame);
        let look = |angle_deg: f64| -> Result<_, TrackError> {
            let strip = Strip::cut(&frame, Axes::new(&frame, angle_deg))?;
            let corridor = FIRST_CORRIDOR * (shorter / bin) as f32 / 2.0;
            let light = Light::fit(&blocks, &strip, [-corridor, corridor]);
            Ok(light.and_then(|light| Band::find(&light.even(&strip))).map(|band| (strip, band)))
        };
        let given = look(scan_angle_deg)?;
        let differs = scan_angle_deg.to_radians().sin().abs() > 0.01;
        let mirror = if self.try_mirrored && differs { look(-scan_angle_deg)? } else { None };
        let strength = |seen: &Option<(Strip, Band)>| seen.as_ref().map_or(0.0, |(_, band)| band.strength);
        let mirrored = strength(&mirror) > MIRROR_MARGIN * strength(&given);
        let Some((strip, band)) = (if mirrored { mirror } else { given }) else { return Ok(None) };

        let clear = 4.0 + 0.15 * band.width();
        let corridor = [strip.across(band.edges[0]) - clear, strip.across(band.edges[1]) + clear];
        let Some(light) = Light::fit(&blocks, &strip, corridor) else { return Ok(None) };
        let even = light.even(&strip);
        let sums = Sums::of(&even);
        let Some(band) = edges::refine(&sums, std::slice::from_ref(&(0..sums.rows)), band) else {
            return Ok(None);
        };
        let zone = Zone::find(&even, &band)?;
        let gaps = gaps::find(&sums, &band, &zone);
        let solid = zone.solid_rows(&gaps);
        let band = edges::refine(&sums, &solid, band).unwrap_or(band);
        let slices = edges::slices(&sums, &solid, &band, &zone);
        let [perimeter_ratio, variance] = edges::signatures(&slices);
        let scale = bin as f32;
        let in_frame = |row, column| strip.in_frame(row, column).map(|at| (at + 0.5) * scale - 0.5);
        let outline = slices.iter().flat_map(|slice| slice.edges.map(|column| in_frame(slice.row, column)));
        Ok(Some(Track {
            width_px: (band.width() * scale).into(),
            discontinuity: !gaps.is_empty(),
            perimeter_ratio: perimeter_ratio.into(),
            width_variance_px2: (variance * scale * scale).into(),
            contrast: band.contrast.into(),
            mirrored,
            outline_px: outline.collect(),
        }))
    }
}
