//! What an electron beam builds: a mask for each layer, from pictures or from a mesh.

use std::path::Path;

use layerloop_beam::{Mask, Mesh, Settings};
use layerloop_files::{Content, LARGEST_STL_BYTES};
use layerloop_thermal::{LONGEST_SIDE_PX, is_footage, is_named_as_frames};
use serde::{Deserialize, Serialize};

use super::masks;

const FORMAT: u32 = 1;
/// Around a mesh, so that the fixed temperature at the model's sides is not right beside the melt.
const MARGIN_VOXELS: usize = 4;

#[derive(Debug, Hash, Serialize, Deserialize)]
pub struct Part {
    format: u32,
    /// The voxel and the layer that it was read for.
    grid_nm: [u64; 2],
    size: [usize; 2],
    /// For each layer, the lengths of its runs of pixels: spared and melted by turns.
    layers: Vec<Vec<u32>>,
}

fn grid_nm(settings: &Settings) -> [u64; 2] {
    [settings.voxel_um, settings.layer_um].map(|um| (1e3 * um).round() as u64)
}

impl Part {
    /// A mask, a folder of masks or an STL, checked whole. An error names its file.
    pub fn read(path: &Path, settings: &Settings) -> Result<Self, String> {
        let mut part = Self { format: FORMAT, grid_nm: grid_nm(settings), size: [0; 2], layers: Vec::new() };
        let named_stl = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("stl"));
        if path.is_dir() || !named_stl && (is_named_as_frames(path) || is_footage(path)) {
            masks::read(path, |mask| part.push(mask))?;
        } else {
            let expected = if named_stl { "" } else { " (a part is a mask, a folder of masks or an STL)" };
            part.slice(path, settings)
                .map_err(|problem| format!("{}: {problem}{expected}", path.display()))?;
        }
        Ok(part)
    }

    fn slice(&mut self, path: &Path, settings: &Settings) -> Result<(), String> {
        let mut bytes = Vec::new();
        Content::open(path, LARGEST_STL_BYTES)
            .and_then(|mut content| std::io::Read::read_to_end(&mut content, &mut bytes))
            .map_err(|error| format!("cannot be read: {error}"))?;
        let mesh = Mesh::parse(&bytes).map_err(|error| error.to_string())?;
        let slices = mesh
            .slicer(settings.voxel_um, settings.layer_um, MARGIN_VOXELS)
            .map_err(|error| error.to_string())?;
        // A tip thinner than a voxel melts nothing. Only a gap within the part needs its layers of powder.
        (0..slices.len())
            .map(|index| slices.mask(index))
            .skip_while(|mask| mask.count() == 0)
            .for_each(|mask| self.push(&mask));
        while self.layers.pop_if(|runs| runs.len() == 1).is_some() {}
        if self.layers.is_empty() {
            return Err("is empty at this `voxel_um` and `layer_um`; an STL is read in millimetres".into());
        }
        Ok(())
    }

    fn push(&mut self, mask: &Mask) {
        let leading = (mask.melts.first() == Some(&true)).then_some(0);
        let runs = mask.melts.chunk_by(|a, b| a == b).map(|run| run.len() as u32);
        self.layers.push(leading.into_iter().chain(runs).collect());
        self.size = [mask.width, mask.height];
    }

    /// The copy in a build's record.
    pub fn restore(json: &[u8], settings: &Settings) -> Result<Self, String> {
        let part: Self = serde_json::from_slice(json).map_err(|error| format!("is damaged: {error}"))?;
        let pixels = (part.size[0] as u64).saturating_mul(part.size[1] as u64);
        let fills = |runs: &Vec<u32>| runs.iter().map(|run| u64::from(*run)).sum::<u64>() == pixels;
        if part.format != FORMAT {
            Err(format!("is of format {}, from another release", part.format))
        } else if pixels > (LONGEST_SIDE_PX as u64).pow(2) || !part.layers.iter().all(fills) {
            Err("is damaged: its layers do not fit its size".into())
        } else if part.grid_nm != grid_nm(settings) {
            Err("was read for another `voxel_um` or `layer_um`; put them back, or close the build".into())
        } else {
            Ok(part)
        }
    }

    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    pub fn layers(&self) -> u32 {
        self.layers.len() as u32
    }

    /// Of a layer's top, above the plate.
    pub fn z_mm(&self, layer: u32) -> f64 {
        f64::from(layer) * self.grid_nm[1] as f64 / 1e6
    }

    /// Layers count from 1.
    pub fn mask(&self, layer: u32) -> Mask {
        let runs = self.layers[layer as usize - 1].iter().zip([false, true].into_iter().cycle());
        let melts = runs.flat_map(|(run, melts)| std::iter::repeat_n(melts, *run as usize)).collect();
        Mask { width: self.size[0], height: self.size[1], melts }
    }
}
