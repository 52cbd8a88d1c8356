//! From an STL file to a mask for each layer.

mod layers;
mod mend;
mod stl;

pub use layers::Slices;

type Point = [f64; 3];
/// Anticlockwise, seen from outside.
type Triangle = [Point; 3];

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum MeshError {
    #[error("it is no STL file, binary or ASCII")]
    NotStl,
    #[error("the STL is cut off after {triangles} triangles: copy or export it again")]
    CutOff { triangles: usize },
    #[error("the STL {0}")]
    Invalid(String),
    #[error(
        "the mesh is open: {edges} edges lack a neighbour, one of them from {from_mm:.3?} to {to_mm:.3?} mm. \
         Close the hole in CAD or with a mesh repair tool"
    )]
    Open { edges: usize, from_mm: [f64; 3], to_mm: [f64; 3] },
    #[error("the part cannot be sliced: {0}")]
    Size(String),
}

/// A closed surface, in millimetres.
#[derive(Clone, Debug)]
pub struct Mesh {
    triangles: Vec<Triangle>,
}

/// What a file holds, closed or not.
#[derive(Clone, Debug)]
pub struct Survey {
    pub triangles: usize,
    pub size_mm: [f64; 3],
    pub mesh: Result<Mesh, MeshError>,
}

impl Mesh {
    pub fn parse(file: &[u8]) -> Result<Self, MeshError> {
        Self::survey(file)?.mesh
    }

    pub fn survey(file: &[u8]) -> Result<Survey, MeshError> {
        let triangles = stl::parse(file)?;
        let [low, high] = bounds(&triangles);
        let mesh = mend::close(&triangles).map(|triangles| Self { triangles });
        Ok(Survey { triangles: triangles.len(), size_mm: minus(high, low), mesh })
    }

    /// By a file's first 1024 bytes and its length.
    pub fn is_stl(opening: &[u8], file_bytes: u64) -> bool {
        stl::is_whole_binary(opening, file_bytes) || stl::is_ascii(opening)
    }

    /// Where shells overlap, each counts.
    pub fn volume_mm3(&self) -> f64 {
        let [origin, _] = bounds(&self.triangles);
        self.triangles.iter().map(|it| dot(minus(it[0], origin), normal(it)) / 6.0).sum::<f64>().abs()
    }

    /// Masks centred on the part, with at least `margin_voxels` empty on every side.
    pub fn slicer(&self, voxel_um: f64, layer_um: f64, margin_voxels: usize) -> Result<Slices, MeshError> {
        Slices::new(&self.triangles, voxel_um / 1000.0, layer_um / 1000.0, margin_voxels)
    }
}

fn bounds(triangles: &[Triangle]) -> [Point; 2] {
    let along = |axis: usize| triangles.iter().flatten().map(move |point| point[axis]);
    [
        [0, 1, 2].map(|axis| along(axis).fold(f64::INFINITY, f64::min)),
        [0, 1, 2].map(|axis| along(axis).fold(f64::NEG_INFINITY, f64::max)),
    ]
}

fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// Twice as long as the triangle's area.
fn normal([a, b, c]: &Triangle) -> Point {
    let (u, v) = (minus(*b, *a), minus(*c, *a));
    [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]]
}
