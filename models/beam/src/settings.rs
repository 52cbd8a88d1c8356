//! The machine and its material. Every number is finite and above zero, unless it says otherwise.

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
