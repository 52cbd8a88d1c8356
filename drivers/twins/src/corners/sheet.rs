//! One layer's material on a fine grid. Melt takes the free room nearest to the nozzle, and none is lost.

use std::collections::HashMap;

pub(super) const CELL_MM: f64 = 0.025;
const TILE: i64 = 64;
/// A blob wider than this climbs the nozzle instead.
const WIDEST_CELLS: f64 = 160.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Cell {
    /// From 0 to 1.
    pub fill: f32,
    /// When most of it arrived, after the sheet was begun.
    pub laid_s: f32,
}

#[derive(Default)]
pub(super) struct Sheet {
    tiles: HashMap<[i64; 2], Vec<Cell>>,
    radius: f64,
}

fn address(cell: [i64; 2]) -> ([i64; 2], usize) {
    (cell.map(|n| n.div_euclid(TILE)), (cell[1].rem_euclid(TILE) * TILE + cell[0].rem_euclid(TILE)) as usize)
}

/// How much of a cell at this distance a disc covers, both in cells.
fn cover(radius: f64, distance: f64) -> f64 {
    (radius - distance + 0.5).clamp(0.0, 1.0)
}

impl Sheet {
    pub fn cell(&self, cell: [i64; 2]) -> Cell {
        let (tile, index) = address(cell);
        self.tiles.get(&tile).map_or_else(Cell::default, |cells| cells[index])
    }

    pub fn nearest(&self, mm: [f64; 2]) -> Cell {
        self.cell(mm.map(|mm| (mm / CELL_MM).round() as i64))
    }

    /// Interpolated between cells.
    pub fn fill(&self, mm: [f64; 2]) -> f64 {
        let at = mm.map(|mm| mm / CELL_MM);
        let part = |[right, up]: [f64; 2]| {
            let cell = [at[0].floor() + right, at[1].floor() + up];
            let weight = (1.0 - (at[0] - cell[0]).abs()) * (1.0 - (at[1] - cell[1]).abs());
            weight * f64::from(self.cell(cell.map(|n| n as i64)).fill)
        };
        [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].into_iter().map(part).sum()
    }

    pub fn area_mm2(&self) -> f64 {
        self.tiles.values().flatten().map(|cell| f64::from(cell.fill)).sum::<f64>() * CELL_MM * CELL_MM
    }

    /// Grows a disc round the nozzle until it has covered this much that was free.
    pub fn pour(&mut self, nozzle_mm: [f64; 2], area_mm2: f64, at_s: f64) {
        let (centre, wanted) = (nozzle_mm.map(|mm| mm / CELL_MM), area_mm2 / (CELL_MM * CELL_MM));
        let taken = |room: &[([i64; 2], f64, f64)], radius: f64| {
            room.iter().map(|&(_, distance, fill)| (cover(radius, distance) - fill).max(0.0)).sum::<f64>()
        };
        let (mut low, mut high) = (-0.5, self.radius + 1.0);
        let mut room = self.room(centre, high);
        while taken(&room, high) < wanted && high < WIDEST_CELLS {
            (low, high) = (high, high * 1.2 + 2.0);
            room = self.room(centre, high);
        }
        for _ in 0..20 {
            let middle = (low + high) / 2.0;
            *(if taken(&room, middle) < wanted { &mut low } else { &mut high }) = middle;
        }
        self.radius = high.min(WIDEST_CELLS);
        for (cell, distance, fill) in room {
            let covered = cover(high, distance);
            if covered > fill {
                let (tile, index) = address(cell);
                let cells =
                    self.tiles.entry(tile).or_insert_with(|| vec![Cell::default(); (TILE * TILE) as usize]);
                let laid_s = if fill < 0.5 { at_s as f32 } else { cells[index].laid_s };
                cells[index] = Cell { fill: covered as f32, laid_s };
            }
        }
    }

    /// The cells within a disc that are not full, with their distance and fill.
    fn room(&self, centre: [f64; 2], radius: f64) -> Vec<([i64; 2], f64, f64)> {
        let (mut room, reach) = (Vec::new(), radius + 0.5);
        let mut held = ([i64::MIN; 2], None);
        for y in (centre[1] - reach).ceil() as i64..=(centre[1] + reach) as i64 {
            let up = y as f64 - centre[1];
            let half = (reach * reach - up * up).max(0.0).sqrt();
            for x in (centre[0] - half).ceil() as i64..=(centre[0] + half) as i64 {
                let (tile, index) = address([x, y]);
                if held.0 != tile {
                    held = (tile, self.tiles.get(&tile));
                }
                let fill = held.1.map_or(0.0, |cells| f64::from(cells[index].fill));
                if fill < 1.0 {
                    room.push(([x, y], ((x as f64 - centre[0]).powi(2) + up * up).sqrt(), fill));
                }
            }
        }
        room
    }
}
