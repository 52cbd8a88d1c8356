//! The heat of a whole layer, carried from exposure to exposure and from layer to layer.
//!
//! Conduction is linear. So the layer cools by itself in long steps, and each exposure's own heat, simulated finely
//! on a patch, is added to it. Rows that are back at the plate's temperature cost nothing.

use std::ops::Range;

use crate::exposure::{Exposed, Patch, highest, hottest_elsewhere};
use crate::optics::Optics;
use crate::transport::Body;
use crate::{Mask, Settings};

const AT_REST_K: f32 = 0.02;
/// Rows are looked at again after this many of the longest steps.
const STEPS_BETWEEN_LOOKS: f64 = 8.0;

/// A rectangle of a layer's pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Window {
    pub corner: [usize; 2],
    pub size: [usize; 2],
}

pub struct Layer {
    pub mask: Mask,
    body: Body,
    state: Vec<f32>,
    spare: Vec<f32>,
    /// Each voxel's solid share, in the state's layout.
    solid: Vec<f32>,
    warm: Vec<bool>,
    beam: Option<[f64; 2]>,
    /// Outside or below the mask, since the layer was spread.
    pub hottest_elsewhere_k: f32,
}

impl Layer {
    /// The bare plate.
    pub fn new(settings: &Settings, [width, height]: [usize; 2]) -> Self {
        let body = Body::new(settings, [width, height, settings.depth_voxels], |_| 1.0);
        Self {
            mask: Mask::from_fn(width, height, |_, _| false),
            state: body.at_rest(),
            spare: body.at_rest(),
            solid: vec![1.0; body.at_rest().len()],
            warm: vec![false; height],
            body,
            beam: None,
            hottest_elsewhere_k: 0.0,
        }
    }

    /// Waits `cool_s`, then adds a layer of powder at the plate's temperature, which moves everything down. What the
    /// mask melts conducts as a solid.
    pub fn spread(&mut self, settings: &Settings, mask: &Mask, is_measured: bool) {
        if is_measured {
            self.state.fill(0.0);
        }
        self.cool(settings.cool_s);
        let (plane, mut voxels) = (self.body.strides()[2], (settings.layer_um / settings.voxel_um) as f32);
        voxels = voxels.min(settings.depth_voxels as f32);
        while voxels > 0.0 {
            for values in [&mut self.state, &mut self.solid] {
                values[..plane].fill(0.0);
                for at in (plane..values.len() - plane).rev() {
                    values[at] += voxels.min(1.0) * (values[at - plane] - values[at]);
                }
            }
            voxels -= 1.0;
        }
        mask.voxels().for_each(|[x, y]| self.solid[self.body.index([x, y, 0])] = 1.0);
        self.body = self.body_of(settings, Window { corner: [0, 0], size: [mask.width, mask.height] });
        (self.mask, self.beam, self.hottest_elsewhere_k) = (mask.clone(), None, 0.0);
    }

    fn body_of(&self, settings: &Settings, Window { corner, size }: Window) -> Body {
        let solid = |[x, y, z]: [usize; 3]| self.solid[self.body.index([corner[0] + x, corner[1] + y, z])];
        Body::new(settings, [size[0], size[1], settings.depth_voxels], solid)
    }

    /// Each row of a window: its span in the layer's state, and in a patch's.
    fn rows(&self, window: Window, body: &Body) -> Vec<[Range<usize>; 2]> {
        let (Window { corner, size }, depth) = (window, body.size[2]);
        let row = |at: usize| {
            let (y, z) = (at % size[1], at / size[1]);
            [self.body.index([corner[0], corner[1] + y, z]), body.index([0, y, z])]
                .map(|from| from..from + size[0])
        };
        (0..size[1] * depth).map(row).collect()
    }

