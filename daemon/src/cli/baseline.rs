//! `baseline`: control limits from a plant's own unlabelled frames. `prepare`: the same frames, for the trainer.

use std::path::PathBuf;

use layerloop_anomaly::{
    Fitted, Kind, Linkage, Net, NetFile, Options, Preparation, Preparer, SetAside, View, fit,
};
use layerloop_files::{LARGEST_WHOLE_BYTES, read_bytes};
use serde_json::json;

use super::frames::{Frames, picture};
use super::{Failure, Report, bad_input, failed, warn, writing};
use crate::figures::{Palette, Picture, Scale};

const SHEET_COLUMNS: usize = 16;
const MOST_ON_SHEET: usize = 256;
/// Each pixel of a prepared frame is shown this many times each way.
const ZOOM: usize = 2;

#[derive(clap::Args)]
pub struct Baseline {
    #[command(flatten)]
    frames: Frames,
    /// The model to write. The contact sheet of what was set aside goes beside it
    #[arg(long, value_name = "MODEL")]
    out: PathBuf,
    /// A net of your own [default: the shipped one]
    #[arg(long, value_name = "FILE.onnx")]
    net: Option<PathBuf>,
    /// Use the shipped net for windows of ten frames, which ignores a lone spatter
    #[arg(long, conflicts_with = "net")]
    window: bool,
    /// From both charts together
    #[arg(long, value_name = "PERCENT", default_value = "1")]
    false_alarm_percent: f64,
    /// How the distance between two clusters is taken
    #[arg(long, value_parser = ["single", "complete", "average", "ward"], default_value = "ward")]
    linkage: String,
}

/// A runtime that is missing is no fault of the input.
pub fn require_runtime() -> Result<(), Failure> {
    Net::new(&NetFile::shipped(Kind::Frame)).map(drop).map_err(failed)
}

pub fn baseline(args: &Baseline) -> Result<Report, Failure> {
    require_runtime()?;
    let net = match &args.net {
        Some(path) => {
            let read = read_bytes(path, LARGEST_WHOLE_BYTES).map_err(|error| error.to_string());
            read.map(|bytes| NetFile(bytes.into()))
                .and_then(|net| Net::new(&net).map(|_| net))
                .map_err(|why| bad_input(format!("{}: {why}", path.display())))?
        }
        None => NetFile::shipped(if args.window { Kind::Window } else { Kind::Frame }),
    };
    let linkage = match args.linkage.as_str() {
        "single" => Linkage::Single,
        "complete" => Linkage::Complete,
        "average" => Linkage::Average,
        _ => Linkage::Ward,
    };
    let output = writing::create(&args.out)?;
    let options = Options { false_alarm_rate: args.false_alarm_percent / 100.0, linkage };
    let Fitted { model, frames, laser_off, examined, clustered, set_aside, warnings } =
        fit(&net, &options, &mut |sink| args.frames.each(&mut |shot| sink(&picture(&shot))))
            .map_err(bad_input)?;
    let sheet = args.out.with_added_extension("set-aside.png");
    writing::whole(&sheet, &contact_sheet(&set_aside).map_err(failed)?)?;
    writing::complete(output, &args.out, &model.to_bytes())?;

    warnings.iter().for_each(|warning| warn(warning));
    let anomalies: Vec<usize> = set_aside.iter().filter(|one| !one.laser_off).map(|one| one.frame).collect();
    let (limits, lit) = (model.limits(), frames - laser_off);
    let lines = [
        Some(format!(
            "{frames} frames, {laser_off} with the laser off; pools about {:.0} px across",
            model.view().diameter_px
        )),
        (clustered < lit).then(|| {
            format!("Subsampled: {examined} of the {lit} were examined, and {clustered} of those clustered")
        }),
        Some(match anomalies.len() {
            0 => "Set none aside as anomalies".into(),
            count => format!(
                "Set aside {count} as anomalies (model-labelled). Look at them in {}",
                sheet.display()
            ),
        }),
        Some(format!(
            "Limits for {} % false alarms: T² {:.1}, S² {:.2}. Wrote {}",
            args.false_alarm_percent,
            limits.t2,
            limits.s2,
            args.out.display()
        )),
    ];
    let json = json!({
        "model": args.out.to_string_lossy(),
        "frames": frames,
        "laser_off": laser_off,
        "examined": examined,
        "clustered": clustered,
        "subsampled": clustered < lit,
        "set_aside": anomalies,
        "labels": "model-labelled",
        "contact_sheet": sheet.to_string_lossy(),
        "t2_limit": limits.t2,
        "s2_limit": limits.s2,
        "window": model.window(),
        "warnings": warnings,
    });
    Ok(Report::new(json, lines.into_iter().flatten().collect::<Vec<_>>().join("\n")))
}

/// The dark frames first, then the anomalies in their order, thinned evenly.
fn contact_sheet(set_aside: &[SetAside]) -> Result<Vec<u8>, png::EncodingError> {
    let shown: Vec<_> = set_aside.iter().step_by(set_aside.len().div_ceil(MOST_ON_SHEET).max(1)).collect();
    let side = shown.first().map_or(1, |one| one.picture.len().isqrt());
    let cell = ZOOM * side + 2;
    let width = SHEET_COLUMNS * cell;
    let level = |at: usize| {
        let (x, y) = (at % width, at / width);
        let inside = [x, y].map(|px| px % cell / ZOOM);
        let one =
            shown.get(y / cell * SHEET_COLUMNS + x / cell).filter(|_| inside[0] < side && inside[1] < side);
        one.map_or(90.0, |one| f32::from(one.picture[inside[1] * side + inside[0]]))
    };
    let values = (0..width * cell * shown.len().div_ceil(SHEET_COLUMNS).max(1)).map(level).collect();
    Picture { width, values }.png_in(Scale { low: 0.0, high: 255.0 }, Palette::of(true))
}

#[derive(clap::Args)]
pub struct Prepare {
    #[command(flatten)]
    frames: Frames,
    /// A NumPy file of float32 frames
    #[arg(long, value_name = "FILE.npy")]
    out: PathBuf,
    /// The side of a prepared frame
    #[arg(long, value_name = "PX", default_value = "32", value_parser = clap::value_parser!(u8).range(8..=128))]
    side_px: u8,
}

pub fn prepare(args: &Prepare) -> Result<Report, Failure> {
    let view =
        View::fit(&mut |sink| args.frames.each(&mut |shot| sink(&picture(&shot)))).map_err(bad_input)?;
    let preparation = Preparation { side: args.side_px.into(), ..Preparation::default() };
    let (mut preparer, mut bytes, mut count) = (Preparer::new(preparation, view), Vec::new(), 0);
    let mut take = |shot| {
        if preparer.prepare(&picture(&shot)).is_some() {
            bytes.extend(preparer.frame.iter().flat_map(|level| level.to_le_bytes()));
            count += 1;
        }
        true
    };
    args.frames.each(&mut take).map_err(bad_input)?;
    let header =
        format!("{{'descr': '<f4', 'fortran_order': False, 'shape': ({count}, {0}, {0})}}", args.side_px);
    // With the ten bytes before it, the header fills 128.
    bytes.splice(..0, b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(format!("{header:117}\n").bytes()));
    writing::whole(&args.out, &bytes)?;
    let text = format!("Wrote {count} frames with a pool to {}", args.out.display());
    Ok(Report::new(json!({ "frames": count, "preparation": preparation }), text))
}
