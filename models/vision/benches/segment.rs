//! Tracks in the twin's frames: accuracy beside a global threshold, and time beside OpenCV's graph segmentation.

use std::error::Error;
use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Instant;

use layerloop_twins::sintering::{HEIGHT, Powder, Sinterer, WIDTH};
use layerloop_vision::{Image, Segmenter, threshold_width_px};

const SCENES: u64 = 1000;
const PEER_FRAMES: usize = 40;

fn quantile(values: &[f64], share: f64) -> f64 {
    layerloop_stats::quantile(&mut values.to_vec(), share).unwrap_or(f64::NAN)
}

fn opencv_ms(python: &std::ffi::OsStr, frames: &[u8]) -> Result<f64, Box<dyn Error>> {
    let mut peer = Command::new(python)
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/peers/graph_segmentation.py"))
        .args([WIDTH, HEIGHT].map(|side| side.to_string()))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    peer.stdin.take().ok_or("no pipe")?.write_all(frames)?;
    Ok(String::from_utf8(peer.wait_with_output()?.stdout)?.trim().parse()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let seed = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(101);
    let (mut times_ms, mut for_peer) = ([Vec::new(), Vec::new()], Vec::new());
    for powder in [Powder::Light, Powder::Dark] {
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        // Broken, whole and bare: how many were flagged, of how many.
        let mut flagged = [[0; 2]; 3];
        for scene in
            (0..SCENES).map(|number| Sinterer::scene(seed, number)).filter(|scene| scene.powder == powder)
        {
            let counts = scene.render(0, 8);
            let (image, angle_deg) = (Image { width: WIDTH, counts: &counts }, scene.angle_deg.into());
            let mut track = None;
            for (try_mirrored, times_ms) in [false, true].into_iter().zip(&mut times_ms) {
                let start = Instant::now();
                track = Segmenter { flat_field: None, try_mirrored }.segment(image, angle_deg)?;
                times_ms.push(start.elapsed().as_secs_f64() * 1e3);
            }
            let (class, flag) = match scene.width_px {
                None => (2, track.is_some()),
                Some(_) => (
                    usize::from(scene.gap_px.is_none()),
                    track.as_ref().is_some_and(|track| track.discontinuity),
                ),
            };
            flagged[class] = [flagged[class][0] + u32::from(flag), flagged[class][1] + 1];
            if let Some(truth_px) = scene.width_px.map(f64::from) {
                let error = |width_px: f64| 100.0 * (width_px / truth_px - 1.0).abs();
                ours.push(error(track.map_or(0.0, |track| track.width_px)));
                theirs.push(error(threshold_width_px(image, angle_deg)?));
            }
            if for_peer.len() < PEER_FRAMES * WIDTH * HEIGHT {
                for_peer.extend(counts.iter().map(|count| *count as u8));
            }
        }
        let missed = ours.iter().filter(|error| **error == 100.0).count();
        let [found, false_gaps, false_tracks] = flagged.map(|[some, all]| format!("{some}/{all}"));
        println!(
            "{powder:?} powder, simulated: width error {:.1} % (median), {:.1} % (90th percentile); threshold {:.0} % \
             (median)\n  tracks missed {missed}/{}, gaps found {found}, false gaps {false_gaps}, false tracks {false_tracks}",
            quantile(&ours, 0.5),
            quantile(&ours, 0.9),
            quantile(&theirs, 0.5),
            ours.len()
        );
    }
    let [one_ms, both_ms] = times_ms.map(|times_ms| quantile(&times_ms, 0.5));
    match std::env::var_os("LAYERLOOP_PYTHON").map(|python| opencv_ms(&python, &for_peer)).transpose()? {
        Some(ms) => println!(
            "Segment a 320 × 240 track, without and with the mirrored angle | {one_ms:.1} and {both_ms:.1} ms | \
             OpenCV's graph segmentation | {ms:.0} ms: {:.1} and {:.1} times as slow",
            ms / one_ms,
            ms / both_ms
        ),
        None => {
            println!("{one_ms:.2} ms a frame. SKIPPED: the comparison with OpenCV needs LAYERLOOP_PYTHON")
        }
    }
    Ok(())
}
