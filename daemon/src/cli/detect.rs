//! `detect`: each frame's scores against a baseline.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use layerloop_anomaly::{Detector, Model, Score};
use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use serde_json::{Value, json};

use super::baseline::require_runtime;
use super::frames::{Frames, picture};
use super::{Failure, Report, bad_input, failed, warn};
use crate::text::{json_line, one_line};

#[derive(clap::Args)]
pub struct Detect {
    #[command(flatten)]
    frames: Frames,
    /// From `layerloop baseline`
    #[arg(long, value_name = "MODEL")]
    model: PathBuf,
}

pub fn detect(args: &Detect, as_json: bool) -> Result<Report, Failure> {
    let in_model = |why: String| bad_input(format!("{}: {why}", args.model.display()));
    let bytes = read_bytes(&args.model, LARGEST_WHOLE_BYTES).map_err(|error| in_model(error.to_string()))?;
    let model = Model::from_bytes(&bytes).map_err(in_model)?;
    require_runtime()?;
    let mut detector = Detector::new(&model).map_err(in_model)?;
    let mut out = BufWriter::new(std::io::stdout().lock());
    let (mut frame, mut flagged, mut dark, mut trouble) = (0, 0, 0, None);
    let mut size_px = Some(model.view().size_px);
    let read = args.frames.each(&mut |shot| {
        if let Some([width, height]) = size_px.take_if(|size_px| *size_px != [shot.width, shot.height]) {
            warn(&format!(
                "frame {frame} is {} x {}, and the baseline's were {width} x {height}. Another camera or lens \
                 needs a baseline of its own",
                shot.width, shot.height
            ));
        }
        let scored = detector.score(&picture(&shot)).map_err(|why| trouble = Some(format!("frame {frame}: {why}")));
        let Ok(Score { t2, s2, anomaly, laser_off, area_px, area_anomaly }) = scored else { return false };
        let line = if as_json {
            json_line(&json!({
                "frame": frame,
                "file": shot.source,
                "t2": t2,
                "s2": s2,
                "anomaly": anomaly,
                "laser_off": laser_off,
                "area_px": area_px,
                "area_anomaly": area_anomaly,
            }))
        } else {
            let verdict = [(anomaly, "ANOMALY"), (laser_off, "laser off")].into_iter().find(|it| it.0).map_or("", |it| it.1);
            format!("{frame:>7}  T² {t2:>8.1}  S² {s2:>7.2}  {verdict:9}  {}", one_line(&shot.source))
        };
        (frame, flagged, dark) = (frame + 1, flagged + u32::from(anomaly), dark + u32::from(laser_off));
        // A reader that has left, as `head` does, ends the work.
        writeln!(out, "{line}").is_ok()
    });
    let unwritten = out.flush().err().filter(|error| error.kind() != std::io::ErrorKind::BrokenPipe);
    read.map_err(bad_input)?;
    trouble.or(unwritten.map(|error| error.to_string())).map_or(Ok(()), |why| Err(failed(why)))?;
    let limits = model.limits();
    let text = format!(
        "{flagged} of {frame} frames are anomalies, and {dark} have the laser off. The limits are T² {:.1} and S² {:.2}.",
        limits.t2, limits.s2
    );
    Ok(Report::new(Value::Null, if as_json { String::new() } else { text }))
}
