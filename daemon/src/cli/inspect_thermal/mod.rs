//! `inspect` for pictures and recordings: their frames, and one frame's temperatures.

mod find;
mod packed;

use std::path::{Path, PathBuf};

use layerloop_thermal::{Calibration, Scene, SceneChanges, Shot, ZERO_CELSIUS_K};
use serde_json::json;

use self::find::{Found, find};
use super::frames::Raw;
use super::{Failure, Report, bad_input, failed, writing};
use crate::figures::{Picture, Scale};

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Thermal files", allow_negative_numbers = true)]
pub struct Thermal {
    /// The frame to measure, counted from 0
    #[arg(long, value_name = "N")]
    frame: Option<usize>,
    /// Write that frame as a picture, pixel for pixel
    #[arg(long, value_name = "OUT.png")]
    picture: Option<PathBuf>,
    #[command(flatten)]
    raw: Raw,
    /// The scale of a file that holds temperatures as counts
    #[arg(long, value_name = "K")]
    kelvin_per_count: Option<f64>,
    /// The surface's; this and the rest replace what the file says
    #[arg(long, value_name = "0..1")]
    emissivity: Option<f64>,
    /// Of the surroundings that the surface reflects
    #[arg(long, value_name = "C")]
    reflected_c: Option<f64>,
    /// Of the air on the way
    #[arg(long, value_name = "C")]
    air_c: Option<f64>,
    /// The air's relative humidity
    #[arg(long, value_name = "0..100")]
    humidity_percent: Option<f64>,
    /// From the camera to the surface
    #[arg(long, value_name = "M")]
    distance_m: Option<f64>,
    /// The share that a window before the lens lets through
    #[arg(long, value_name = "0..1")]
    window_transmission: Option<f64>,
    /// Of that window
    #[arg(long, value_name = "C")]
    window_c: Option<f64>,
}

/// `otherwise` reads a file that shows no sign of holding frames.
pub fn inspect(
    path: &Path,
    flags: &Thermal,
    otherwise: impl FnOnce() -> Result<Report, Failure>,
) -> Result<Report, Failure> {
    if let Some(unpacked) = packed::unpack(path).map_err(bad_input)? {
        let (copy, original) = (unpacked.path.display().to_string(), path.display().to_string());
        return match report(&unpacked.path, flags) {
            Ok(report) => Ok(Report { text: report.text.replace(&copy, &original), ..report }),
            Err(failure) => Err(Failure { message: failure.message.replace(&copy, &original), ..failure }),
        };
    }
    if *flags == Thermal::default() && !path.is_dir() && !layerloop_thermal::is_footage(path) {
        let may_be_raw = layerloop_thermal::is_named_as_frames(path);
        return otherwise().or_else(|failure| match may_be_raw {
            true => report(path, flags),
            false if failure.message.contains("line 1: a NUL") => Err(bad_input(format!(
                "{}: is neither text nor a picture or recording that `inspect` knows. Raw frames need --width and \
                 --height, and video is read only by the `video` driver",
                path.display()
            ))),
            false => Err(failure),
        });
    }
    report(path, flags)
}

/// None where the counts are no temperatures.
fn radiometry(shot: &Shot, flags: &Thermal) -> Result<Option<(Calibration, Scene)>, Failure> {
    let changes = SceneChanges {
        emissivity: flags.emissivity,
        reflected_c: flags.reflected_c,
        air_c: flags.air_c,
        humidity_percent: flags.humidity_percent,
        distance_m: flags.distance_m,
        window_transmission: flags.window_transmission,
        window_c: flags.window_c,
    };
    let scene = changes.over(shot.scene.unwrap_or_default());
    let scene =
        scene.map_err(|(key, problem)| bad_input(format!("--{} {problem}", key.replace('_', "-"))))?;
    let calibration = match flags.kelvin_per_count {
        Some(scale) if !(scale > 0.0 && scale <= 100.0) => {
            return Err(bad_input("--kelvin-per-count must be above 0, and at most 100"));
        }
        Some(_) if shot.calibration().is_some() => {
            return Err(bad_input(format!(
                "{} has its own calibration; leave out --kelvin-per-count",
                shot.source
            )));
        }
        given => given.map(Calibration::KelvinPerCount).or(shot.calibration()),
    };
    if calibration.is_none() && changes != SceneChanges::default() {
        return Err(bad_input(format!(
            "{} holds no calibration to correct; add --kelvin-per-count",
            shot.source
        )));
    }
    Ok(calibration.map(|calibration| (calibration, scene)))
}

/// The lowest, the mean and the highest.
fn spread(values: impl Iterator<Item = f64>) -> Option<[f64; 3]> {
    let (mut low, mut sum, mut high, mut count) = (f64::INFINITY, 0.0, f64::NEG_INFINITY, 0.0);
    for value in values.filter(|value| !value.is_nan()) {
        (low, sum, high, count) = (low.min(value), sum + value, high.max(value), count + 1.0);
    }
    (count > 0.0).then(|| [low, sum / count, high].map(|value| (1e3 * value).round() / 1e3))
}

