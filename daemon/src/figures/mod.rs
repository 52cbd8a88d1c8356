//! The plots and pictures of every command and report.

mod board;
mod map;
mod picture;
mod plot;
mod trace;

pub use self::board::{board_html, board_svg};
pub use self::picture::{Palette, Picture, Scale, counts_png};
pub use self::plot::{Mark, Plot, Series};
pub use self::trace::Trace;