    /// The surroundings of `region`, out to `margin`, with the part of the mask that lies in `region` to melt.
    pub fn patch<'a>(
        &self,
        settings: &'a Settings,
        optics: &'a Optics,
        region: Window,
        margin: usize,
    ) -> (Window, Patch<'a>) {
        let (corner, whole) =
            (region.corner.map(|at| at.saturating_sub(margin)), [self.mask.width, self.mask.height]);
        let size = [0, 1]
            .map(|axis| (region.corner[axis] + region.size[axis] + margin).min(whole[axis]) - corner[axis]);
        let (window, at) = (Window { corner, size }, |x: usize, y: usize| [corner[0] + x, corner[1] + y]);
        let body = self.body_of(settings, window);
        let mut start = body.at_rest();
        self.rows(window, &body)
            .into_iter()
            .for_each(|[here, there]| start[there].copy_from_slice(&self.state[here]));
        let patch = Patch {
            settings,
            optics,
            body,
            start,
            melt: Mask::from_fn(size[0], size[1], |x, y| region.holds(at(x, y)) && self.mask.at(at(x, y))),
            free: Mask::from_fn(size[0], size[1], |x, y| self.mask.at(at(x, y))),
            beam: self.beam.map(|beam| [0, 1].map(|axis| beam[axis] - corner[axis] as f64)),
        };
        (window, patch)
    }

    pub fn expose(&mut self, window: Window, patch: &Patch, exposed: &Exposed) {
        let (span_s, corner) = (1e-6 * f64::from(exposed.duration_us), window.corner.map(|at| at as f64));
        exposed.strays.iter().for_each(|([x, y], kelvin)| self.heat([x + corner[0], y + corner[1]], *kelvin));
        self.cool(span_s);
        let mut unheated = patch.start.clone();
        let rows = 0..window.size[1];
        patch.body.relax(&mut unheated, &mut patch.body.at_rest(), span_s, &[rows], |_| {});
        for [here, there] in self.rows(window, &patch.body) {
            let own = exposed.end[there.clone()].iter().zip(&unheated[there]);
            self.state[here]
                .iter_mut()
                .zip(own)
                .for_each(|(state, (end, unheated))| *state += end - unheated);
        }
        self.warm[window.corner[1]..][..window.size[1]].fill(true);
        self.beam = Some([exposed.beam[0] + corner[0], exposed.beam[1] + corner[1]]);
        self.hottest_elsewhere_k = self.hottest_elsewhere_k.max(exposed.hottest_elsewhere_k);
    }

    /// All of it in the nearest voxel, if there is one.
    pub fn heat(&mut self, at: [f64; 2], kelvin: f32) {
        let [x, y] = at.map(|at| at.round() as isize as usize);
        if x < self.mask.width && y < self.mask.height {
            self.state[self.body.index([x, y, 0])] += kelvin;
            self.warm[y] = true;
        }
    }

    pub fn cool(&mut self, mut span_s: f64) {
        while span_s > 0.0 && self.warm.contains(&true) {
            let part_s = span_s.min(STEPS_BETWEEN_LOOKS * self.body.longest_step_s());
            let (runs, body, mask) = (self.warm_runs(), &self.body, &self.mask);
            body.relax(&mut self.state, &mut self.spare, part_s, &runs, |_| {});
            for rows in runs {
                let hottest_k = hottest_elsewhere(body, &self.state, mask, rows.clone());
                self.hottest_elsewhere_k = self.hottest_elsewhere_k.max(hottest_k);
                for y in rows {
                    let spans =
                        (0..body.size[2]).map(|z| body.index([0, y, z])..body.index([mask.width, y, z]));
                    self.warm[y] = spans.clone().any(|span| highest(&self.state[span]) > AT_REST_K);
                    for span in spans.filter(|_| !self.warm[y]) {
                        self.state[span.clone()].fill(0.0);
                        self.spare[span].fill(0.0);
                    }
                }
            }
            span_s -= part_s;
        }
    }

    /// The warm rows, with the neighbours that their heat can reach before the next look.
    fn warm_runs(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for y in (0..self.warm.len()).filter(|y| self.warm[*y]) {
            let run = y.saturating_sub(3)..(y + 4).min(self.warm.len());
            match runs.last_mut() {
                Some(last) if last.end >= run.start => last.end = run.end,
                _ => runs.push(run),
            }
        }
        runs
    }
}

impl Window {
    pub fn holds(&self, at: [usize; 2]) -> bool {
        (0..2).all(|axis| (self.corner[axis]..self.corner[axis] + self.size[axis]).contains(&at[axis]))
    }
}
