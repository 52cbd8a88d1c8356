//! A scanner's export, one file for each layer.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use layerloop_files::Table;

use super::stack::{Ground, Reading, Spot};

/// A whole export has rows this near to both ends of the path, as a share of its length.
const NEAR_END: f64 = 0.05;

/// Columns: `height_mm`, and either `distance_mm` or `x_mm` and `y_mm`. `zero_mm` is the scanner's height for Z 0.
/// A height that is empty or exactly 0 is a gap, and becomes NaN.
pub fn read_scan(path: &Path, zero_mm: f64) -> Result<Vec<Reading>, String> {
    let mut table = Table::read(path, "height_mm")?;
    let in_file = |problem: String| format!("{}: {problem}", path.display());
    let heights_mm = table.take_with_gaps("height_mm").map_err(in_file)?;
    let spots: Vec<Spot> = if table.has("x_mm") && table.has("y_mm") {
        let (x, y) = (table.take("x_mm").map_err(in_file)?, table.take("y_mm").map_err(in_file)?);
        x.into_iter().zip(y).map(|(x, y)| Spot::At([x, y])).collect()
    } else if table.has("distance_mm") {
        table.take("distance_mm").map_err(in_file)?.into_iter().map(Spot::Along).collect()
    } else {
        return Err(in_file("needs a column `distance_mm`, or `x_mm` and `y_mm`, beside `height_mm`".into()));
    };
    let reading = |(spot, height_mm): (Spot, Option<f64>)| Reading {
        spot,
        height_mm: height_mm.filter(|mm| *mm != 0.0).map_or(f64::NAN, |mm| mm - zero_mm),
    };
    Ok(spots.into_iter().zip(heights_mm).map(reading).collect())
}

/// Refuses an export that stops short, as one does that is still being written.
pub fn require_whole(readings: &[Reading], ground: &Ground, path: &Path) -> Result<(), String> {
    let (profile, length_mm) = (ground.profile(readings), ground.layer.bead_length_mm);
    let distances_mm = || profile.iter().map(|[distance_mm, _]| *distance_mm);
    let problem = match distances_mm().reduce(f64::min).zip(distances_mm().reduce(f64::max)) {
        Some((from_mm, to_mm)) if from_mm.max(length_mm - to_mm) <= NEAR_END * length_mm => return Ok(()),
        Some((from_mm, to_mm)) => {
            format!(
                "is not whole: its rows run from {from_mm:.1} to {to_mm:.1} mm of a path of {length_mm:.1} mm"
            )
        }
        None => "has no row on the layer's path: its X and Y must be the machine's".into(),
    };
    Err(format!("{}: {problem}", path.display()))
}

#[derive(Clone, Debug)]
pub struct Exports {
    /// With `{layer}` in it, or `{layer:N}` for at least N digits.
    pub pattern: String,
    pub settle_s: f64,
    pub zero_mm: f64,
}

impl Exports {
    /// None if the pattern has no place for the number.
    pub fn path(&self, layer: u32) -> Option<PathBuf> {
        let (before, rest) = self.pattern.rsplit_once("{layer")?;
        let (form, after) = rest.split_once('}')?;
        let digits: u8 = if form.is_empty() { 0 } else { form.strip_prefix(':')?.parse().ok()? };
        Some(format!("{before}{layer:00$}{after}", usize::from(digits)).into())
    }

    /// Call it as the layer begins.
    pub fn expect(&self, layer: u32) -> Expected {
        let path = self.path(layer).unwrap_or_default();
        Expected { stale: stamp(&path), path, seen: None, refusal: None }
    }
}

/// Changes whenever the file is written or replaced. A file server's clock need not agree with ours.
type Stamp = [i64; 4];

fn stamp(path: &Path) -> Option<Stamp> {
    let found = std::fs::metadata(path).ok().filter(|found| found.is_file())?;
    Some([found.ino() as i64, found.size() as i64, found.mtime(), found.mtime_nsec()])
}

pub struct Expected {
    path: PathBuf,
    /// What was there before the layer was laid.
    stale: Option<Stamp>,
    /// What is there now, and since when.
    seen: Option<(Stamp, f64)>,
    /// Why that is no scan, once it has been read.
    refusal: Option<String>,
}

impl Expected {
    /// The scan, or why there is none so far.
    pub fn look(&mut self, exports: &Exports, ground: &Ground, now_s: f64) -> Result<Vec<Reading>, String> {
        let name = self.path.display();
        let found = stamp(&self.path).ok_or_else(|| format!("{name} is not there"))?;
        if Some(found) == self.stale {
            return Err(format!("{name} was there before the layer began, and has not changed"));
        }
        if self.seen.take_if(|(seen, _)| *seen != found).is_some() {
            self.refusal = None;
        }
        let unfinished = || format!("{name} is still being written");
        if now_s < self.seen.get_or_insert((found, now_s)).1 + exports.settle_s {
            return Err(unfinished());
        }
        self.refusal.clone().map_or(Ok(()), Err)?;
        let scan = read_scan(&self.path, exports.zero_mm)
            .and_then(|readings| require_whole(&readings, ground, &self.path).map(|()| readings));
        if stamp(&self.path) != Some(found) {
            return Err(unfinished());
        }
        scan.inspect_err(|why| self.refusal = Some(why.clone()))
    }
}
