//! Layer height in wire deposition: the feed is learned along the path, and Z follows the mean height.
//!
//! Every height here is an excess: how far the surface stands above the Z that the job gives its layer. Each place
//! has an excess and a growth, which is what a layer adds to that excess at the job's own feed. The growth is learned
//! from the difference of two profiles. The next feed cancels it, and takes back a share of the excess.

mod course;
mod places;
mod profile;

pub use self::course::Course;
use self::places::{Place, learn};
use self::profile::{Profile, mean, median};

/// No reading further than so many layers from what is expected is of the part.
const BELIEVED_LAYERS: f64 = 3.0;
/// The Z step is never cut by more than this share of the job's.
const MOST_CUT: f64 = 0.5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct HeightSettings {
    /// The share of the height error that one layer takes back.
    pub correction: f64,
    /// The share of an error in the growth that one scan teaches.
    pub learning: f64,
    /// Waves of this length are half corrected, and shorter ones hardly.
    pub smooth_mm: f64,
    /// The time constant from the feed to the bead's height.
    pub lag_s: f64,
    /// The least and the most factor on the job's feed.
    pub feed: [f64; 2],
    /// Each way: from one layer to the next, and in all.
    pub raise_step_mm: f64,
    pub raise_mm: f64,
    /// The share of the path that a scan must show.
    pub least_seen: f64,
}

impl Default for HeightSettings {
    fn default() -> Self {
        Self {
            correction: 0.7,
            learning: 0.7,
            smooth_mm: 8.0,
            lag_s: 0.0,
            feed: [0.7, 1.3],
            raise_step_mm: 0.3,
            raise_mm: 5.0,
            least_seen: 0.5,
        }
    }
}

/// Where a place of a new layer lies on the layer below.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Beneath {
    pub place: usize,
    /// It is laid in the other direction.
    pub reversed: bool,
}

