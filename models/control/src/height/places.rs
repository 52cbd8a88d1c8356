//! What is known of each place, and what a profile teaches of it.

use super::profile::{mean, median};
use super::{Course, HeightSettings};

/// A place that is so many layers off its forecast must be so in two scans.
const DOUBTED_LAYERS: f64 = 0.5;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub excess_mm: f64,
    pub growth_mm: f64,
    /// The growth in the other direction, since a bead's start and end differ.
    pub reverse_growth_mm: Option<f64>,
    pub has_learned: bool,
    /// The layers laid since it was last measured. None if it never was.
    pub age: Option<u32>,
    /// How far off it was in the last scan, if that was too far to believe.
    pub doubt_mm: Option<f64>,
}

pub(super) fn learn(
    places: &mut [Place],
    heights_mm: &[Option<f64>],
    course: &Course,
    settings: &HeightSettings,
) {
    let surprises_mm: Vec<Option<f64>> =
        places.iter().zip(heights_mm).map(|(place, mm)| Some((*mm)? - place.excess_mm)).collect();
    let usual_mm = median(surprises_mm.iter().flatten().copied());
    // For each place that is far off, whether the last scan had it so too.
    let confirmed = |(place, mm): (&Place, &Option<f64>)| {
        let off_mm = place.age.and(*mm).map(|mm| mm - usual_mm);
        let off_mm = off_mm.filter(|mm| mm.abs() > DOUBTED_LAYERS * course.layer_mm)?;
        Some(place.doubt_mm.is_some_and(|doubt_mm| doubt_mm * off_mm > 0.0))
    };
    let odd: Vec<Option<bool>> = places.iter().zip(&surprises_mm).map(confirmed).collect();
    let flank = (0.5 * settings.smooth_mm / course.spacing_mm).min(100.0) as usize;

    let (mut unseen, mut changes_mm) = (Vec::new(), Vec::new());
    for (at, (place, surprise_mm)) in places.iter_mut().zip(surprises_mm).enumerate() {
        // The flanks of a lump or a reflection share its fate.
        let near = &odd[at.saturating_sub(flank)..odd.len().min(at + flank + 1)];
        let doubt_mm = place.doubt_mm.take().filter(|_| near.contains(&Some(true)));
        let is_believed = near.contains(&Some(true)) || !near.contains(&Some(false));
        let Some(surprise_mm) = surprise_mm.filter(|_| is_believed) else {
            place.doubt_mm = surprise_mm.map(|mm| mm - usual_mm);
            unseen.push(place);
            continue;
        };
        // A first profile holds the substrate, and a lump that has stayed is not laid again with each layer.
        let lesson_mm = match doubt_mm {
            Some(doubt_mm) => Some(surprise_mm - doubt_mm),
            None => place.age.map(|age| surprise_mm / f64::from(age.max(1))),
        };
        if let Some(lesson_mm) = lesson_mm {
            // The first lesson has nothing to be weighed against.
            let change_mm = if place.has_learned { settings.learning * lesson_mm } else { lesson_mm };
            (place.growth_mm, place.has_learned) = (place.growth_mm + change_mm, true);
            changes_mm.push(change_mm);
        }
        (place.excess_mm, place.age) = (place.excess_mm + surprise_mm, Some(0));
    }
    // A place in a gap keeps its standing among the others.
    let change_mm = mean(changes_mm.into_iter());
    for place in unseen {
        place.excess_mm += usual_mm;
        place.growth_mm += change_mm;
    }
}
