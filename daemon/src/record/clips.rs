//! Kept frames as folders of 16-bit PNG files, which hold the camera's counts unchanged.

use std::io;
use std::path::{Path, PathBuf};

use layerloop_vision::unpack;

use super::kept::{Clip, ClipHead};
use super::{Found, Parts, Stored, read_reel};
use crate::cells::{optional, row};
use crate::figures::counts_png;
use crate::output::{self, Output};

/// One set, being written.
struct Folder {
    clip: Clip,
    path: PathBuf,
    index: Output,
}

impl Stored {
    /// Writes each set into its own folder under `out`, and returns what was passed over.
    pub fn export_clips(&self, out: &Path) -> io::Result<Vec<String>> {
        let (mut passed_over, mut sets) = (Vec::new(), 0);
        let (mut open, mut result): (Option<Folder>, _) = (None, Ok(()));
        let mut write = |head: ClipHead, counts: Vec<u16>| {
            Output::finish(open.take_if(|folder| folder.clip != head.clip).map(|folder| folder.index))?;
            let folder = match &mut open {
                Some(folder) => folder,
                none => {
                    sets += 1;
                    none.insert(Folder::create(out, sets, head.clip.clone())?)
                }
            };
            folder.add(&head, &counts)
        };
        read_reel(&self.folder, Parts::Clips, |found: Found<ClipHead>| match found {
            _ if result.is_err() => {}
            Found::Gap(why) => passed_over.push(why),
            Found::Entry(head, body) => match unpack(body, head.size_px[0], head.size_px[1]) {
                Some(counts) if !counts.is_empty() => result = write(head, counts),
                _ => passed_over.push("a kept frame that cannot be unpacked".into()),
            },
        });
        result?;
        Output::finish(open.map(|folder| folder.index)).map(|()| passed_over)
    }
}

impl Folder {
    fn create(out: &Path, number: usize, clip: Clip) -> io::Result<Self> {
        let name = format!("{number:04} {} {}", clip.name, clip.title);
        let words = name.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
        let path = out.join(words.collect::<Vec<_>>().join("-").chars().take(60).collect::<String>());
        output::create_folder(&path)?;
        let mut index = Output::create(&path.join("frames.csv"))?;
        index.write("frame,elapsed_s,kelvin_per_count\n")?;
        Ok(Self { clip, path, index })
    }

    fn add(&mut self, head: &ClipHead, counts: &[u16]) -> io::Result<()> {
        Output::whole(
            &self.path.join(format!("{:010}.png", head.number)),
            &counts_png(counts, head.size_px)?,
        )?;
        let cells =
            [head.number.to_string(), format!("{:.6}", head.elapsed_s), optional(head.kelvin_per_count)];
        self.index.write(&row(cells))
    }
}
