//! What the simulation of a layer's spots showed.

use crate::exposure::{Exposed, Patch, Stop};
use crate::layer::{Layer, Window};
use crate::optics::Optics;
use crate::{Mask, Settings, Spot};

#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    /// Over each exposure's own voxels, and its time.
    pub variance_k2_s: f64,
    /// In the mask, when its exposure ends.
    pub coldest_k: f64,
    /// Outside or below the mask, at any time.
    pub hottest_elsewhere_k: f64,
    pub hottest_k: f64,
    pub duration_s: f64,
    /// By pixel: the energy that is aimed at it, and its temperature when its exposure ends. Outside the mask
    /// that is the highest at the end of any.
    pub energy_j: Vec<f32>,
    pub end_k: Vec<f32>,
    /// Seconds, and K².
    pub variance_k2: Vec<[f64; 2]>,
}

impl Check {
    pub(crate) fn new(mask: &Mask) -> Self {
        Self {
            variance_k2_s: 0.0,
            coldest_k: f64::INFINITY,
            hottest_elsewhere_k: 0.0,
            hottest_k: 0.0,
            duration_s: 0.0,
            energy_j: vec![0.0; mask.melts.len()],
            end_k: Vec::new(),
            variance_k2: Vec::new(),
        }
    }

    /// Simulates any spots as one exposure of the whole mask, from a plate at `start_k`.
    pub fn of(settings: &Settings, mask: &Mask, spots: &[Spot]) -> Self {
        let stop = |spot: &Spot| (mask.place_of(spot, settings.voxel_um), spot.dwell_us);
        let stops: Vec<Stop> = spots.iter().map(stop).collect();
        Self::on_plate(settings, mask, spots, |patch| patch.simulate(&stops))
    }

    pub(crate) fn on_plate(
        settings: &Settings,
        mask: &Mask,
        spots: &[Spot],
        run: impl FnOnce(&Patch) -> Exposed,
    ) -> Self {
        let (optics, size) = (Optics::new(settings), [mask.width, mask.height]);
        let mut layer = Layer::new(settings, size);
        layer.spread(settings, mask, false);
        let (window, patch) = layer.patch(settings, &optics, Window { corner: [0, 0], size }, 0);
        let mut check = Self::new(mask);
        check.add(mask, window, &patch, &run(&patch), spots);
        check
    }

    pub(crate) fn add(
        &mut self,
        mask: &Mask,
        window: Window,
        patch: &Patch,
        exposed: &Exposed,
        spots: &[Spot],
    ) {
        let (settings, began_s) = (patch.settings, self.duration_s);
        let kelvin = |above_plate_k: f32| settings.start_k + f64::from(above_plate_k);
        self.variance_k2_s += exposed.variance_k2_s;
        self.coldest_k = self.coldest_k.min(kelvin(exposed.coldest_k));
        self.hottest_elsewhere_k = self.hottest_elsewhere_k.max(kelvin(exposed.hottest_elsewhere_k));
        self.hottest_k = self.hottest_k.max(kelvin(exposed.hottest_k));
        self.duration_s += 1e-6 * f64::from(exposed.duration_us);
        // After the first exposure a few points each are enough.
        let curve = exposed.variance_k2.iter().step_by(if began_s > 0.0 { 25 } else { 1 });
        self.variance_k2.extend(curve.map(|[at_s, variance_k2]| [began_s + at_s, *variance_k2]));
        self.end_k.resize(mask.melts.len(), settings.start_k as f32);
        for (at, (melts, free)) in patch.melt.melts.iter().zip(&patch.free.melts).enumerate() {
            let [x, y] = [at % window.size[0], at / window.size[0]];
            let end_k = &mut self.end_k[(window.corner[1] + y) * mask.width + window.corner[0] + x];
            let own_k = kelvin(exposed.end[patch.body.index([x, y, 0])]) as f32;
            *end_k = if *melts {
                own_k
            } else if *free {
                *end_k
            } else {
                end_k.max(own_k)
            };
        }
        for spot in spots {
            let [x, y] = mask.place_of(spot, settings.voxel_um).map(|at| at.round() as isize as usize);
            if x < mask.width && y < mask.height {
                self.energy_j[y * mask.width + x] +=
                    (1e-6 * f64::from(spot.dwell_us) * settings.gun.power_w) as f32;
            }
        }
    }
}
