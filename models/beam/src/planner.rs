//! Plans a part layer by layer, and each layer region by region.

use std::collections::HashMap;

use crate::exposure::{Exposed, Patch, Stop};
use crate::field::Bound;
use crate::layer::{Layer, Window};
use crate::optics::Optics;
use crate::regions::regions;
use crate::spots::{KeepGoing, Planned};
use crate::tracker::Moves;
use crate::{Check, Mask, Refusal, Settings, Spot};

/// In the time that a face takes to even out: the longest exposure of a mask that counts as molten at once, and that
/// of a region where `steps` is left out. Longer ones spend most of their power on the plate.
const LONGEST_AT_ONCE: f64 = 8.0;
const USUAL_REGION: f64 = 1.5;
/// Spots need about this much longer than an ideal field.
const SPOTS_NEED: f64 = 1.4;
/// A mask that spans more is split, however little of it melts.
const WIDEST_AT_ONCE: usize = 128;
const WIDEST_REGION: usize = 48;
const MOST_REMEMBERED_STOPS: usize = 4_000_000;

pub struct LayerPlan {
    pub spots: Vec<Spot>,
    pub regions: usize,
    /// Of the regions.
    pub reused: usize,
    pub outcome: PlanOutcome,
    pub check: Check,
}

/// The spots keep the bounds in both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlanOutcome {
    Solved,
    /// A field missed its tolerance.
    Inaccurate,
}

impl PlanOutcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Inaccurate => "inaccurate",
        }
    }
}

struct Remembered {
    /// Of the melted voxels.
    start_k: Vec<f32>,
    stops: Vec<Stop>,
    solved: bool,
}

pub struct Planner {
    /// Split a layer that `steps` is too short for, even if a longer exposure could melt it at once.
    pub always_split: bool,
    settings: Settings,
    optics: Optics,
    moves: Moves,
    layer: Layer,
    memory: Memory,
}

#[derive(Default)]
struct Memory {
    /// By what melts, and what may.
    plans: HashMap<[Mask; 2], Remembered>,
    stops: usize,
    stretch: f64,
}

/// How long an exposure lasts.
#[derive(Clone, Copy)]
enum Length {
    Exactly(usize),
    ShortestUpTo(usize),
}

impl Planner {
    pub fn new(settings: &Settings, size: [usize; 2]) -> Result<Self, Refusal> {
        settings.validate(size).map_err(Refusal::BadInput)?;
        let (optics, layer) = (Optics::new(settings), Layer::new(settings, size));
        let memory = Memory { stretch: 1.15, ..Memory::default() };
        Ok(Self {
            always_split: false,
            settings: *settings,
            moves: Moves::new(&optics),
            optics,
            layer,
            memory,
        })
    }

    /// `surface_k` takes the place of `start_k` and of any heat left by the layers below. `progress` is told the
    /// regions done and their total, and stops the work by answering false.
    pub fn plan_layer(
        &mut self,
        mask: &Mask,
        surface_k: Option<f64>,
        progress: &(dyn Fn(usize, usize) -> bool + Sync),
    ) -> Result<LayerPlan, Refusal> {
        let (settings, size) = (
            Settings { start_k: surface_k.unwrap_or(self.settings.start_k), ..self.settings },
            [mask.width, mask.height],
        );
        settings.validate(size).map_err(Refusal::BadInput)?;
        if size != [self.layer.mask.width, self.layer.mask.height] {
            return Err(Refusal::BadInput("the masks of one part must all have the same size".into()));
        }
        let around = Window { corner: [0, 0], size }.tightened(mask);
        let around =
            around.ok_or_else(|| Refusal::BadInput("the mask is empty: nothing in it is white".into()))?;
        self.layer.spread(&settings, mask, surface_k.is_some());
        let mut plan = LayerPlan {
            spots: Vec::new(),
            regions: 0,
            reused: 0,
            outcome: PlanOutcome::Solved,
            check: Check::new(mask),
        };

        let longest = settings.steps_in(LONGEST_AT_ONCE).max(settings.steps.unwrap_or(1));
        let fewest = (around.size[0].max(around.size[1]) <= WIDEST_AT_ONCE)
            .then(|| {
                self.layer
                    .patch(&settings, &self.optics, around, settings.margin(longest))
                    .1
                    .fewest_steps(longest)
            })
            .flatten();
        if let Some(fewest) = fewest {
            let length =
                settings.steps.map_or(Length::ShortestUpTo(longest.min(3 * fewest + 3)), Length::Exactly);
            match self.expose(&settings, around, length, &mut plan, &|| progress(0, 1)) {
                Err(refusal)
                    if refusal.bound() == Some(Bound::Liquidus)
                        && (self.always_split || settings.steps.is_none()) => {}
                Err(Refusal::Infeasible { bound, by_k, .. }) => {
                    return Err(Refusal::Infeasible { bound, by_k, least_steps: Some(fewest) });
                }
                done => return done.and_then(|()| self.close(&settings, plan)),
            }
        }

        let most = settings.steps.unwrap_or(settings.steps_in(USUAL_REGION));
        let mut waiting = regions(mask, around, self.side(&settings, most));
        waiting.reverse();
        while let Some(region) = waiting.pop() {
            let (done, total) = (plan.regions, plan.regions + waiting.len() + 1);
            match (
                self.expose(&settings, region, Length::ShortestUpTo(most), &mut plan, &|| {
                    progress(done, total)
                }),
                region.halves(),
            ) {
                (Err(refusal), Some(halves)) if refusal.bound().is_some() => {
                    waiting.extend(halves.into_iter().filter_map(|half| half.tightened(mask)))
                }
                (done, _) => done?,
            }
        }
        self.close(&settings, plan)
    }

