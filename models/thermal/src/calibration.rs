//! What a camera's counts mean, and what a person may say about the scene.

use serde::Deserialize;

use crate::{Planck, Scene};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Calibration {
    /// The camera gives a black body's temperature.
    KelvinPerCount(f64),
    /// The camera gives its signal.
    Planck(Planck),
}

impl Calibration {
    /// The count for a black body, as far as 16 bits reach.
    pub fn count(self, kelvin: f64) -> u16 {
        match self {
            Self::KelvinPerCount(scale) => (kelvin / scale).round() as u16,
            // Past the curve's pole no signal is strong enough.
            Self::Planck(planck) if (planck.b / kelvin).exp() <= planck.f => u16::MAX,
            Self::Planck(planck) => planck.signal(kelvin).round() as u16,
        }
    }

    /// The surface's kelvin for each of the 65536 counts, never falling. A count too low for any temperature
    /// gives 0, and one too high gives the hottest before it.
    pub fn kelvins(self, scene: &Scene) -> Vec<f64> {
        let planck = if let Self::Planck(planck) = self { planck } else { Planck::LONG_WAVE };
        let (correct, corrects_nothing) = (scene.correction(planck), *scene == Scene::default());
        let kelvin = |count: f64| match self {
            Self::KelvinPerCount(scale) if corrects_nothing => Some(scale * count),
            Self::KelvinPerCount(scale) => correct(planck.signal(scale * count)),
            Self::Planck(_) => correct(count),
        };
        let mut hottest_k: f64 = 0.0;
        let rising = (0..=u16::MAX).map(|count| {
            hottest_k =
                hottest_k.max(kelvin(count.into()).filter(|kelvin| kelvin.is_finite()).unwrap_or(0.0));
            hottest_k
        });
        rising.collect()
    }
}

/// The parts of a scene that a machine file or a command line gives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SceneChanges {
    pub emissivity: Option<f64>,
    pub reflected_c: Option<f64>,
    pub air_c: Option<f64>,
    pub humidity_percent: Option<f64>,
    pub distance_m: Option<f64>,
    pub window_transmission: Option<f64>,
    pub window_c: Option<f64>,
}

impl SceneChanges {
    /// The error is an impossible setting's name, and what it must be.
    pub fn over(&self, mut scene: Scene) -> Result<Scene, (&'static str, String)> {
        let (share, any_c) = ([0.01, 1.0], [-100.0, 3000.0]);
        for (key, given, value, [lowest, highest]) in [
            ("emissivity", self.emissivity, &mut scene.emissivity, share),
            ("reflected_c", self.reflected_c, &mut scene.reflected_c, any_c),
            ("air_c", self.air_c, &mut scene.air_c, [-50.0, 100.0]),
            ("humidity_percent", self.humidity_percent, &mut scene.humidity_percent, [0.0, 100.0]),
            ("distance_m", self.distance_m, &mut scene.distance_m, [0.0, 100.0]),
            ("window_transmission", self.window_transmission, &mut scene.window_transmission, share),
            ("window_c", self.window_c, &mut scene.window_c, any_c),
        ] {
            if given.is_some_and(|given| !(lowest..=highest).contains(&given)) {
                return Err((key, format!("must be from {lowest} to {highest}")));
            }
            *value = given.unwrap_or(*value);
        }
        Ok(scene)
    }
}
