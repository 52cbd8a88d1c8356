//! What can be wrong with a scan or a plan, in an alarm's words.

use layerloop_control::{HeightPlan, HeightSettings};

use crate::loops::Condition;

pub const SCAN_MISSING: &str = "scan_missing";
pub const SCANS_LOST: &str = "scans_lost";
pub const Z_AT_LIMIT: &str = "z_at_limit";
pub const FEED_AT_LIMIT: &str = "feed_at_limit";
pub const PART_TOO_HIGH: &str = "part_too_high";
pub const ALL: [&str; 5] = [SCAN_MISSING, SCANS_LOST, Z_AT_LIMIT, FEED_AT_LIMIT, PART_TOO_HIGH];
/// The share of the path on which the feed may be at a limit without an alarm.
pub const MOST_LIMITED: f64 = 0.25;
const CHECK_SCAN: &str = "Check the scanner or sensor, and the settings that say where it looks";

fn condition(code: &'static str, message: String, action: &str, check: &str) -> Condition {
    Condition { code, message, action: action.into(), check: check.into(), ..Condition::default() }
}

pub fn scan_missing(layer: u32, why: &str) -> Condition {
    let action = "Goes on with the feed that it has learned, and does not lower Z";
    condition(SCAN_MISSING, format!("Layer {layer} has no usable scan: {why}"), action, CHECK_SCAN)
}

pub fn scans_lost(layers: u32) -> Condition {
    let check = format!("{CHECK_SCAN}. Look at the part's height before you resume");
    condition(
        SCANS_LOST,
        format!("The part's height is unknown: layers in a row without a scan: {layers}"),
        "",
        &check,
    )
}

pub fn z_at_limit(layer: u32, plan: &HeightPlan, law: &HeightSettings) -> Option<Condition> {
    let message = format!(
        "Layer {layer} should be {:+.2} mm from the job's Z, and raise_mm allows {} mm",
        plan.wanted_raise_mm, law.raise_mm
    );
    let action = "Keeps Z at its limit, and makes up the height with the feed";
    let check = "Check the job's layer height against the real one, and the wire's diameter";
    let is_used_up = law.raise_mm > 0.0 && plan.raise_mm.abs() >= law.raise_mm;
    is_used_up.then(|| condition(Z_AT_LIMIT, message, action, check))
}

pub fn feed_at_limit(layer: u32, plan: &HeightPlan) -> Option<Condition> {
    let message = format!("The feed is at a limit on {:.0} % of layer {layer}", 100.0 * plan.limited);
    let check = "Look at the part and the wire feeder, and check the `feed` setting";
    (plan.limited > MOST_LIMITED)
        .then(|| condition(FEED_AT_LIMIT, message, "Corrects what the limits allow", check))
}

pub fn part_too_high(layer: u32, plan: &HeightPlan) -> Option<Condition> {
    let over_mm = -plan.clearance_mm.filter(|mm| *mm < 0.0)?;
    let message =
        format!("The part stands {over_mm:.2} mm above the Z of layer {layer}, so the wire would strike it");
    let check = "Look for a lump, or a reflection in the scan. Grind a lump down before you resume";
    Some(condition(PART_TOO_HIGH, message, "", check))
}
