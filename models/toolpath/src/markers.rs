//! Layers from the marks that slicers leave.

use crate::beads::Bead;
use crate::starts::{Start, Starts};
use crate::words::number;

/// What must follow a marker's opening words, so that settings and prose are not taken for it.
#[derive(Clone, Copy)]
enum Then {
    /// The end of the word.
    Break,
    Number,
}

/// The name to report, the opening words in lower case, and what follows.
/// Where two styles give as many layers, the earlier one here is used.
const STYLES: [(&str, &str, Then); 15] = [
    (";LAYER_CHANGE", "layer_change", Then::Break), // PrusaSlicer, SuperSlicer, OrcaSlicer
    ("; CHANGE_LAYER", "change_layer", Then::Break), // Bambu Studio, OrcaSlicer
    (";LAYER:", "layer:", Then::Number),            // Cura, ideaMaker, MatterControl, CraftWare
    ("BEGINNING LAYER", "beginning layer", Then::Break), // ORNL Slicer
    ("BEGIN_LAYER_OBJECT", "begin_layer_object", Then::Break), // KISSlicer
    ("<layer>", "<layer>", Then::Break),            // IceSL
    ("<layer>", "<layer ", Then::Number),
    ("--- layer", "--- layer ", Then::Number), // Kiri:Moto
    ("(Layer", "layer ", Then::Number),        // LENS-slice
    ("; layer N", "layer ", Then::Number),     // Simplify3D
    (";Layer #", "layer #", Then::Number),     // CraftWare
    ("; Slice N", "slice ", Then::Number),     // MakerBot
    ("; layer num", "layer num/total_layer_count:", Then::Number), // Bambu Studio
    (";BEFORE_LAYER_CHANGE", "before_layer_change", Then::Break), // Slic3r PE
    (";AFTER_LAYER_CHANGE", "after_layer_change", Then::Break),
];

/// Beads within this of each other are at one height.
const SAME_HEIGHT_MM: f64 = 1e-4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Style(usize);

impl Style {
    /// `comment` includes the `;` or `(` that opens it.
    pub fn of_comment(comment: &[u8]) -> Option<Self> {
        let opening = comment.iter().position(|byte| !matches!(byte, b';' | b'(' | b' ' | b'\t'))?;
        let text = &comment[opening..];
        if !matches!(text[0].to_ascii_lowercase(), b'a'..=b'c' | b'l' | b's' | b'<' | b'-') {
            return None;
        }
        let bracketed = comment[0] == b'(';
        (0..STYLES.len()).map(Self).find(|style| (bracketed || style.name() != "(Layer") && style.opens(text))
    }

    /// Some ORNL programs have the marker as a line of its own, outside any comment.
    pub fn of_bare_line(command: &[u8]) -> Option<Self> {
        (0..STYLES.len()).map(Self).find(|style| style.name() == "BEGINNING LAYER" && style.opens(command))
    }

    fn name(self) -> &'static str {
        STYLES[self.0].0
    }

    fn opens(self, text: &[u8]) -> bool {
        let (_, opening, then) = STYLES[self.0];
        let Some((head, rest)) = text.split_at_checked(opening.len()) else { return false };
        head.eq_ignore_ascii_case(opening.as_bytes())
            && match then {
                Then::Break => rest.first().is_none_or(|byte| !byte.is_ascii_alphanumeric() && *byte != b'_'),
                Then::Number => number(rest.trim_ascii_start()).is_some(),
            }
    }
}

/// The layers that one style of marker gives.
#[derive(Default)]
struct Track {
    markers: u32,
    starts: Starts,
    /// A marker that no bead has followed yet. If another comes first, they share a layer.
    waiting_line: Option<u64>,
    /// The layer being laid, with the lowest and the highest end of its beads.
    open: Option<(Start, [f64; 2])>,
    heights_before_mm: Option<[f64; 2]>,
}

impl Track {
    fn close(&mut self) {
        let Some((start, heights_mm)) = self.open.take() else { return };
        let same =
            |before: [f64; 2]| (0..2).all(|end| (before[end] - heights_mm[end]).abs() < SAME_HEIGHT_MM);
        let repeats_height = self.heights_before_mm.replace(heights_mm).is_some_and(same);
        self.starts.push(Start { repeats_height, ..start });
    }
}

pub(crate) struct Marked {
    pub name: &'static str,
    pub markers: u32,
    pub starts: Starts,
}

/// Follows every style apart, so that a file with two of them is not counted twice.
#[derive(Default)]
pub(crate) struct Markers {
    tracks: Vec<(Style, Track)>,
}

impl Markers {
    pub fn mark(&mut self, style: Style, line: u64) {
        let index = self.tracks.iter().position(|(seen, _)| *seen == style).unwrap_or_else(|| {
            self.tracks.push((style, Track::default()));
            self.tracks.len() - 1
        });
        let track = &mut self.tracks[index].1;
        track.markers = track.markers.saturating_add(1);
        track.waiting_line.get_or_insert(line);
    }

    #[inline]
    pub fn lay(&mut self, bead: &Bead) {
        let z_mm = bead.motion.to_mm[2];
        for (_, track) in &mut self.tracks {
            if let Some(line) = track.waiting_line.take() {
                let continuous = bead.unbroken && track.open.is_some();
                track.close();
                track.open = Some((Start { line, continuous, repeats_height: false }, [z_mm; 2]));
            } else if let Some((_, [lowest, highest])) = &mut track.open {
                (*lowest, *highest) = (lowest.min(z_mm), highest.max(z_mm));
            }
        }
    }

    /// The style that finds the most layers.
    pub fn finish(mut self) -> Option<Marked> {
        self.tracks.sort_by_key(|(style, _)| std::cmp::Reverse(style.0));
        let merged = self.tracks.into_iter().map(|(style, mut track)| {
            track.close();
            let distinct: Starts = track.starts.iter().filter(|start| !start.repeats_height).collect();
            // With a single height throughout, a macro or a table moves in Z and only the markers can tell.
            let usable = distinct.count() > 1 && track.starts.count() <= Starts::MOST;
            Marked {
                name: style.name(),
                markers: track.markers,
                starts: if usable { distinct } else { track.starts },
            }
        });
        merged.max_by_key(|marked| marked.starts.count())
    }
}