    /// Carries the heat of a layer that was planned before.
    pub fn pass_layer(&mut self, mask: &Mask, spots: &[Spot]) {
        if [mask.width, mask.height] != [self.layer.mask.width, self.layer.mask.height] {
            return;
        }
        let (settings, mut owed_s) = (&self.settings, 0.0);
        self.layer.spread(settings, mask, false);
        let every_s = 0.1 / settings.exchange_per_s(settings.material.conductivity_w_m_k);
        for spot in spots {
            let dwell_s = 1e-6 * f64::from(spot.dwell_us);
            self.layer
                .heat(mask.place_of(spot, settings.voxel_um), (dwell_s * settings.heating_k_s()) as f32);
            owed_s += dwell_s;
            if owed_s >= every_s {
                self.layer.cool(std::mem::take(&mut owed_s));
            }
        }
    }

    /// Of the largest square that spots can melt in so many steps.
    fn side(&self, settings: &Settings, steps: usize) -> usize {
        let fits = |side: &usize| {
            let whole = side + 2 * settings.margin(steps);
            let mut plate = Layer::new(settings, [whole; 2]);
            plate.mask = Mask::from_fn(whole, whole, |_, _| true);
            let square = Window { corner: [settings.margin(steps); 2], size: [*side; 2] };
            let (_, patch) = plate.patch(settings, &self.optics, square, whole);
            patch.fewest_steps((steps as f64 / SPOTS_NEED) as usize).is_some()
        };
        (1..=WIDEST_REGION).collect::<Vec<_>>().partition_point(fits).max(1)
    }

    fn expose(
        &mut self,
        settings: &Settings,
        region: Window,
        length: Length,
        plan: &mut LayerPlan,
        keep_going: KeepGoing,
    ) -> Result<(), Refusal> {
        if !keep_going() {
            return Err(Refusal::OutOfTime);
        }
        let (Length::Exactly(steps) | Length::ShortestUpTo(steps)) = length;
        let (window, patch) = self.layer.patch(settings, &self.optics, region, settings.margin(steps));
        let recalled = self.memory.recall(&patch);
        plan.reused += usize::from(recalled.is_some());
        let Planned { stops, exposed, solved } = match recalled {
            Some(planned) => planned,
            None => {
                let planned = match length {
                    Length::Exactly(steps) => patch.plan(&self.moves, steps, keep_going),
                    Length::ShortestUpTo(most) => {
                        patch.plan_shortest(&self.moves, most, &mut self.memory.stretch, keep_going)
                    }
                };
                planned.inspect(|planned| self.memory.keep(&patch, planned))?
            }
        };
        self.layer.expose(window, &patch, &exposed);
        plan.take(&self.layer.mask, window, &patch, &stops, &exposed);
        plan.outcome = if solved { plan.outcome } else { PlanOutcome::Inaccurate };
        Ok(())
    }

    /// Each exposure has kept the solidus on its own patch. This adds the heat of all the others.
    fn close(&self, settings: &Settings, mut plan: LayerPlan) -> Result<LayerPlan, Refusal> {
        plan.check.hottest_elsewhere_k = settings.start_k + f64::from(self.layer.hottest_elsewhere_k);
        match plan.check.hottest_elsewhere_k - settings.material.solidus_k {
            by_k if by_k > 0.0 => Err(Refusal::Inaccurate { bound: Bound::Solidus, by_k: by_k as f32 }),
            _ => Ok(plan),
        }
    }
}

impl LayerPlan {
    fn take(&mut self, mask: &Mask, window: Window, patch: &Patch, stops: &[Stop], exposed: &Exposed) {
        let first = self.spots.len();
        let spot = |([x, y], dwell_us): &Stop| {
            let place = [x + window.corner[0] as f64, y + window.corner[1] as f64];
            mask.spot_at(place, patch.settings.voxel_um, *dwell_us)
        };
        self.spots.extend(stops.iter().map(spot));
        self.regions += 1;
        self.check.add(mask, window, patch, exposed, &self.spots[first..]);
    }
}

impl Memory {
    fn start_k(patch: &Patch) -> Vec<f32> {
        let start_k =
            |[x, y]: [usize; 2]| patch.settings.start_k as f32 + patch.start[patch.body.index([x, y, 0])];
        patch.melt.voxels().map(start_k).collect()
    }

    fn recall(&self, patch: &Patch) -> Option<Planned> {
        let known = self.plans.get(&[patch.melt.clone(), patch.free.clone()])?;
        let mut pairs = known.start_k.iter().zip(Self::start_k(patch));
        let close = pairs.all(|(then_k, now_k)| f64::from((then_k - now_k).abs()) <= patch.settings.reuse_k);
        let exposed =
            close.then(|| patch.simulate(&known.stops)).filter(|exposed| patch.miss(exposed).1 <= 0.0)?;
        Some(Planned { stops: known.stops.clone(), exposed, solved: known.solved })
    }

    fn keep(&mut self, patch: &Patch, planned: &Planned) {
        self.stops += planned.stops.len();
        if self.stops > MOST_REMEMBERED_STOPS {
            (self.plans, self.stops) = Default::default();
        }
        let known = Remembered {
            start_k: Self::start_k(patch),
            stops: planned.stops.clone(),
            solved: planned.solved,
        };
        self.plans.insert([patch.melt.clone(), patch.free.clone()], known);
    }
}
