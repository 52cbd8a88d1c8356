//! The sintering demo: the daemon watches the twin's first scenes, and both methods are scored on many.

use std::path::Path;

use layerloop_clock::Clock;
use layerloop_stats::median;
use layerloop_twins::rig::{Rig, Wire};
use layerloop_twins::sintering::{Powder, Sinterer, WIDTH};
use layerloop_vision::{Image, Segmenter, TrackError, threshold_width_px};
use serde_json::json;

use super::{Scenario, Stage};
use crate::cli::{Failure, Report, failed};
use crate::simulation::write_machine;
use crate::text::columns;

const LOOP: &str =
    "[loops.track]\nkind = \"track\"\ncamera = \"coaxial\"\nscan_angle = \"io.scan_angle_deg\"\n";
const WATCHED: u64 = 15;
const SCORED: u64 = 200;

pub fn stage(scenario: &Scenario, folder: &Path, clock: Clock) -> Result<Stage, Failure> {
    let seed = scenario.seed;
    let rig = Rig::serve(Sinterer::new(seed), folder, clock, Wire::Iio).map_err(failed)?;
    let sections = format!("{}\n{LOOP}", rig.devices());
    Ok(Stage {
        machine_file: write_machine(folder, "simulated-sinterer", &sections, clock.rate()).map_err(failed)?,
        is_over: Box::new(move || rig.with(|machine| machine.scenes_shown() >= WATCHED)),
        outcome: Box::new(move || compare(seed).map_err(failed)),
    })
}

fn compare(seed: u64) -> Result<Report, TrackError> {
    let mut errors = Vec::new();
    // Broken, whole and bare: how many were flagged, of how many.
    let mut flagged = [[0_u32; 2]; 3];
    for scene in (0..SCORED).map(|number| Sinterer::scene(seed, number)) {
        let counts = scene.render(0, 16);
        let (image, angle_deg) = (Image { width: WIDTH, counts: &counts }, scene.angle_deg.into());
        let track = Segmenter::default().segment(image, angle_deg)?;
        let (mut class, mut flag) = (2, track.is_some());
        if let Some(truth_px) = scene.width_px.map(f64::from) {
            class = usize::from(scene.gap_px.is_none());
            flag = track.as_ref().is_some_and(|track| track.discontinuity);
            let widths_px =
                [track.map_or(0.0, |track| track.width_px), threshold_width_px(image, angle_deg)?];
            errors.push((scene.powder, widths_px.map(|width_px| 100.0 * (width_px / truth_px - 1.0).abs())));
        }
        flagged[class] = [flagged[class][0] + u32::from(flag), flagged[class][1] + 1];
    }
    let [theirs, ours] = [1, 0].map(|method| {
        [Some(Powder::Light), Some(Powder::Dark), None].map(|wanted| {
            let chosen = errors.iter().filter(|(powder, _)| wanted.is_none_or(|wanted| wanted == *powder));
            median(chosen.map(|(_, errors)| errors[method])).unwrap_or(f64::NAN)
        })
    });
    let cells = |(name, errors): (&str, [f64; 3])| {
        [name.into()].into_iter().chain(errors.map(|error| format!("{error:.1} %"))).collect()
    };
    let rows = [("global threshold", theirs), ("layerloop", ours)].into_iter().map(cells);
    let [found, false_gaps, false_tracks] = flagged.map(|[some, all]| format!("{some} of {all}"));
    let text = format!(
        "Simulated sintered tracks, seed {seed}\n{}\n\
         Gaps found: {found}. False gaps: {false_gaps}. Tracks seen in bare powder: {false_tracks}.\n\
         Scored outside the daemon, on a frame from each of the twin's first {SCORED} scenes.",
        columns(&["median width error", "light powder", "dark powder", "both"], rows).join("\n")
    );
    let [found, false_gaps, false_tracks] = flagged.map(|[some, all]| f64::from(some) / f64::from(all));
    let json = json!({
        "metric": "median_width_error_percent",
        "result": ours[2],
        "baseline": theirs[2],
        "lower_is_better": true,
        "light_powder": { "result": ours[0], "baseline": theirs[0] },
        "dark_powder": { "result": ours[1], "baseline": theirs[1] },
        "gap_recall": found,
        "false_gap_rate": false_gaps,
        "false_track_rate": false_tracks,
    });
    Ok(Report::new(json, text))
}
