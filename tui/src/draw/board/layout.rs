//! Where a board's panels go. Every way of cutting them into columns, or into rows, is tried, and the one that
//! shows most is taken. Only if none gives each panel its least room is the last panel left out.

use layerloop_api::{Map, Panel};
use ratatui::layout::Rect;

use super::gauges::Table;

const MOST_PANELS: usize = 6;
/// A table with more rows may be cut short for the sake of other panels.
const WHOLE_TABLE_ROWS: u16 = 10;

#[derive(Clone, Copy, PartialEq)]
enum Axis {
    Across,
    Down,
}

impl Axis {
    fn other(self) -> Self {
        if self == Self::Across { Self::Down } else { Self::Across }
    }

    fn length(self, area: Rect) -> u16 {
        if self == Self::Across { area.width } else { area.height }
    }
}

/// In cells along one axis, frame included.
#[derive(Clone, Copy, Default)]
struct Need {
    least: u16,
    wanted: u16,
    /// It gets what it wants before the others do.
    first: bool,
    /// It can use more than it wants.
    grows: bool,
}

enum Shape {
    /// With its columns of cells to a row.
    Map(f64),
    Table(Table),
    Chart {
        same_scale: bool,
    },
}

impl Shape {
    fn of(panel: &Panel) -> Self {
        let aspect = |map: &Map| 2.0 * map.width.max(1) as f64 / map.height().max(1) as f64;
        match panel {
            Panel::Map(map) => Self::Map(aspect(map)),
            Panel::Gauges(gauges) => Self::Table(Table::of(gauges)),
            Panel::Chart(chart) => Self::Chart { same_scale: chart.same_scale },
        }
    }

    /// `breadth` is its size on the other axis.
    fn need(&self, axis: Axis, breadth: u16) -> Need {
        let less = |frame: u16| f64::from(breadth.saturating_sub(frame));
        let (least, wanted) = match (self, axis) {
            (Self::Map(aspect), Axis::Across) => (22, (less(3) * aspect + 2.0).min(400.0) as u16),
            (Self::Map(aspect), Axis::Down) => (9, (less(2) / aspect + 3.0).min(200.0) as u16),
            (Self::Chart { .. }, Axis::Across) => (34, (less(0) * 3.0).min(400.0) as u16),
            (Self::Chart { .. }, Axis::Down) => (8, breadth / 5),
            (Self::Table(table), Axis::Across) => (
                table.width(1).min(44),
                table.width(table.rows.div_ceil(less(2).max(1.0) as u16).clamp(1, 2)),
            ),
            (Self::Table(table), Axis::Down) => {
                let packed = table.rows.div_ceil(table.columns(breadth));
                let wanted = if table.rows <= WHOLE_TABLE_ROWS { table.rows } else { packed };
                (packed.min(WHOLE_TABLE_ROWS) + 2, wanted.saturating_add(2))
            }
        };
        let (first, grows) = (matches!(self, Self::Table(_)), matches!(self, Self::Chart { .. }));
        Need { least, wanted: wanted.max(least), first, grows }
    }

    /// How much it shows in `area`, as a logarithm, so that no panel is starved for another.
    fn worth(&self, area: Rect) -> f64 {
        let [width, height] = [area.width.saturating_sub(2), area.height.saturating_sub(3)]
            .map(|cells| f64::from(cells.max(1)));
        match self {
            Self::Map(aspect) => 2.0 * width.min(height * aspect).ln(),
            Self::Chart { same_scale: true } => 2.0 * width.min(height * 2.0).ln(),
            Self::Chart { .. } => (width.min(10.0 * height) * height.min(width / 4.0)).ln(),
            Self::Table(table) => {
                let room = f64::from(table.columns(area.width)) * (height + 1.0);
                3.0 * (room / f64::from(table.rows)).min(1.0).ln()
            }
        }
    }
}

pub fn arrange(panels: &[Panel], area: Rect) -> Vec<(&Panel, Rect)> {
    for count in (2..=panels.len().min(MOST_PANELS)).rev() {
        let mut shown: Vec<&Panel> = panels[..count].iter().collect();
        shown.sort_by_key(|panel| match panel {
            Panel::Map(_) => 0,
            Panel::Gauges(_) => 1,
            Panel::Chart(_) => 2,
        });
        let shapes: Vec<Shape> = shown.iter().map(|panel| Shape::of(panel)).collect();
        let worth =
            |areas: &[Rect]| shapes.iter().zip(areas).map(|(shape, at)| shape.worth(*at)).sum::<f64>();
        let ways = (0..1 << (count - 1)).flat_map(|cuts| [(cuts, Axis::Down), (cuts, Axis::Across)]);
        let fitting = ways.filter_map(|(cuts, axis)| place(&shapes, cuts, axis, area));
        if let Some(areas) = fitting.max_by(|one, other| worth(one).total_cmp(&worth(other))) {
            return shown.into_iter().zip(areas).collect();
        }
    }
    panels.first().map(|panel| (panel, area)).into_iter().collect()
}

/// Groups follow one another along `axis`. Bit n of `cuts` ends a group after shape n.
fn place(shapes: &[Shape], cuts: u32, axis: Axis, area: Rect) -> Option<Vec<Rect>> {
    let mut bits = (0..).map(|bit| cuts >> bit & 1 == 1);
    let groups: Vec<&[Shape]> = shapes.split_inclusive(|_| bits.next() == Some(true)).collect();
    let need = |group: &&[Shape]| {
        let breadth = axis.other().length(area) / group.len() as u16;
        let needs = group.iter().map(|shape| shape.need(axis, breadth));
        let joined = needs.reduce(|one, other| Need {
            least: one.least.max(other.least),
            wanted: one.wanted.max(other.wanted),
            first: one.first && other.first,
            grows: one.grows || other.grows,
        });
        joined.unwrap_or_default()
    };
    let mut areas = Vec::new();
    for (group, strip) in groups.iter().zip(share(area, axis, groups.iter().map(need).collect())?) {
        let needs = group.iter().map(|shape| shape.need(axis.other(), axis.length(strip)));
        areas.extend(share(strip, axis.other(), needs.collect())?);
    }
    Some(areas)
}

/// Each spare cell goes to whichever is furthest from what it wants. None if the least does not fit.
fn share(area: Rect, axis: Axis, needs: Vec<Need>) -> Option<Vec<Rect>> {
    let mut sizes: Vec<u16> = needs.iter().map(|need| need.least).collect();
    for _ in 0..axis.length(area).checked_sub(sizes.iter().sum())? {
        let turn = |size: u16, need: &Need| {
            let rank = match size < need.wanted {
                true => u8::from(!need.first),
                false => 2 + u8::from(!need.grows),
            };
            (rank, 1000 * u32::from(size) / u32::from(need.wanted.max(1)))
        };
        *sizes.iter_mut().zip(&needs).min_by_key(|(size, need)| turn(**size, need))?.0 += 1;
    }
    let cut = |start: &mut u16, size: u16| {
        *start += size;
        Some(match axis {
            Axis::Across => Rect { x: area.x + *start - size, width: size, ..area },
            Axis::Down => Rect { y: area.y + *start - size, height: size, ..area },
        })
    };
    Some(sizes.into_iter().scan(0, cut).collect())
}
