//! Work at a machine while no daemon runs it.

mod experiment;
mod overlay;
mod permit;
mod session;
mod steps;
mod tour;
mod tuning;

use layerloop_drivers::CameraSpec;
use layerloop_vision::{Landmark, Lens, Projection, ProjectionError};

pub use self::experiment::{Experiment, Kind, Trial};
pub use self::overlay::{Overlay, grid_lines, job_lines};
pub use self::permit::{Permit, Refusal};
pub use self::session::Session;
pub use self::steps::{SPEEDS_MM_S, StepPattern};
pub use self::tour::Tour;

pub fn lens_of(spec: &CameraSpec) -> Option<Lens> {
    spec.lens.map(|lens| Lens {
        focal_px: lens.focal_px,
        centre_px: lens.centre_px,
        distortion: lens.distortion,
    })
}

/// The view that a camera's settings describe.
pub fn view_of(spec: &CameraSpec) -> Result<Projection, ProjectionError> {
    let landmarks: Vec<_> = spec.landmarks.iter().map(|mark| Landmark { mm: mark.mm, px: mark.px }).collect();
    Projection::through(lens_of(spec), &landmarks)
}
