//! Why a layer has no plan, and what to change.

use crate::field::Bound;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    BadInput(String),
    #[error("no power field keeps the bounds: {}", advice(*.bound, *.by_k, *.least_steps))]
    Infeasible { bound: Bound, by_k: f32, least_steps: Option<usize> },
    #[error("no spots were found that keep the bounds, given the beam's width and lag: {}", advice(*.bound, *.by_k, None))]
    Inaccurate { bound: Bound, by_k: f32 },
    #[error("planning was stopped")]
    OutOfTime,
}

impl Refusal {
    pub fn outcome(&self) -> &'static str {
        match self {
            Self::BadInput(_) => "bad_input",
            Self::Infeasible { .. } => "infeasible",
            Self::Inaccurate { .. } => "inaccurate",
            Self::OutOfTime => "out_of_time",
        }
    }

    pub(crate) fn bound(&self) -> Option<Bound> {
        match self {
            Self::Infeasible { bound, .. } | Self::Inaccurate { bound, .. } => Some(*bound),
            Self::BadInput(_) | Self::OutOfTime => None,
        }
    }
}

fn advice(bound: Bound, by_k: f32, least_steps: Option<usize>) -> String {
    match bound {
        Bound::Liquidus => format!(
            "the mask stays {by_k:.0} K under the liquidus. Raise `steps`{} or leave it out, or raise `power_w` or \
             `start_k`",
            least_steps.map_or(String::new(), |steps| format!(" above {steps}"))
        ),
        Bound::Solidus => format!(
            "voxels outside or below the mask pass the solidus by {by_k:.0} K. Lower `steps` or leave it out, or lower \
             `start_k` or `spot_fwhm_um`"
        ),
        Bound::Cap => {
            format!("the cap is passed by {by_k:.0} K. Raise `cap_k`, or lower `steps` or leave it out")
        }
    }
}