fn report(path: &Path, flags: &Thermal) -> Result<Report, Failure> {
    let Found { shot, frames, mut notes } = find(path, flags)?;
    let radiometry = radiometry(&shot, flags)?;
    let kelvins = radiometry.map(|(calibration, scene)| calibration.kelvins(&scene));
    let value = |&count: &u16| match kelvins.as_ref().map(|kelvins| kelvins[usize::from(count)]) {
        Some(kelvin) if kelvin > 0.0 => kelvin - ZERO_CELSIUS_K,
        Some(_) => f64::NAN,
        None => count.into(),
    };
    let values = || shot.counts.iter().map(value);
    let counts = spread(shot.counts.iter().map(|&count| count.into())).unwrap_or_default();
    let celsius = radiometry.and_then(|_| spread(values()));
    let reason = celsius.is_none().then_some(match radiometry {
        Some(_) => "no count is high enough for a temperature in this scene",
        None => "the file holds no calibration; if its counts are temperatures, add --kelvin-per-count",
    });
    let clipped = shot.counts.iter().filter(|&&count| count >= shot.clip_count).count();
    let unreadable = values().filter(|value| value.is_nan()).count();
    if clipped > 0 && celsius.is_some() {
        notes.push(format!("{clipped} pixels are clipped: each is at least as hot as it reads"));
    }
    if unreadable > 0 {
        notes.push(format!("{unreadable} pixels are too cold to give a temperature, and were left out"));
    }

    let Shot { width, height, bits, format, source, .. } = &shot;
    let (frame, scene) = (flags.frame.unwrap_or(0), radiometry.map(|(_, scene)| scene));
    let time =
        shot.time_s.and_then(|time_s| jiff::Timestamp::from_millisecond((1e3 * time_s).round() as i64).ok());
    let plural = if frames == 1 { "" } else { "s" };
    let mut lines = vec![format!("{}: {format}, {frames} frame{plural}", path.display())];
    let mut line =
        |name: &str, text: Option<String>| lines.extend(text.map(|text| format!("  {name:8}{text}")));
    let range =
        shot.range_c.map(|[low, high]| format!(", made for {:.0} to {high:.0} °C", low.round() + 0.0));
    line("camera", shot.camera.as_ref().map(|name| format!("{name}{}", range.unwrap_or_default())));
    line("frame", Some(format!("{frame}, in {source}: {width} × {height} pixels of {bits} bits")));
    line("taken", time.map(|time| time.to_string()));
    line("scene", scene.as_ref().map(scene_in_words));
    line("counts", Some(format!("{} to {}, mean {:.1}", counts[0], counts[2], counts[1])));
    line("°C", celsius.map(|[low, mean, high]| format!("{low:.2} to {high:.2}, mean {mean:.2}")));
    line("no °C", reason.map(String::from));
    if let Some(out) = &flags.picture {
        let [low, _, high] = celsius.unwrap_or(counts);
        let scale = Scale::around(low as f32, high as f32);
        let picture = Picture { width: *width, values: values().map(|value| value as f32).collect() };
        writing::whole(out, &picture.png(scale).map_err(failed)?)?;
        let unit = if celsius.is_some() { "°C" } else { "counts" };
        line(
            "picture",
            Some(format!("{}, dark {:.1} to bright {:.1} {unit}", out.display(), scale.low, scale.high)),
        );
    }
    notes.iter().for_each(|note| line("note", Some(note.clone())));

    let [min_c, mean_c, max_c] = [0, 1, 2].map(|at| celsius.map(|celsius| celsius[at]));
    let json = json!({
        "kind": "thermal", "format": format, "frames": frames, "frame": frame, "source": source,
        "width": width, "height": height, "bits": bits, "camera": shot.camera,
        "time": time.map(|time| time.to_string()), "scene": scene,
        "min_c": min_c, "mean_c": mean_c, "max_c": max_c, "reason": reason,
        "min_count": counts[0] as u16, "mean_count": counts[1], "max_count": counts[2] as u16,
        "clipped_pixels": clipped, "unreadable_pixels": unreadable, "picture": flags.picture.as_ref().map(|out| out.to_string_lossy()), "notes": notes,
    });
    Ok(Report::new(json, lines.join("\n")))
}

fn scene_in_words(scene: &Scene) -> String {
    let Scene {
        emissivity,
        reflected_c,
        air_c,
        humidity_percent,
        distance_m,
        window_transmission,
        window_c,
        ..
    } = *scene;
    let mut words = format!("emissivity {emissivity:.2}, reflecting {reflected_c:.1} °C");
    if distance_m > 0.0 {
        words += &format!(", through {distance_m:.1} m of air at {air_c:.1} °C and {humidity_percent:.0} %");
    }
    if window_transmission < 1.0 {
        words += &format!(", behind a window at {window_c:.1} °C that passes {window_transmission:.2}");
    }
    words
}
