//! The plots and pictures of every command and report.

mod picture;
mod plot;
mod trace;

pub use self::picture::{Picture, Scale};
pub use self::plot::{Mark, Plot, Series};
pub use self::trace::Trace;
