//! Tells a hole from the flaws that leave no doubt about what is inside.
//!
//! A surface is closed when each edge is walked as often one way as the other. That allows shells that touch.

use std::collections::{HashMap, HashSet};

use super::{MeshError, Point, Triangle, dot, minus, normal};

/// Far below any voxel, and above the rounding of six digits on a part of 100 mm.
const SEAM_MM: f64 = 1e-3;
/// Bounds the search for corners that lie on an edge, which is quadratic at worst.
const MOST_SEAM_TRIALS: usize = 200_000_000;

type Face = [usize; 3];

struct Surface {
    points: Vec<Point>,
    faces: Vec<Face>,
}

/// Each mend is tried only while the surface is still open, so a sound mesh is never changed.
pub fn close(triangles: &[Triangle]) -> Result<Vec<Triangle>, MeshError> {
    let mut surface = Surface::new(triangles);
    let mut open = surface.open_edges();
    for mend in [Surface::weld, Surface::drop_copies, Surface::turn_strays, Surface::stitch] {
        if !open.is_empty() {
            mend(&mut surface);
            open = surface.open_edges();
        }
    }
    let Surface { points, faces } = surface;
    match open.first() {
        Some([from, to]) => {
            Err(MeshError::Open { edges: open.len(), from_mm: points[*from], to_mm: points[*to] })
        }
        None if faces.is_empty() => Err(MeshError::Invalid("holds no triangle with an area".into())),
        None => Ok(faces.iter().map(|face| face.map(|corner| points[corner])).collect()),
    }
}

fn has_three_corners([a, b, c]: &Face) -> bool {
    a != b && b != c && c != a
}

impl Surface {
    fn new(triangles: &[Triangle]) -> Self {
        let (mut points, mut known) = (Vec::new(), HashMap::new());
        let mut index = |point: Point| {
            // Adding zero turns -0 into 0.
            *known.entry(point.map(|mm| (mm + 0.0).to_bits())).or_insert_with(|| {
                points.push(point);
                points.len() - 1
            })
        };
        let faces = triangles.iter().map(|it| it.map(&mut index)).filter(has_three_corners).collect();
        Self { points, faces }
    }

    /// Each use of an edge, sorted: its ends in order, whether it is walked that way, and the face.
    fn edges(&self) -> Vec<([u32; 2], bool, u32)> {
        let sides = (0..).zip(&self.faces).flat_map(|(face, &[a, b, c])| {
            [(a, b), (b, c), (c, a)]
                .map(|(from, to)| ([from.min(to) as u32, from.max(to) as u32], from < to, face))
        });
        let mut edges: Vec<_> = sides.collect();
        edges.sort_unstable();
        edges
    }

    fn open_edges(&self) -> Vec<[usize; 2]> {
        let mut open = Vec::new();
        for uses in self.edges().chunk_by(|one, other| one.0 == other.0) {
            let [low, high] = uses[0].0.map(|end| end as usize);
            let excess: isize = uses.iter().map(|(_, rising, _)| if *rising { 1 } else { -1 }).sum();
            open.extend(std::iter::repeat_n(
                if excess > 0 { [low, high] } else { [high, low] },
                excess.unsigned_abs(),
            ));
        }
        open
    }

    /// Joins corners on open edges that differ only by rounding.
    fn weld(&mut self) {
        let mut merged: Vec<usize> = (0..self.points.len()).collect();
        let mut cells = HashMap::new();
        for corner in self.open_corners() {
            let point = self.points[corner];
            let cell = point.map(|mm| (mm / SEAM_MM).floor() as i64);
            let around =
                (0..27).map(|at| [cell[0] + at % 3 - 1, cell[1] + at / 3 % 3 - 1, cell[2] + at / 9 - 1]);
            let is_near =
                |other: &usize| minus(self.points[*other], point).iter().all(|mm| mm.abs() <= SEAM_MM);
            let near = around.filter_map(|cell| cells.get(&cell).copied()).find(is_near);
            merged[corner] = near.unwrap_or_else(|| *cells.entry(cell).or_insert(corner));
        }
        self.faces =
            self.faces.iter().map(|it| it.map(|corner| merged[corner])).filter(has_three_corners).collect();
    }

    fn open_corners(&self) -> Vec<usize> {
        let mut corners = self.open_edges().into_flattened();
        corners.sort_unstable();
        corners.dedup();
        corners
    }

    /// Overlapping shells may share a face, so a copy goes only if it leaves an edge over.
    fn drop_copies(&mut self) {
        let open: HashSet<_> = self.open_edges().into_iter().collect();
        let mut seen = HashSet::new();
        self.faces.retain(|&[a, b, c]| {
            let left_over = [[a, b], [b, c], [c, a]].iter().any(|edge| open.contains(edge));
            !left_over || seen.insert([a, b, c].min([b, c, a]).min([c, a, b]))
        });
    }

    /// Makes neighbours agree on which side is out, by the vote of each shell's area.
    fn turn_strays(&mut self) {
        let mut neighbours = vec![Vec::new(); self.faces.len()];
        for uses in self.edges().chunk_by(|one, other| one.0 == other.0) {
            if let [(_, one_rises, one), (_, other_rises, other)] = *uses {
                neighbours[one as usize].push((other as usize, one_rises == other_rises));
                neighbours[other as usize].push((one as usize, one_rises == other_rises));
            }
        }
        let mut reached = vec![false; self.faces.len()];
        for seed in 0..self.faces.len() {
            if std::mem::replace(&mut reached[seed], true) {
                continue;
            }
            let (mut shell, mut done, mut vote) = (vec![(seed, false)], 0, 0.0);
            while let Some(&(face, turned)) = shell.get(done) {
                let normal = normal(&self.faces[face].map(|corner| self.points[corner]));
                vote += dot(normal, normal).sqrt() * if turned { -1.0 } else { 1.0 };
                for &(other, disagrees) in &neighbours[face] {
                    if !std::mem::replace(&mut reached[other], true) {
                        shell.push((other, turned != disagrees));
                    }
                }
                done += 1;
            }
            for (face, _) in shell.into_iter().filter(|(_, turned)| *turned == (vote >= 0.0)) {
                self.faces[face].swap(0, 1);
            }
        }
    }

    /// Where one long edge meets several short ones, fills the seam with triangles of no area.
    fn stitch(&mut self) {
        let mut corners = self.open_corners();
        corners.sort_by(|a, b| self.points[*a][0].total_cmp(&self.points[*b][0]));
        let mut trials = 0;
        for [from, to] in self.open_edges() {
            let (start, end) = (self.points[from], self.points[to]);
            let before = |x_mm: f64| corners.partition_point(|corner| self.points[*corner][0] < x_mm);
            let nearby =
                &corners[before(start[0].min(end[0]) - SEAM_MM)..before(start[0].max(end[0]) + SEAM_MM)];
            trials += nearby.len();
            if trials > MOST_SEAM_TRIALS {
                return;
            }
            let edge = minus(end, start);
            let on_edge = |corner: &usize| {
                let offset = minus(self.points[*corner], start);
                let share = dot(offset, edge) / dot(edge, edge);
                let aside = minus(offset, edge.map(|mm| mm * share));
                (share > 0.0 && share < 1.0 && dot(aside, aside) <= SEAM_MM * SEAM_MM)
                    .then_some((share, *corner))
            };
            let mut stops: Vec<_> = nearby.iter().filter_map(on_edge).collect();
            stops.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut last = from;
            for (_, stop) in stops {
                self.faces.push([to, last, stop]);
                last = stop;
            }
            if self.faces.len() > 8 * self.points.len() {
                return;
            }
        }
    }
}
