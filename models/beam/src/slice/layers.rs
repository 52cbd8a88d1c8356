//! Cuts a closed mesh through the middle of each layer.

use super::{MeshError, Point, Triangle, bounds, minus};
use crate::Mask;

const MOST_SIDE_VOXELS: f64 = 8192.0;
const MOST_LAYERS: f64 = 100_000.0;
/// In voxels or layers. Single precision makes a part of 10 mm a hair more or less than that.
const ROUNDING: f64 = 1e-3;

/// Masks of one size, from the bottom up, each made when it is asked for.
#[derive(Clone, Debug)]
pub struct Slices {
    size: [usize; 2],
    layers: usize,
    /// In columns, rows and layers, with the voxels' centres at whole numbers. The triangles of group `n` cross at
    /// most 2^n layers and are sorted by the first, so that a layer looks only at those near it.
    groups: Vec<Vec<(usize, Triangle)>>,
}

impl Slices {
    pub(super) fn new(
        triangles: &[Triangle],
        voxel_mm: f64,
        layer_mm: f64,
        margin_voxels: usize,
    ) -> Result<Self, MeshError> {
        if ![voxel_mm, layer_mm].iter().all(|mm| mm.is_finite() && *mm > 0.0) {
            return Err(MeshError::Size("the voxel and the layer must be larger than zero".into()));
        }
        let [low, high] = bounds(triangles);
        let extent = minus(high, low);
        let size =
            [0, 1].map(|axis| (extent[axis] / voxel_mm - ROUNDING).ceil() + 2.0 * margin_voxels as f64);
        let layers = (extent[2] / layer_mm - 0.5 - ROUNDING).ceil();
        let refuse = |problem: String| {
            let [x, y, z] = extent;
            Err(MeshError::Size(format!(
                "at {x:.3} × {y:.3} × {z:.3} mm it {problem}. Check that the STL is in millimetres"
            )))
        };
        if size[0].max(size[1]) > MOST_SIDE_VOXELS || layers > MOST_LAYERS {
            return refuse(format!("needs over {MOST_SIDE_VOXELS} voxels a side or {MOST_LAYERS} layers"));
        }
        if extent[0].min(extent[1]) < voxel_mm / 2.0 || layers < 1.0 {
            return refuse("is thinner than half a voxel or half a layer".into());
        }
        let place = |[x, y, z]: Point| {
            [
                (x - low[0].midpoint(high[0])) / voxel_mm + (size[0] - 1.0) / 2.0,
                (low[1].midpoint(high[1]) - y) / voxel_mm + (size[1] - 1.0) / 2.0,
                (z - low[2]) / layer_mm - 0.5,
            ]
        };
        let mut groups = vec![Vec::new(); MOST_LAYERS.log2() as usize + 2];
        for triangle in triangles.iter().map(|triangle| triangle.map(place)) {
            let [first, end] = bounds(&[triangle]).map(|corner| corner[2].ceil() as usize);
            if end > first {
                groups[(end - first).next_power_of_two().ilog2() as usize].push((first, triangle));
            }
        }
        groups.iter_mut().for_each(|group| group.sort_by_key(|(first, _)| *first));
        Ok(Self { size: size.map(|voxels| voxels as usize), layers: layers as usize, groups })
    }

    pub fn len(&self) -> usize {
        self.layers
    }

    pub fn is_empty(&self) -> bool {
        self.layers == 0
    }

    /// The width and height of every mask.
    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// A voxel melts if the outline winds around its centre, which unites shells and keeps cavities.
    /// A layer is empty where the part has a gap, or only features finer than a voxel.
    pub fn mask(&self, index: usize) -> Mask {
        let [width, height] = self.size;
        let mut turns = vec![0_i32; width * height];
        for (power, group) in self.groups.iter().enumerate() {
            let from = group.partition_point(|(first, _)| first + (1 << power) <= index);
            let near = group[from..].iter().take_while(|(first, _)| *first <= index);
            for [start, end] in near.filter_map(|(_, triangle)| cut(triangle, index as f64)) {
                let (top, bottom, turn) = if start[1] < end[1] { (start, end, 1) } else { (end, start, -1) };
                for row in top[1].ceil() as usize..(bottom[1].ceil() as usize).min(height) {
                    let x = top[0] + (bottom[0] - top[0]) * (row as f64 - top[1]) / (bottom[1] - top[1]);
                    if let Some(voxel) = turns[row * width..][..width].get_mut(x.ceil() as usize) {
                        *voxel += turn;
                    }
                }
            }
        }
        let wound = |winding: &mut i32, turn: &i32| {
            *winding += turn;
            Some(*winding != 0)
        };
        Mask { width, height, melts: turns.chunks(width).flat_map(|row| row.iter().scan(0, wound)).collect() }
    }
}

/// From where the triangle's rim rises through the plane to where it falls. An edge is always measured from its
/// lower end, so that the two triangles on it agree to the last bit, and the outline has no gaps.
fn cut(&[a, b, c]: &Triangle, z: f64) -> Option<[[f64; 2]; 2]> {
    let crossing = |low: Point, high: Point| {
        (low[2] <= z && z < high[2]).then(|| {
            [0, 1].map(|axis| low[axis] + (high[axis] - low[axis]) * (z - low[2]) / (high[2] - low[2]))
        })
    };
    let rim = [(a, b), (b, c), (c, a)];
    Some([
        rim.iter().find_map(|(from, to)| crossing(*from, *to))?,
        rim.iter().find_map(|(from, to)| crossing(*to, *from))?,
    ])
}
