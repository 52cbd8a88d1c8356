//! `segment`: the sintered track in each frame of a file or a folder.

use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use layerloop_vision::{Image, Segmenter, Track, TrackError, WidthFilter};
use serde_json::{Value, json};

use super::frames::Frames;
use super::{Failure, Report, bad_input, failed};
use crate::loops::track::flat_field;
use crate::text::{json_line, printable};

#[derive(clap::Args)]
pub struct Segment {
    #[command(flatten)]
    frames: Frames,
    /// Which way the laser moves: 0 is right, and 90 is up the screen
    #[arg(long, value_name = "DEGREES", allow_negative_numbers = true)]
    scan_angle: f64,
    /// Do not also look for the track at minus the angle
    #[arg(long)]
    no_mirror: bool,
    /// Frames of lit, bare powder, which are averaged
    #[arg(long, value_name = "FRAMES")]
    flat: Option<PathBuf>,
    /// Frames taken with the lens capped, which are averaged
    #[arg(long, value_name = "FRAMES")]
    dark: Option<PathBuf>,
}

/// Prints each frame's line as it is ready, so that memory does not grow with the recording.
pub fn segment(args: &Segment, as_json: bool) -> Result<Report, Failure> {
    if !args.scan_angle.is_finite() {
        return Err(bad_input("--scan-angle must be a finite number of degrees"));
    }
    let flat_field = flat_field(args.flat.as_deref(), args.dark.as_deref()).map_err(bad_input)?;
    let segmenter = Segmenter { flat_field, try_mirrored: !args.no_mirror };
    let (mut filter, mut out) = (WidthFilter::default(), std::io::stdout().lock());
    let (mut frames, mut tracks, mut broken) = (0_u64, 0_u64, 0_u64);
    let mut stopped = None;
    let read = args.frames.each(&mut |shot| {
        let image = Image { width: shot.width, counts: &shot.counts };
        let track = match segmenter.segment(image, args.scan_angle) {
            Ok(track) => track,
            Err(error) => {
                let message = match (&error, args.flat.as_ref().or(args.dark.as_ref())) {
                    (TrackError::Misfit { .. }, Some(field)) => {
                        format!("{} does not fit {}: {error}", field.display(), shot.source)
                    }
                    _ => format!("{}: {error}", shot.source),
                };
                stopped = Some(Err(bad_input(message)));
                return false;
            }
        };
        let filtered_px = filter.step(track.as_ref().map(|track| track.width_px));
        let line = if as_json {
            json_line(&record(frames, &shot.source, track.as_ref(), filtered_px))
        } else {
            printable(&format!("{frames:>5}  {}  {}", shot.source, words(track.as_ref(), filtered_px)))
        };
        stopped = writeln!(out, "{line}").err().map(|error| match error.kind() {
            ErrorKind::BrokenPipe => Ok(Report::default()),
            _ => Err(failed(error)),
        });
        frames += 1;
        tracks += u64::from(track.is_some());
        broken += u64::from(track.is_some_and(|track| track.discontinuity));
        stopped.is_none()
    });
    read.map_err(bad_input)?;
    if let Some(outcome) = stopped {
        return outcome;
    }
    if frames == 0 {
        return Err(bad_input(format!("{} holds no frames", args.frames.path.display())));
    }
    let summary = format!("Frames: {frames}. With a track: {tracks}. With a discontinuity: {broken}.");
    Ok(Report::new(Value::Null, if as_json { String::new() } else { summary }))
}

fn record(frame: u64, source: &str, track: Option<&Track>, filtered_px: Option<f64>) -> Value {
    let rounded = |value: f64| (value * 1e4).round() / 1e4;
    let of = |pick: fn(&Track) -> f64| track.map(pick).map(rounded);
    json!({
        "frame": frame,
        "source": source,
        "width_px": of(|track| track.width_px),
        "discontinuity": track.is_some_and(|track| track.discontinuity),
        "filtered_width_px": filtered_px.map(rounded),
        "perimeter_ratio": of(|track| track.perimeter_ratio),
        "width_variance_px2": of(|track| track.width_variance_px2),
        "contrast": of(|track| track.contrast),
        "mirrored": track.is_some_and(|track| track.mirrored),
    })
}

fn words(track: Option<&Track>, filtered_px: Option<f64>) -> String {
    let Some((track, filtered_px)) = track.zip(filtered_px) else { return "no track".into() };
    let mut text = format!("width {:.1} px, filtered {filtered_px:.1} px", track.width_px);
    if track.perimeter_ratio.is_finite() {
        text += &format!(
            ", perimeter ratio {:.2}, variance {:.1} px²",
            track.perimeter_ratio, track.width_variance_px2
        );
    }
    let notes = [(track.discontinuity, ", DISCONTINUITY"), (track.mirrored, ", at the mirrored angle")];
    text.extend(notes.into_iter().filter_map(|(holds, note)| holds.then_some(note)));
    text
}
