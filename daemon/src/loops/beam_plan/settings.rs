//! The keys of a `beam-plan` loop, joined with its gun's and its material's.

use std::path::PathBuf;

use layerloop_api::Mode;
use layerloop_beam::{Gun, Material, Settings};
use layerloop_drivers::{Section, SettingError};
use serde::Deserialize;

use crate::loops::{Context, need};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    mode: Option<Mode>,
    beam: String,
    voxel_um: f64,
    depth_voxels: usize,
    start_k: f64,
    step_us: u32,
    steps: Option<usize>,
    cap_k: Option<f64>,
    #[serde(default)]
    convection_w_m2_k: f64,
    ambient_k: Option<f64>,
    layer_um: Option<f64>,
    cool_s: Option<f64>,
    reuse_k: Option<f64>,
    camera: Option<String>,
    surface_px: Option<[usize; 4]>,
    ahead_layers: Option<u32>,
    steps_from: Option<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct Exposing {
    pub mode: Mode,
    /// The device that takes the layers.
    pub beam: String,
    pub model: Settings,
    /// With the left, top, width and height of the surface in its frames.
    pub camera: Option<(String, [usize; 4])>,
    /// The most layers that are planned and that the machine has not finished.
    pub ahead_layers: Option<u32>,
    /// A build whose heating and layer-feed steps go into those that `plan beam` writes.
    pub steps_from: Option<PathBuf>,
}

fn material(material: &crate::machine::Material) -> Result<Material, SettingError> {
    Ok(Material {
        conductivity_w_m_k: need(material.conductivity_w_m_k, "conductivity_w_m_k")?,
        powder_conductivity_w_m_k: material.powder_conductivity_w_m_k,
        density_kg_m3: need(material.density_kg_m3, "density_kg_m3")?,
        specific_heat_j_kg_k: need(material.specific_heat_j_kg_k, "specific_heat_j_kg_k")?,
        solidus_k: need(material.solidus_k, "solidus_k")?,
        liquidus_k: need(material.liquidus_k, "liquidus_k")?,
        absorptivity: material.absorptivity.unwrap_or(1.0),
    })
}

impl Keys {
    fn model(&self, section: &Section, context: &Context) -> Result<Settings, SettingError> {
        let (gun, usual) = (context.beam(section, &self.beam)?, Settings::PAPER);
        let model = Settings {
            material: material(context.material)?,
            gun: Gun { power_w: gun.power_w, spot_fwhm_um: gun.spot_fwhm_um, lag_us: gun.deflection_lag_us },
            voxel_um: self.voxel_um,
            depth_voxels: self.depth_voxels,
            start_k: self.start_k,
            convection_w_m2_k: self.convection_w_m2_k,
            ambient_k: self.ambient_k.unwrap_or(self.start_k),
            step_us: self.step_us,
            steps: self.steps,
            cap_k: self.cap_k,
            layer_um: self.layer_um.unwrap_or(usual.layer_um),
            cool_s: self.cool_s.unwrap_or(usual.cool_s),
            reuse_k: self.reuse_k.unwrap_or(usual.reuse_k),
        };
        let within = |key, value: f64, [low, high]: [f64; 2]| {
            section.require(
                (low..=high).contains(&value),
                key,
                &format!("must be from {low} to {high}, not {value}"),
            )
        };
        within("voxel_um", model.voxel_um, [1.0, 10_000.0])?;
        within("layer_um", model.layer_um, [1.0, 10_000.0])?;
        within("depth_voxels", model.depth_voxels as f64, [1.0, 64.0])?;
        within("step_us", model.step_us.into(), [1.0, 100_000.0])?;
        within("steps", model.steps.unwrap_or(1) as f64, [1.0, 100_000.0])?;
        section.positive("start_k", model.start_k)?;
        section.positive("ambient_k", model.ambient_k)?;
        section.not_negative("convection_w_m2_k", model.convection_w_m2_k)?;
        section.not_negative("cool_s", model.cool_s)?;
        section.not_negative("reuse_k", model.reuse_k)?;
        let Material { solidus_k, liquidus_k, .. } = model.material;
        section.require(model.start_k < solidus_k, "start_k", "must be below material.solidus_k")?;
        let melts = model.cap_k.is_none_or(|cap_k| cap_k > liquidus_k);
        section.require(melts, "cap_k", "must be above material.liquidus_k").map(|()| model)
    }

    fn surface(
        &self,
        section: &Section,
        context: &Context,
        camera: &str,
    ) -> Result<[usize; 4], SettingError> {
        let (spec, _) = context.thermal_camera(section, camera)?;
        let surface_px @ [left, top, width, height] =
            self.surface_px.unwrap_or([0, 0, spec.width, spec.height]);
        let fits = |from: usize, length, side| length > 0 && from.saturating_add(length) <= side;
        let problem = format!("must be [left, top, width, height] within {} x {}", spec.width, spec.height);
        let inside = fits(left, width, spec.width) && fits(top, height, spec.height);
        section.require(inside, "surface_px", &problem).map(|()| surface_px)
    }
}

impl Exposing {
    pub(super) fn read(section: &Section, context: &Context) -> Result<Self, SettingError> {
        let keys: Keys = section.parse()?;
        let printer = context.devices.iter().any(|named| named.device.prints());
        section.require(!printer, "", "a machine has a beam or a printer; give each its own machine file")?;
        section.require(keys.ahead_layers != Some(0), "ahead_layers", "must be 1 or more")?;
        section.require(
            keys.surface_px.is_none() || keys.camera.is_some(),
            "surface_px",
            "needs a `camera`",
        )?;
        let camera =
            keys.camera.as_ref().map(|name| Ok((name.clone(), keys.surface(section, context, name)?)));
        Ok(Self {
            mode: keys.mode.unwrap_or(Mode::Control),
            model: keys.model(section, context)?,
            camera: camera.transpose()?,
            ahead_layers: keys.ahead_layers.or(keys.camera.as_ref().map(|_| 1)),
            steps_from: keys.steps_from.map(|path| section.resolve(&path)),
            beam: keys.beam,
        })
    }
}
