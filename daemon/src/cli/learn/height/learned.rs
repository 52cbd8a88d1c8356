//! Goes through the profiles as the loop would have, layer by layer.

use std::sync::Arc;

use layerloop_control::{HeightPlan, HeightSettings};
use layerloop_toolpath::{Layer, Reshape};
use serde_json::json;

use super::{Height, Rules};
use crate::cli::{Failure, Report, bad_input};
use crate::loops::layer_height::{Reading, Stack, Story, WITHIN_MM, faults, require_whole};
use crate::text::columns;

/// All that the profiles have taught.
pub struct Learned {
    pub stack: Stack,
    pub plan: HeightPlan,
    pub story: Story,
    /// From the first profile's layer to the next one.
    pub reshapes: Vec<Arc<Reshape>>,
    scans: Vec<serde_json::Value>,
}

impl Learned {
    /// `layers` has one more than `scans`.
    pub fn new(
        args: &Height,
        scans: &[Vec<Reading>],
        layers: &[Arc<Layer>],
        rules: &Rules,
    ) -> Result<Self, Failure> {
        let mut stack =
            Stack::new(rules.law, rules.within_mm.unwrap_or(WITHIN_MM), layers[0].clone(), 0.0, &layers[1]);
        let (mut story, mut reshape, mut plan) =
            (Story::default(), Arc::<Reshape>::default(), stack.learner.plan(0.0));
        let (mut reshapes, mut told, mut below_mm) = (vec![reshape.clone()], Vec::new(), f64::NEG_INFINITY);
        for (count, ((readings, path), next)) in (1..).zip(scans.iter().zip(&args.profiles).zip(&layers[1..]))
        {
            let layer = stack.ground.layer.number;
            stack.laid(&reshape);
            require_whole(readings, &stack.ground, path).map_err(bad_input)?;
            let unfit =
                |error| bad_input(format!("{}: is no scan of layer {layer}: {error}", path.display()));
            let scan = stack.scanned(readings).map_err(unfit)?;
            let mean_mm = stack.ground.layer.z_mm + scan.mean_mm;
            if mean_mm <= std::mem::replace(&mut below_mm, mean_mm) {
                let problem = "is no higher than the profile before it: give them in order, lowest first";
                return Err(bad_input(format!("{}: {problem}", path.display())));
            }
            told.push(json!({
                "layer": layer,
                "error_mm": scan.error_mm,
                "mean_mm": mean_mm,
                "seen_percent": 100.0 * scan.seen,
                "spikes": scan.spikes,
            }));
            story.scanned(&stack, Some(scan));
            let apart =
                || args.in_job(format!("layer {} begins another object: use --first-layer", next.number));
            stack = stack.enter(next.clone()).ok_or_else(apart)?;
            if count >= args.uncorrected.min(scans.len() as u32) {
                plan = stack.learner.plan(reshape.raise_mm);
                reshape = Arc::new(stack.reshape(&plan));
                story.planned(&stack, plan.clone());
            }
            reshapes.push(reshape.clone());
        }
        Ok(Self { stack, plan, story, reshapes, scans: told })
    }

    pub fn report(&self, law: &HeightSettings) -> Report {
        let (plan, next, course) = (&self.plan, &self.stack.ground.layer, self.stack.learner.course());
        let raised_mm = self.reshapes.iter().nth_back(1).map_or(0.0, |below| below.raise_mm);
        let (z_mm, step_mm) = (next.z_mm + plan.raise_mm, course.layer_mm + plan.raise_mm - raised_mm);
        let faults = [faults::z_at_limit(next.number, plan, law), faults::feed_at_limit(next.number, plan)];
        let warnings: Vec<String> = faults.into_iter().flatten().map(|fault| fault.message).collect();
        let shown = [
            ("layer", 0, ""),
            ("mean_mm", 3, " mm"),
            ("error_mm", 3, " mm"),
            ("seen_percent", 0, " %"),
            ("spikes", 0, ""),
        ];
        let row = |scan: &serde_json::Value| {
            shown
                .map(|(key, digits, unit)| {
                    format!("{:.digits$}{unit}", scan[key].as_f64().unwrap_or_default())
                })
                .into()
        };
        let mut lines =
            columns(&["layer", "mean height", "error, RMS", "seen", "spikes"], self.scans.iter().map(row));
        let [least, most] = plan.feed_range().map(|feed| 100.0 * feed);
        lines.push(format!(
            "Layer {}: Z {z_mm:.3} mm, a step of {step_mm:.3} mm, {:+.3} mm from the job's. Feed {least:.0} to {most:.0} %.",
            next.number, plan.raise_mm
        ));
        lines.extend(warnings.iter().map(|warning| format!("{warning}.")));
        let json = json!({
            "layer": next.number,
            "z_mm": z_mm,
            "z_step_mm": step_mm,
            "raise_mm": plan.raise_mm,
            "distance_mm": course.distances_mm().collect::<Vec<_>>(),
            "feed": plan.feed,
            "scans": self.scans,
            "warnings": warnings,
        });
        Report::new(json, lines.join("\n"))
    }
}
