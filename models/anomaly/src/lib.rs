//! Melt-pool anomalies: a frame is prepared, passed through an auto-encoder, and charted against a baseline.

mod charts;
mod detector;
mod fit;
mod kde;
mod model;
mod net;
mod prepare;
mod runtime;
mod screen;
mod view;

pub use detector::{Detector, Score};
pub use fit::{Fitted, Options, SetAside, fit};
pub use model::{Limits, Model};
pub use net::{Kind, Net, NetFile};
pub use prepare::{Preparation, Preparer};
pub use runtime::disable_telemetry;
pub use screen::Linkage;
pub use view::{Frames, Picture, View};
