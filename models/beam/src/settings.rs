//! The machine and its material. Every number is finite and above zero, unless it says otherwise.

const MOST_VOXELS: f64 = 24e6;
const MOST_STEPS: usize = 5000;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Material {
    pub conductivity_w_m_k: f64,
    /// For whatever has never melted. None where the part is drawn on a solid plate.
    pub powder_conductivity_w_m_k: Option<f64>,
    pub density_kg_m3: f64,
    pub specific_heat_j_kg_k: f64,
    pub solidus_k: f64,
    pub liquidus_k: f64,
    pub absorptivity: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gun {
    pub power_w: f64,
    pub spot_fwhm_um: f64,
    /// Of the beam's position, first order. It may be zero.
    pub lag_us: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Settings {
    pub material: Material,
    pub gun: Gun,
    pub voxel_um: f64,
    pub depth_voxels: usize,
    /// Of everything at first, and of what lies beside and below the voxels for ever.
    pub start_k: f64,
    /// From the top to `ambient_k`. It may be zero.
    pub convection_w_m2_k: f64,
    pub ambient_k: f64,
    pub step_us: u32,
    /// None for the shortest exposure that melts the mask.
    pub steps: Option<usize>,
    /// The hottest that any voxel may get.
    pub cap_k: Option<f64>,
    /// Between two layers: the powder that is added, and the time without a beam, which may be zero.
    pub layer_um: f64,
    pub cool_s: f64,
    /// A plan is tried again on the same mask if no voxel starts further than this from its own start.
    pub reuse_k: f64,
}

/// A commanded position, from the image's centre with y up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub x_um: f64,
    pub y_um: f64,
    pub dwell_us: u32,
}

impl Settings {
    /// The paper's machine and 316L.
    pub const PAPER: Self = Self {
        material: Material {
            conductivity_w_m_k: 31.1,
            powder_conductivity_w_m_k: None,
            density_kg_m3: 7269.0,
            specific_heat_j_kg_k: 720.0,
            solidus_k: 1658.15,
            liquidus_k: 1723.15,
            absorptivity: 1.0,
        },
        gun: Gun { power_w: 3000.0, spot_fwhm_um: 250.0, lag_us: 0.892 },
        voxel_um: 200.0,
        depth_voxels: 4,
        start_k: 293.15,
        convection_w_m2_k: 0.0,
        ambient_k: 293.15,
        step_us: 90,
        steps: Some(108),
        cap_k: None,
        layer_um: 50.0,
        cool_s: 10.0,
        reuse_k: 10.0,
    };

    pub(crate) fn validate(&self, size: [usize; 2]) -> Result<(), String> {
        let Material { solidus_k, liquidus_k, conductivity_w_m_k, .. } = self.material;
        let voxels = (size[0] as f64 + 2.0) * (size[1] as f64 + 2.0) * (self.depth_voxels as f64 + 2.0);
        let face_us = 1e6 / self.exchange_per_s(conductivity_w_m_k);
        let exposure_us = f64::from(self.step_us) * self.steps.unwrap_or(1) as f64;
        let problems = [
            (size.contains(&0) || self.depth_voxels == 0, "the mask or `depth_voxels` has no voxel"),
            (voxels > MOST_VOXELS, "the layer has too many voxels; raise `voxel_um` or lower `depth_voxels`"),
            (
                !(0.0..solidus_k).contains(&self.start_k),
                "the surface starts at or above the solidus; lower `start_k`",
            ),
            (liquidus_k < solidus_k, "`liquidus_k` is below `solidus_k`"),
            (self.cap_k.is_some_and(|cap_k| cap_k <= liquidus_k), "`cap_k` must be above the liquidus"),
            (
                !(0.01..=12.0).contains(&(self.gun.spot_fwhm_um / self.voxel_um)),
                "the spot must be at most 12 voxels wide; check `voxel_um`",
            ),
            (
                !(1.0..1e9).contains(&face_us),
                "heat would cross a voxel in under 1 µs or over 1,000 s; check [material] and `voxel_um`",
            ),
            (
                !(1e-3..1e5).contains(&(1e-6 * self.heating_k_s())),
                "the beam is far too weak or strong for a voxel; check `power_w` and `voxel_um`",
            ),
            (
                self.steps.is_some_and(|steps| !(1..=MOST_STEPS).contains(&steps)),
                "`steps` must be from 1 to 5000",
            ),
            (
                !(1.0..=1e7_f64.min(100.0 * face_us)).contains(&exposure_us),
                "the exposure is far too long; lower `step_us` or `steps`",
            ),
        ];
        problems.iter().find(|(found, _)| *found).map_or(Ok(()), |(_, problem)| Err((*problem).into()))
    }

    /// In so many of the times that a face takes to even out.
    pub(crate) fn steps_in(&self, face_times: f64) -> usize {
        let span_us = (1e6 * face_times / self.exchange_per_s(self.material.conductivity_w_m_k)).min(1e7);
        ((span_us / f64::from(self.step_us)) as usize).clamp(1, MOST_STEPS)
    }

    /// The voxels that heat and the beam's skirt reach beyond a mask in so many steps.
    pub(crate) fn margin(&self, steps: usize) -> usize {
        let span_s = 1e-6 * f64::from(self.step_us) * steps as f64;
        let spread = (2.0 * span_s * self.exchange_per_s(self.material.conductivity_w_m_k)).sqrt();
        (1.0 + self.gun.spot_fwhm_um / self.voxel_um + 3.0 * spread).ceil() as usize
    }

    /// Of one voxel.
    pub fn capacity_j_k(&self) -> f64 {
        self.material.density_kg_m3 * self.material.specific_heat_j_kg_k * (1e-6 * self.voxel_um).powi(3)
    }

    /// How fast the whole beam would heat one voxel.
    pub fn heating_k_s(&self) -> f64 {
        self.material.absorptivity * self.gun.power_w / self.capacity_j_k()
    }

    /// The share of a difference that crosses one face between voxels of this conductivity in a second.
    pub fn exchange_per_s(&self, conductivity_w_m_k: f64) -> f64 {
        conductivity_w_m_k * 1e-6 * self.voxel_um / self.capacity_j_k()
    }
}
