//! All that the console knows of particular processes. A new `View` gets an arm in each `match` here, and
//! its own module under `draw`.

use layerloop_api::{LoopStatus, View};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use crate::app::App;
use crate::draw::{board, cooling};

/// The loop that the user has chosen, and its view if it has one.
pub struct Shown<'a> {
    pub status: &'a LoopStatus,
    pub view: Option<&'a View>,
}

pub fn shown(app: &App) -> Option<Shown<'_>> {
    let loops = &app.status.loops;
    let index = app.loop_index.checked_rem(loops.len())?;
    let status = &loops[index];
    // Views carry no name, but come in the order of their loops.
    let earlier = loops[..index].iter().filter(|other| other.kind == status.kind).count();
    Some(Shown { status, view: app.views.iter().filter(|view| loop_kind(view) == status.kind).nth(earlier) })
}

/// The `kind` of the loops that make such a view.
fn loop_kind(view: &View) -> &str {
    match view {
        View::Cooling(_) => "layer-time",
        View::Board(board) => &board.kind,
    }
}

pub fn draw(app: &App, view: &View, area: Rect, buffer: &mut Buffer) {
    match view {
        View::Cooling(view) => cooling::draw(app, view, area, buffer),
        View::Board(view) => board::draw(app, view, area, buffer),
    }
}

/// Whether it shows as many panels in `less` as in `area`.
pub fn loses_nothing(view: &View, area: Rect, less: Rect) -> bool {
    match view {
        View::Cooling(_) => true,
        View::Board(view) => board::panels_shown(view, less) >= board::panels_shown(view, area),
    }
}

pub fn can_zoom(view: &View) -> bool {
    match view {
        View::Cooling(view) => view.image.is_some() && !view.path.is_empty(),
        View::Board(_) => false,
    }
}

/// How to read the picture, in up to five lines of help.
pub fn help(view: &View) -> &str {
    match view {
        View::Cooling(_) => cooling::HELP,
        View::Board(board) => &board.help,
    }
}
