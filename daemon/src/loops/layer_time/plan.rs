//! From the forecast to a decision, in the operator's words.

use layerloop_api::{Basis, Mode, Priority, Reading};
use layerloop_cooling::{Forecast, Miss, Outcome, Start};

use super::Settings;
use super::trust::Fault;
use super::watched::Watched;
use crate::loops::{Condition, LayerPlan, LayerProgress};

pub const WINDOW_MISSED: &str = "window_missed";
/// A layer that takes this share of the longest time allowed was cut short by that limit.
const AT_LIMIT: f64 = 0.97;

pub struct Planned {
    pub start: Start,
    /// From the start to the landing on each position.
    pub lands_after_s: Vec<Option<f64>>,
    /// From first bead to first bead.
    pub layer_time_s: f64,
    /// The best layer time if every position were covered at the same age.
    pub best_age_s: f64,
}

impl Planned {
    /// `covered_s` is from the next layer's start to its landing on each position.
    pub fn new(top: &Watched, forecast: &Forecast, covered_s: Vec<Option<f64>>) -> Option<Self> {
        let next = top.progress.next.as_ref()?;
        let zero_s = top.zero_s(next);
        let equal_ages: Vec<_> = top.laid_s.iter().map(|laid_s| Some(laid_s - zero_s)).collect();
        let best = forecast.plan(zero_s, zero_s, &equal_ages)?;
        let best_age_s = best.start_s - zero_s;
        let lands_after_s = match top.will_be_covered() && !next.layer.continuous {
            true => covered_s,
            false => equal_ages,
        };
        let start = match next.layer.continuous {
            true => best,
            false => forecast.plan(zero_s, next.earliest_start_s, &lands_after_s)?,
        };
        Some(Self { layer_time_s: start.start_s - zero_s, start, lands_after_s, best_age_s })
    }
}

/// None on the last layer.
pub fn decide(
    top: &Watched,
    planned: Option<&Planned>,
    fault: Option<(usize, Fault)>,
    settings: &Settings,
) -> Option<LayerPlan> {
    let next = top.progress.next.as_ref()?;
    let best_age_s = planned.filter(|_| fault.is_none()).map(|planned| planned.best_age_s);
    let plan = |start_s, basis, reason| {
        Some(LayerPlan { layer: next.layer.number, start_s, best_age_s, basis, reason })
    };
    if !top.will_be_covered() && next.layer.z_mm < top.progress.layer.z_mm {
        return plan(
            Some(next.earliest_start_s),
            Basis::Planned,
            "the next layer begins another object".into(),
        );
    }
    if let Some((slot, fault)) = fault {
        return plan(
            None,
            Basis::Fallback,
            format!("camera {} {}", settings.cameras[slot].name, fault.summary()),
        );
    }
    // An unsure plan is still better than a fallback time that would come even sooner. A spiral must be
    // given some speed now, and can be given another in a moment.
    let usable = |planned: &&Planned| {
        planned.start.sure
            || next.layer.continuous
            || planned.layer_time_s > settings.pacing.fallback_layer_time_s
    };
    let Some(Planned { start, .. }) = planned.filter(usable) else {
        return plan(None, Basis::Fallback, "still learning how this part cools".into());
    };
    let Outcome { mean_c, rms_error_k, misses } = &start.outcome;
    match describe(misses, top, settings) {
        _ if !start.sure => {
            plan(Some(start.start_s), Basis::Planned, "a first estimate; still learning".into())
        }
        None => {
            let reason =
                format!("the surface will be at {mean_c:.0} °C, {rms_error_k:.1} K RMS from its best");
            plan(Some(start.start_s), Basis::Planned, reason)
        }
        Some(misses) => {
            plan(Some(start.start_s), Basis::LeastBad, format!("no time meets the window: {misses}"))
        }
    }
}

/// The alarm for a layer that is starting, if it lands on positions outside the window.
pub fn missed(
    top: &Watched,
    forecast: &Forecast,
    starting: &LayerProgress,
    settings: &Settings,
) -> Option<Condition> {
    let covered_s: Vec<_> = top.covered_s(&starting.schedule).collect();
    let misses = forecast.outcome(0.0, &covered_s)?.misses;
    let worst = misses.first()?;
    let layer_time_s = starting.schedule.real_s(starting.layer.beads_s[0]) - top.began_s();
    let check = match (worst.too_hot, misses.iter().all(|miss| miss.too_hot == worst.too_hot)) {
        (_, false) => {
            "Look for sagging and poor bonding. The layer cools too unevenly for any one layer time"
        }
        (true, _) if settings.mode == Mode::Advise => {
            "Look for sagging there. Wait longer between layers, or set mode = \"control\""
        }
        (true, _) if starting.layer.continuous => {
            "Look for sagging there. Allow a lower speed, or cool the part"
        }
        (true, _) if layer_time_s >= AT_LIMIT * settings.target.max_layer_time_s => {
            "Look for sagging there. Allow a longer max_layer_time_s, or cool the part"
        }
        (true, _) => "Look for sagging there. Cool that stretch, or check that the camera sees it clearly",
        (false, _) => {
            "Look for poor bonding there. Lay the layer faster, avoid pauses, or keep the part warmer"
        }
    };
    Some(Condition {
        code: WINDOW_MISSED,
        device: None,
        priority: Priority::High,
        message: format!(
            "Layer {} lands outside the window: {}",
            starting.layer.number,
            describe(&misses, top, settings)?
        ),
        action: "The build goes on".into(),
        check: check.into(),
        reading: Some(Reading { name: "landing_c".into(), value: worst.celsius }),
        since_s: None,
    })
}

/// A position misses if its forecast is outside the window. If none is, it names those too near the edge.
fn describe(misses: &[Miss], top: &Watched, settings: &Settings) -> Option<String> {
    let [low_c, high_c] = settings.target.window_c;
    let outside = || misses.iter().filter(|miss| !(low_c..=high_c).contains(&miss.celsius));
    let (worst, count, is, miss) = match outside().next() {
        Some(worst) => (worst, outside().count(), "is", "miss"),
        None => (misses.first()?, misses.len(), "is perhaps", "may miss"),
    };
    let (celsius, how) = (worst.celsius, if worst.too_hot { "hot" } else { "cold" });
    let [x, y, _] = top.positions[worst.position].mm;
    let total = top.positions.len();
    Some(format!("{celsius:.0} °C at X{x:.0} Y{y:.0} {is} too {how} ({count} of {total} positions {miss})"))
}
