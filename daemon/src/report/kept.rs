//! A section for each loop that kept boards or frames.

use std::collections::BTreeMap;
use std::path::Path;

use super::pictures::unpacked;
use crate::figures::{Palette, Picture, Scale, board_html};
use crate::record::{BoardHead, Clip, ClipHead, Found, Parts, read_reel, unpack_board};
use crate::text::{duration, escape};

const MOST_BOARDS: usize = 100;
const MOST_CLIPS: usize = 40;
const STRIP_FRAMES: usize = 8;
const STRIP_PX: [usize; 2] = [120, 120];

#[derive(Default)]
struct Section {
    /// For each title, its rank by first appearance and the place in the reel of its last board.
    titles: BTreeMap<String, [usize; 2]>,
    /// By rank.
    boards: BTreeMap<usize, String>,
    help: String,
    dropped: u64,
    clips: usize,
    strips: Vec<Strip>,
}

struct Strip {
    clip: Clip,
    /// Its rank among the loop's sets, and how many of its frames have been read.
    rank: usize,
    read: usize,
    shown: Vec<(ClipHead, Picture)>,
}

/// Whether an even choice of `most` among `count`, with the first and the last, has this one.
fn is_chosen(rank: usize, count: usize, most: usize) -> bool {
    count <= most || (0..most).any(|choice| choice * (count - 1) / (most - 1) == rank)
}

/// Each loop's name, and its section's body.
pub fn sections(folder: &Path, passed_over: &mut Vec<String>) -> Vec<(String, String)> {
    let mut sections = BTreeMap::new();
    read_boards(folder, &mut sections, passed_over);
    read_clips(folder, &mut sections, passed_over);
    sections.into_iter().map(|(name, section)| (name, section.html())).collect()
}

/// Read twice, so that only the boards that are shown are ever unpacked.
fn read_boards(folder: &Path, sections: &mut BTreeMap<String, Section>, passed_over: &mut Vec<String>) {
    let mut place = 0;
    read_reel(folder, Parts::Boards, |found: Found<BoardHead>| match found {
        Found::Entry(head, _) => {
            place += 1;
            let section = sections.entry(head.name).or_default();
            section.dropped = section.dropped.saturating_add(head.dropped);
            if let Some(title) = head.title {
                let rank = section.titles.len();
                section.titles.entry(title).or_insert([rank, 0])[1] = place;
            }
        }
        Found::Gap(why) => passed_over.push(why),
    });
    place = 0;
    read_reel(folder, Parts::Boards, |found: Found<BoardHead>| {
        let Found::Entry(head, body) = found else { return };
        place += 1;
        if let Some(section) = sections.get_mut(&head.name)
            && let Some(&[rank, last]) = head.title.and_then(|title| section.titles.get(&title))
            && last == place
            && is_chosen(rank, section.titles.len(), MOST_BOARDS)
        {
            let Some(board) = unpack_board(body) else {
                return passed_over.push("a board that cannot be unpacked".into());
            };
            section.boards.insert(rank, board_html(&board));
            if section.help.is_empty() {
                section.help = board.help;
            }
        }
    });
}

fn read_clips(folder: &Path, sections: &mut BTreeMap<String, Section>, passed_over: &mut Vec<String>) {
    let mut last = None;
    read_reel(folder, Parts::Clips, |found: Found<ClipHead>| match found {
        Found::Entry(head, _) if last.as_ref() == Some(&head.clip) => {}
        Found::Entry(head, _) => sections.entry(last.insert(head.clip).name.clone()).or_default().clips += 1,
        Found::Gap(why) => passed_over.push(why),
    });
    read_reel(folder, Parts::Clips, |found: Found<ClipHead>| {
        let Found::Entry(head, body) = found else { return };
        let Some(Section { strips, clips, .. }) = sections.get_mut(&head.clip.name) else { return };
        if strips.last().is_none_or(|strip| strip.clip != head.clip) {
            let rank = strips.last().map_or(0, |strip| strip.rank + 1);
            strips.pop_if(|strip| strip.shown.is_empty());
            strips.push(Strip { clip: head.clip.clone(), rank, read: 0, shown: Vec::new() });
        }
        let Some(strip) = strips.last_mut() else { return };
        strip.read += 1;
        if is_chosen(strip.rank, *clips, MOST_CLIPS)
            && is_chosen(strip.read - 1, head.clip.frames, STRIP_FRAMES)
        {
            let Some(picture) = unpacked(body, head.size_px, head.kelvin_per_count, STRIP_PX) else {
                return passed_over.push("a kept frame that cannot be unpacked".into());
            };
            strip.shown.push((head, picture));
        }
    });
}

impl Section {
    fn html(self) -> String {
        let (boards, clips, dropped) = (self.titles.len(), self.clips, self.dropped);
        let notes = [
            (!self.help.is_empty()).then(|| escape(&self.help)),
            (boards > MOST_BOARDS)
                .then(|| format!("{MOST_BOARDS} of the {boards} boards are shown, evenly spaced.")),
            (clips > MOST_CLIPS).then(|| format!("{MOST_CLIPS} of the {clips} sets of frames are shown.")),
            (clips > 0).then(|| "<code>layerloop export</code> writes every kept frame.".into()),
            (dropped > 0)
                .then(|| format!("<b>Boards or sets of frames that could not be stored: {dropped}.</b>")),
        ];
        let notes = notes.into_iter().flatten().map(|note| format!("<p class=\"note\">{note}</p>\n"));
        notes.chain(self.boards.into_values()).chain(self.strips.iter().filter_map(Strip::html)).collect()
    }
}

impl Strip {
    fn html(&self) -> Option<String> {
        let (first, _) = self.shown.first()?;
        let values = || self.shown.iter().flat_map(|(_, picture)| picture.values.iter().copied());
        let scale = Scale::around(values().reduce(f32::min)?, values().reduce(f32::max)?);
        let is_thermal = first.kelvin_per_count.is_some();
        let figure = |(head, picture): &(ClipHead, Picture)| {
            Some(format!(
                "<figure><img alt=\"Frame {0}\" src=\"{1}\"><figcaption>{0}</figcaption></figure>\n",
                head.number,
                picture.data_url_in(scale, Palette::of(!is_thermal))?
            ))
        };
        Some(format!(
            "<div class=\"board\"><h3>{}</h3><p class=\"note\">At {}: {} of {} frames, from {:.0} {unit} (darkest) \
             to {:.0} {unit}.</p>\n<div class=\"pictures strip\">{}</div></div>\n",
            escape(&self.clip.title),
            duration(first.elapsed_s),
            self.shown.len(),
            self.read,
            scale.low,
            scale.high,
            self.shown.iter().filter_map(figure).collect::<String>(),
            unit = if is_thermal { "°C" } else { "counts" },
        ))
    }
}