/// A scan that was believed.
#[derive(Clone, Debug, PartialEq)]
pub struct HeightScan {
    /// For each place. None in a gap.
    pub excess_mm: Vec<Option<f64>>,
    pub mean_mm: f64,
    /// The RMS about that mean.
    pub error_mm: f64,
    pub seen: f64,
    pub spikes: usize,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ScanError {
    #[error("it shows {:.0} % of the path, and {:.0} % is needed", 100.0 * .seen, 100.0 * .needed)]
    Sparse { seen: f64, needed: f64 },
    #[error(
        "its heights are {off_mm:+.1} mm from where the layer should end, so their zero or unit is wrong, or nothing was seen"
    )]
    Misplaced { off_mm: f64 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct HeightPlan {
    /// A factor on the job's feed for each place.
    pub feed: Vec<f64>,
    /// How far above the job's Z the layer is laid, and how far it would be without limits.
    pub raise_mm: f64,
    pub wanted_raise_mm: f64,
    /// The share of the path on which the feed is at a limit.
    pub limited: f64,
    /// From the highest place of the last scan up to the layer's Z. None without a scan.
    pub clearance_mm: Option<f64>,
}

impl HeightPlan {
    /// The least and the most.
    pub fn feed_range(&self) -> [f64; 2] {
        [f64::min, f64::max].map(|pick| self.feed.iter().copied().reduce(pick).unwrap_or(1.0))
    }
}

/// For each layer call `enter`, `plan`, `laid`, and `scanned` if there is a scan.
#[derive(Clone, Debug)]
pub struct HeightLearner {
    settings: HeightSettings,
    course: Course,
    places: Vec<Place>,
    /// The greatest excess in the last layer's scan.
    highest_mm: Option<f64>,
}

impl HeightLearner {
    /// Enters a first layer, on a surface that is taken to be flat at `excess_mm`.
    pub fn new(settings: HeightSettings, course: Course, excess_mm: f64) -> Self {
        let places = vec![Place { excess_mm, ..Place::default() }; course.joined.len()];
        Self { settings, course, places, highest_mm: None }
    }

    /// Carries what was learned up to the next layer. A place with nothing beneath it is taken to be average.
    pub fn enter(&mut self, course: Course, beneath: &[Option<Beneath>]) {
        let [excess_mm, growth_mm] = self.means_mm();
        let scale = course.layer_mm / self.course.layer_mm;
        let carried = |at: usize| {
            let beneath = beneath.get(at).copied().flatten()?;
            let mut place = *self.places.get(beneath.place)?;
            if beneath.reversed {
                let own_mm = place.has_learned.then_some(place.growth_mm);
                place.growth_mm = place.reverse_growth_mm.unwrap_or(place.growth_mm);
                (place.has_learned, place.reverse_growth_mm) = (place.reverse_growth_mm.is_some(), own_mm);
            }
            Some(place)
        };
        let place = |at: usize| {
            let place = carried(at).unwrap_or(Place { excess_mm, growth_mm, ..Place::default() });
            let reverse_growth_mm = place.reverse_growth_mm.map(|mm| scale * mm);
            Place { growth_mm: scale * place.growth_mm, reverse_growth_mm, ..place }
        };
        self.places = (0..course.joined.len()).map(place).collect();
        self.course = course;
    }

    pub fn course(&self) -> &Course {
        &self.course
    }

    /// For each place, what a layer adds beyond the job's layer height at the job's own feed.
    pub fn growth_mm(&self) -> impl Iterator<Item = f64> + '_ {
        self.places.iter().map(|place| place.growth_mm)
    }

    fn means_mm(&self) -> [f64; 2] {
        [mean(self.places.iter().map(|place| place.excess_mm)), mean(self.growth_mm())]
    }

    /// For the layer that was entered, above one that was raised by `raised_mm`.
    pub fn plan(&self, raised_mm: f64) -> HeightPlan {
        let HeightSettings { correction, smooth_mm, lag_s, feed: [least, most], .. } = self.settings;
        let (layer_mm, [excess_mm, growth_mm]) = (self.course.layer_mm, self.means_mm());
        // Z keeps half a layer above a high place, and does not come down on a surface that nobody has seen.
        let wanted_raise_mm = excess_mm.max(self.highest_mm.map_or(raised_mm, |mm| mm - MOST_CUT * layer_mm));
        let raise_mm = self.allowed_mm(wanted_raise_mm, raised_mm);
        // The feed makes up for whatever part of the mean Z cannot follow.
        let level_mm = if wanted_raise_mm > excess_mm { raise_mm.min(excess_mm) } else { raise_mm };
        let followed_mm = self.allowed_mm(raise_mm + growth_mm, raise_mm) - raise_mm;
        let surplus_mm =
            |place: &Place| correction * (place.excess_mm - level_mm) + place.growth_mm - followed_mm;
        let bead: Vec<f64> = self.places.iter().map(|place| 1.0 - surplus_mm(place) / layer_mm).collect();
        let wanted = self.course.led(&self.course.smoothed(&bead, smooth_mm), lag_s);
        HeightPlan {
            feed: wanted.iter().map(|feed| feed.max(least).min(most)).collect(),
            raise_mm,
            wanted_raise_mm,
            limited: mean(wanted.iter().map(|feed| f64::from(u8::from(!(least..=most).contains(feed))))),
            clearance_mm: self.highest_mm.map(|highest_mm| layer_mm + raise_mm - highest_mm),
        }
    }

    fn allowed_mm(&self, wanted_mm: f64, from_mm: f64) -> f64 {
        let HeightSettings { raise_step_mm, raise_mm, .. } = self.settings;
        let lowest_mm = from_mm - raise_step_mm.min(MOST_CUT * self.course.layer_mm);
        wanted_mm.max(-raise_mm).min(raise_mm).max(lowest_mm).min(from_mm + raise_step_mm)
    }

    /// The layer has been laid with this feed at each distance, which need not be the planned one.
    pub fn laid(&mut self, feed: impl Fn(f64) -> f64) {
        let feed: Vec<f64> = self.course.distances_mm().map(feed).collect();
        for (place, bead) in self.places.iter_mut().zip(self.course.lagged(&feed, self.settings.lag_s)) {
            place.excess_mm += place.growth_mm + self.course.layer_mm * (bead - 1.0);
            place.age = place.age.map(|age| age.saturating_add(1));
        }
        self.highest_mm = None;
    }

    /// Takes pairs of distance and excess, in any order. A scan that is refused changes nothing.
    pub fn scanned(&mut self, readings: &[[f64; 2]]) -> Result<HeightScan, ScanError> {
        let (layer_mm, [expected_mm, _]) = (self.course.layer_mm, self.means_mm());
        let finite = || readings.iter().copied().filter(|reading| reading.iter().all(|mm| mm.is_finite()));
        let believed = finite().filter(|[_, mm]| (mm - expected_mm).abs() <= BELIEVED_LAYERS * layer_mm);
        let believed: Vec<[f64; 2]> = believed.collect();
        let is_misplaced = 2 * believed.len() < finite().count();
        let Profile { heights_mm, spikes } =
            Profile::new(&self.course, believed, 0.5 * self.settings.smooth_mm);
        let known = || heights_mm.iter().flatten().copied();
        let (seen, needed) =
            (known().count() as f64 / heights_mm.len().max(1) as f64, self.settings.least_seen);
        if seen < needed || seen == 0.0 {
            return Err(match is_misplaced {
                true => ScanError::Misplaced { off_mm: median(finite().map(|[_, mm]| mm - expected_mm)) },
                false => ScanError::Sparse { seen, needed },
            });
        }
        learn(&mut self.places, &heights_mm, &self.course, &self.settings);
        self.highest_mm = known().reduce(f64::max);
        let mean_mm = mean(known());
        let error_mm = mean(known().map(|mm| (mm - mean_mm).powi(2))).sqrt();
        Ok(HeightScan { excess_mm: heights_mm, mean_mm, error_mm, seen, spikes })
    }
}
