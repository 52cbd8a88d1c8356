//! Where the laser was at each frame, and the map of one layer's anomalies.

use std::path::Path;

use layerloop_api::{Board, Map, Panel};
use layerloop_files::Table;

/// Along the longer side of the scanned area.
const CELLS: f64 = 96.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    pub layer: u32,
    pub at_mm: [f64; 2],
}

pub struct Positions {
    /// By rising frame number.
    rows: Vec<(u64, Place)>,
    lowest_mm: [f64; 2],
    cell_mm: f64,
    cells: [usize; 2],
}

impl Positions {
    pub fn read(path: &Path) -> Result<Self, String> {
        Self::of(Table::read(path, "frame")?).map_err(|problem| format!("{}: {problem}", path.display()))
    }

    fn of(mut table: Table) -> Result<Self, String> {
        let (frames, layers) = (table.take("frame")?, table.take("layer")?);
        let (xs_mm, ys_mm) = (table.take("x_mm")?, table.take("y_mm")?);
        let mut rows: Vec<(u64, Place)> = Vec::with_capacity(frames.len());
        for (row, line) in table.lines.iter().enumerate() {
            let (frame, layer) = (frames[row], layers[row]);
            if [frame, layer].iter().any(|number| *number < 0.0 || number.fract() != 0.0) {
                return Err(format!("line {line}: `frame` and `layer` must be whole numbers, 0 or more"));
            }
            if rows.last().is_some_and(|(last, _)| *last >= frame as u64) {
                return Err(format!("line {line}: `frame` must rise through the whole build"));
            }
            rows.push((frame as u64, Place { layer: layer as u32, at_mm: [xs_mm[row], ys_mm[row]] }));
        }
        let ends = |pick: fn(f64, f64) -> f64| {
            [&xs_mm, &ys_mm].map(|values| values.iter().copied().reduce(pick).unwrap_or(0.0))
        };
        let (lowest_mm, highest_mm) = (ends(f64::min), ends(f64::max));
        let spans_mm = [0, 1].map(|axis| highest_mm[axis] - lowest_mm[axis]);
        let cell_mm = (spans_mm[0].max(spans_mm[1]) / CELLS).max(1e-3);
        Ok(Self { rows, lowest_mm, cell_mm, cells: spans_mm.map(|span_mm| (span_mm / cell_mm) as usize + 1) })
    }

    pub fn at(&self, frame: u64) -> Option<Place> {
        self.rows.binary_search_by_key(&frame, |row| row.0).ok().map(|row| self.rows[row].1)
    }

    /// Rows run from the top, where Y is highest.
    fn cell(&self, at_mm: [f64; 2]) -> usize {
        let [column, row] = [0, 1].map(|axis| {
            (((at_mm[axis] - self.lowest_mm[axis]) / self.cell_mm) as usize).min(self.cells[axis] - 1)
        });
        (self.cells[1] - 1 - row) * self.cells[0] + column
    }
}

pub struct LayerMap {
    pub layer: u32,
    /// The frames judged in each cell, and the anomalies among them.
    counts: Vec<[u32; 2]>,
}

impl LayerMap {
    pub fn new(layer: u32, positions: &Positions) -> Self {
        Self { layer, counts: vec![[0; 2]; positions.cells[0] * positions.cells[1]] }
    }

    pub fn add(&mut self, at_mm: [f64; 2], anomaly: bool, positions: &Positions) {
        let [frames, anomalies] = &mut self.counts[positions.cell(at_mm)];
        (*frames, *anomalies) = (frames.saturating_add(1), anomalies.saturating_add(anomaly.into()));
    }

    pub fn board(&self, positions: &Positions) -> Board {
        let total = |which: usize| self.counts.iter().map(|count| u64::from(count[which])).sum::<u64>();
        let [x_mm, y_mm] = positions.lowest_mm;
        let map = Map {
            title: format!("{} anomalies in {} frames", total(1), total(0)),
            width: positions.cells[0],
            // A cell without frames is 0 / 0, which is unknown.
            values: self
                .counts
                .iter()
                .map(|[frames, found]| 100.0 * *found as f32 / *frames as f32)
                .collect(),
            range: [0.0, 100.0],
            unit: "%".into(),
            ..Map::default()
        };
        Board {
            kind: "melt-pool".into(),
            title: format!("Anomalies in layer {}", self.layer),
            help: format!(
                "The share of each cell's frames that were flagged. A cell is {:.3} mm wide, and the lower left \
                 corner is at X {x_mm:.2}, Y {y_mm:.2} mm.",
                positions.cell_mm
            ),
            panels: vec![Panel::Map(map)],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn positions(rows: &str) -> Result<Positions, String> {
        Positions::of(Table::parse(format!("frame,layer,x_mm,y_mm\n{rows}").as_bytes(), Some("frame"))?)
    }

    #[test]
    fn the_map_has_y_upward_and_leaves_unscanned_cells_unknown() {
        let positions = positions("0,1,10,5\n1,1,106,8\n3,1,106,8\n").unwrap();
        assert_eq!(positions.at(2), None);
        let mut map = LayerMap::new(1, &positions);
        for (frame, anomaly) in [(0, false), (1, true), (3, false)] {
            map.add(positions.at(frame).unwrap().at_mm, anomaly, &positions);
        }
        let Panel::Map(map) = &map.board(&positions).panels[0] else { panic!() };
        let known: Vec<_> = map.values.iter().enumerate().filter(|(_, value)| !value.is_nan()).collect();
        assert_eq!((map.width, known), (97, vec![(96, &50.0), (3 * 97, &0.0)]));
    }

    #[test]
    fn frame_numbers_that_start_again_are_refused_by_line() {
        assert!(positions("0,1,0,0\n1,1,1,0\n0,2,0,0\n").err().unwrap().starts_with("line 4"));
    }
}
