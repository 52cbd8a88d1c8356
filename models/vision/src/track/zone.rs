//! The processed zone: the regions of the equalised strip that look more like the track than like powder.

use std::ops::Range;

use opencv::core::{Mat, Size};
use opencv::imgproc;
use opencv::prelude::*;

use super::band::Band;
use super::graph;
use super::grid::{Grid, span, spread};

const CELL_PX: usize = 2;
const CLAHE_LIMIT: f64 = 2.0;
const GRAPH_SCALE: f32 = 30.0;
const SMALLEST_REGION: u32 = 6;
/// The zone's ends are round or blurred, so this many rows there say nothing of its width.
const END_ROWS: usize = 3;

pub struct Zone {
    /// For each row of cells, the columns of the strip between which the zone lies.
    extents: Vec<Option<[f32; 2]>>,
}

impl Zone {
    pub fn find(even: &Grid, band: &Band) -> opencv::Result<Self> {
        // From here on the powder is 0 and the track 1, whichever is the brighter.
        let mut cells = even.binned(CELL_PX);
        let columns = cells.columns;
        let core = span(band.edges[0] / CELL_PX as f32, band.edges[1] / CELL_PX as f32);
        cells.values.iter_mut().for_each(|value| *value /= band.contrast);
        let noise = spread(cells.values.iter().zip(&cells.values[1..]).step_by(5).map(|(a, b)| a - b));
        for (at, unknown) in cells.values.iter_mut().enumerate().filter(|(_, value)| value.is_nan()) {
            *unknown = f32::from(core.contains(&(at % columns)));
        }
        let (mut smooth, mut grey, mut equalised) = (Mat::default(), Mat::default(), Mat::default());
        let sigma = f64::from(noise).clamp(0.5, 2.5);
        imgproc::gaussian_blur_def(&cells.mat()?, &mut smooth, Size::default(), sigma)?;
        smooth.convert_to(&mut grey, opencv::core::CV_8U, 64.0, 96.0)?;
        imgproc::create_clahe(CLAHE_LIMIT, Size::new(2, 2))?.apply(&grey, &mut equalised)?;
        let regions = graph::regions(equalised.data_bytes()?, columns, GRAPH_SCALE, SMALLEST_REGION);

        let mut votes = vec![0.0; regions.len()];
        regions.iter().zip(&cells.values).for_each(|(region, value)| votes[*region] += value - 0.5);
        let extent = |regions: &[usize]| {
            let is_track = |column: &usize| regions.get(*column).is_some_and(|region| votes[*region] > 0.0);
            if 2 * core.clone().filter(is_track).count() < core.len() {
                return None;
            }
            let (first, last) = (core.clone().find(is_track)?, core.clone().rfind(is_track)?);
            let left = first - (0..first).rev().take_while(is_track).count();
            let right = last + (last..columns).take_while(is_track).count();
            Some([left, right].map(|column| (column * CELL_PX) as f32))
        };
        Ok(Self { extents: regions.chunks(columns).map(extent).collect() })
    }

    pub fn extent(&self, row: usize) -> Option<[f32; 2]> {
        *self.extents.get(row / CELL_PX)?
    }

    /// The runs of rows in which the track is whole.
    pub fn solid_rows(&self, gaps: &[Range<usize>]) -> Vec<Range<usize>> {
        let rows: Vec<_> = (0..self.extents.len() * CELL_PX).collect();
        let solid = |row: &usize| self.extent(*row).is_some() && !gaps.iter().any(|gap| gap.contains(row));
        let runs = rows.split(|row| !solid(row)).filter(|run| run.len() > 2 * END_ROWS);
        runs.map(|run| run[0] + END_ROWS..run[0] + run.len() - END_ROWS).collect()
    }
}
