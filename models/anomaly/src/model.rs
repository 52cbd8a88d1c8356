//! A baseline as it is stored: one JSON file that holds its net too.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::{Deserialize, Serialize};

use crate::charts::Charts;
use crate::{NetFile, Preparation, View};

const NAME: &str = "layerloop-baseline";
const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    pub t2: f64,
    pub s2: f64,
}

/// The paper's individuals and moving-range chart.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct AreaChart {
    pub mean_px: f32,
    pub moving_range_px: f32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Model {
    #[serde(flatten)]
    pub(crate) heading: Heading,
    pub(crate) false_alarm_rate: f64,
    pub(crate) limits: Limits,
    pub(crate) window: usize,
    /// The baseline had frames with the laser off, so a dark frame is no fault by itself.
    pub(crate) dark_is_usual: bool,
    pub(crate) view: View,
    pub(crate) preparation: Preparation,
    pub(crate) area: AreaChart,
    pub(crate) charts: Charts,
    pub(crate) net_base64: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Heading {
    format: String,
    version: u32,
}

impl Default for Heading {
    fn default() -> Self {
        Self { format: NAME.into(), version: VERSION }
    }
}

impl AreaChart {
    /// Three standard deviations for single values, and the range of two.
    pub fn signals(&self, area_px: f32, last_px: Option<f32>) -> bool {
        (area_px - self.mean_px).abs() > 2.66 * self.moving_range_px
            || last_px.is_some_and(|last_px| (area_px - last_px).abs() > 3.267 * self.moving_range_px)
    }
}

impl Model {
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, String> {
        let unreadable = |error| format!("it is no whole model from `layerloop baseline`: {error}");
        match serde_json::from_slice::<Heading>(bytes).map_err(unreadable)? {
            Heading { format, .. } if format != NAME => {
                return Err(format!("it is a `{format}`, and no baseline"));
            }
            Heading { version: ..=VERSION, .. } => {}
            Heading { version, .. } => {
                return Err(format!("its format {version} needs a later release of layerloop"));
            }
        }
        let model: Self = serde_json::from_slice(bytes).map_err(unreadable)?;
        model.preparation.validate()?;
        let sound = model.view.is_sound() && model.limits.t2 > 0.0 && model.limits.s2 > 0.0;
        sound.then_some(model).ok_or_else(|| "it is damaged: its view or its limits are impossible".into())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec(self).unwrap_or_default()
    }

    pub fn limits(&self) -> Limits {
        self.limits
    }

    /// How many frames a score stands for.
    pub fn window(&self) -> usize {
        self.window
    }

    pub fn view(&self) -> View {
        self.view
    }

    pub(crate) fn net(&self) -> Result<NetFile, String> {
        let bytes = BASE64_STANDARD.decode(&self.net_base64);
        bytes
            .map(|bytes| NetFile(bytes.into()))
            .map_err(|error| format!("the model's net is damaged: {error}"))
    }
}
