//! `calibrate lag`: the nozzle's lag from a step in the flow, and the threshold of the camera that sees it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use layerloop_corners::{StepFit, StepTrack, fit_steps};
use layerloop_files::Table;
use layerloop_stats::median;
use layerloop_toolpath::Along;
use serde_json::json;

use super::{camera, rounded};
use crate::cli::{Failure, Report, bad_input, failed, writing};
use crate::commission::{Permit, SPEEDS_MM_S, Session, StepPattern, view_of};
use crate::figures::{Mark, Plot, Series};
use crate::loops::need;
use crate::machine::Machine;
use crate::text::columns;

const THRESHOLDS: [f64; 5] = [0.3, 0.4, 0.5, 0.6, 0.7];
const MOST_ROWS: usize = 20_000;
const MOST_SPEEDS: usize = 8;
const GOOD_FIT_PERCENT: f64 = 85.0;

#[derive(clap::Args)]
pub struct Args {
    /// Move nothing, and write the pattern as a job for any printer
    #[arg(long, value_name = "FILE.gcode", conflicts_with_all = ["widths", "plot", "camera", "measured_mm"])]
    write: Option<PathBuf>,
    /// Move nothing, and fit this table. Columns: distance_mm from the track's start, width_mm, and speed_mm_s unless
    /// all are 10
    #[arg(long, value_name = "FILE.csv", conflicts_with_all = ["camera", "measured_mm"])]
    widths: Option<PathBuf>,
    /// Draw the widths beside the fit
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Which camera, if the machine has several
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
    /// Each track's length. A lag of more than 0.25 s needs a longer one
    #[arg(long, value_name = "MM", default_value = "30")]
    track_mm: f64,
    /// The pattern's front left corner, as in 50,50 [default: the middle of motion.travel_mm, or 50,50]
    #[arg(long, value_name = "X,Y", value_delimiter = ',')]
    at_mm: Vec<f64>,
    /// The pattern's layer height
    #[arg(long, value_name = "MM", default_value = "0.2")]
    height_mm: f64,
    /// The nozzle's temperature [default: material.deposition_c]
    #[arg(long, value_name = "CELSIUS")]
    nozzle_c: Option<f64>,
    /// The bed's temperature [default: it is left as it is]
    #[arg(long, value_name = "CELSIUS")]
    bed_c: Option<f64>,
    /// The narrow bead's real width, to set the threshold by [default: material.bead_width_mm]
    #[arg(long, value_name = "MM")]
    measured_mm: Option<f64>,
    /// Move and heat without asking
    #[arg(long)]
    yes: bool,
}

fn within(name: &str, value: f64, [least, most]: [f64; 2]) -> Result<f64, Failure> {
    let usable = Some(value).filter(|value| (least..=most).contains(value));
    usable.ok_or_else(|| bad_input(format!("{name} must be from {least} to {most}")))
}

pub fn lag(args: &Args, machine: impl Fn() -> Result<Machine, Failure>) -> Result<Report, Failure> {
    within("--track-mm", args.track_mm, [15.0, 600.0])?;
    let output = |path: &Path, ending: &str| {
        if !path.extension().is_some_and(|own| own.eq_ignore_ascii_case(ending)) {
            return Err(bad_input(format!("{} must be a .{ending} file", path.display())));
        }
        writing::create(path)
    };
    if let Some(path) = &args.write {
        let pattern = pattern(args, &machine()?)?;
        writing::complete(output(path, "gcode")?, path, &pattern.gcode())?;
        let text = format!(
            "Print {}, with pressure advance off. After the first line come four tracks, at {SPEEDS_MM_S:?} mm/s.\n\
             Measure the width along the first and the third from their left ends, every 0.5 mm or closer, and give \
             the table to `calibrate lag --track-mm {} --widths`.",
            path.display(),
            args.track_mm
        );
        return Ok(Report::new(json!({ "job": path.to_string_lossy(), "speeds_mm_s": SPEEDS_MM_S }), text));
    }
    let plot =
        args.plot.as_deref().map(|path| output(path, "svg").map(|output| (output, path))).transpose()?;
    let (tracks, fit, threshold) = match &args.widths {
        Some(path) => {
            let in_file = |problem| bad_input(format!("{}: {problem}", path.display()));
            let table = Table::read(path, "width_mm").map_err(bad_input)?;
            let tracks = read_tracks(table, args.track_mm).map_err(in_file)?;
            let fit = fit_steps(&tracks, args.track_mm).map_err(in_file)?;
            (tracks, fit, None)
        }
        None => from_camera(args, &machine()?)?,
    };
    if let Some(((output, path), svg)) = plot.zip(draw(&tracks, &fit)) {
        writing::complete(output, path, &svg)?;
    }
    Ok(report(&tracks, &fit, threshold))
}

fn pattern(args: &Args, machine: &Machine) -> Result<StepPattern, Failure> {
    let (material, travel) = (&machine.material, machine.motion.travel_mm);
    let nozzle_c = args.nozzle_c.or(material.deposition_c);
    let nozzle_c = nozzle_c.ok_or_else(|| bad_input("give --nozzle-c, or material.deposition_c"))?;
    let width_mm = need(material.bead_width_mm, "bead_width_mm").map_err(bad_input)?;
    let mut pattern = StepPattern {
        corner_mm: [0.0; 2],
        track_mm: args.track_mm,
        width_mm,
        height_mm: within("--height-mm", args.height_mm, [0.05, width_mm])?,
        filament_diameter_mm: need(material.filament_diameter_mm, "filament_diameter_mm")
            .map_err(bad_input)?,
        nozzle_c: within("--nozzle-c", nozzle_c, [100.0, material.deposition_c.unwrap_or(300.0)])?,
        bed_c: args.bed_c.map(|bed_c| within("--bed-c", bed_c, [20.0, 150.0])).transpose()?,
    };
    let size_mm = pattern.far_corner_mm();
    let centred = |range: Option<[f64; 2]>, size_mm: f64| {
        range.map_or(50.0, |[low, high]| ((low + high - size_mm) / 2.0).round())
    };
    pattern.corner_mm = match args.at_mm[..] {
        [] => [centred(travel.x, size_mm[0]), centred(travel.y, size_mm[1])],
        [x, y] if x.abs() < 1e5 && y.abs() < 1e5 => [x, y],
        _ => return Err(bad_input("--at-mm takes two numbers, as in 50,50")),
    };
    let ([x, y], [far_x, far_y]) = (pattern.corner_mm, pattern.far_corner_mm());
    let ends_mm = [[x, y, pattern.height_mm], [far_x, far_y, pattern.top_mm()]];
    if !ends_mm.iter().all(|mm| (0..3).all(|axis| travel.allows(axis, mm[axis]))) {
        return Err(bad_input(format!(
            "the pattern, from X{x} Y{y} to X{far_x} Y{far_y}, leaves motion.travel_mm"
        )));
    }
    Ok(pattern)
}

/// The threshold that gives the real width, if one does, and what the narrow bead reads at each of those tried.
type Threshold = (Option<f64>, Vec<[f64; 2]>);

fn from_camera(
    args: &Args,
    machine: &Machine,
) -> Result<(Vec<StepTrack>, StepFit, Option<Threshold>), Failure> {
    if machine.printer().is_none() || machine.cameras().next().is_none() {
        return Err(bad_input(
            "this needs a printer that takes G-code, and a camera on its nozzle; see --write and --widths",
        ));
    }
    let (name, camera) = camera(machine, args.camera.as_deref())?;
    let view =
        view_of(camera.spec()).map_err(|error| bad_input(format!("devices.{name}.landmarks: {error}")))?;
    let pattern = pattern(args, machine)?;
    let real_mm = within(
        "--measured-mm",
        args.measured_mm.unwrap_or(pattern.width_mm),
        [0.5, 1.5].map(|it| it * pattern.width_mm),
    )?;
    let mut session =
        Session::new(Permit::to_act(machine, &pattern.plan(machine), args.yes)?).map_err(failed)?;
    session.watch(camera);
    let film = pattern.print(&mut session);
    let film = session.end(film).map_err(failed)?;

    let measure = |threshold: f64| pattern.measure(&film, machine, &view, threshold);
    let reading = |threshold: f64| {
        let rows = measure(threshold).ok()?.into_iter().flat_map(|track| track.widths_mm);
        Some([median(rows.filter(|row| row[0] < 0.3 * args.track_mm).map(|row| row[1]))?, threshold])
    };
    let readings: Vec<[f64; 2]> = THRESHOLDS.into_iter().rev().filter_map(reading).collect();
    let is_between = readings.windows(2).any(|pair| (pair[0][0]..=pair[1][0]).contains(&real_mm));
    let threshold = is_between.then(|| Along(readings.clone()).at(real_mm));
    let tracks = measure(threshold.unwrap_or(0.5)).map_err(failed)?;
    let fit = fit_steps(&tracks, args.track_mm).map_err(failed)?;
    Ok((tracks, fit, Some((threshold, readings))))
}

fn read_tracks(mut table: Table, track_mm: f64) -> Result<Vec<StepTrack>, String> {
    let (distances_mm, widths_mm) = (table.take("distance_mm")?, table.take("width_mm")?);
    let has_speeds = table.names.iter().any(|name| name.to_lowercase().contains("speed"));
    let speeds_mm_s =
        if has_speeds { table.take("speed_mm_s")? } else { vec![SPEEDS_MM_S[0]; widths_mm.len()] };
    let mut tracks: BTreeMap<u64, StepTrack> = BTreeMap::new();
    for (row, line) in table.lines.iter().enumerate() {
        let (distance_mm, width_mm, speed_mm_s) = (distances_mm[row], widths_mm[row], speeds_mm_s[row]);
        if !(0.0..=track_mm).contains(&distance_mm) {
            return Err(format!(
                "line {line}: the distance is not on the track of {track_mm} mm; see --track-mm"
            ));
        }
        if ![width_mm, speed_mm_s].iter().all(|value| (0.01..=1000.0).contains(value)) {
            return Err(format!("line {line}: the width and the speed must be from 0.01 to 1000"));
        }
        let track =
            tracks.entry(speed_mm_s.to_bits()).or_insert(StepTrack { speed_mm_s, widths_mm: Vec::new() });
        track.widths_mm.push([distance_mm, width_mm]);
    }
    if tracks.len() > MOST_SPEEDS || widths_mm.len() > MOST_ROWS {
        return Err(format!("the limit is {MOST_SPEEDS} different speeds and {MOST_ROWS} rows"));
    }
    Ok(tracks.into_values().collect())
}

fn draw(tracks: &[StepTrack], fit: &StepFit) -> Option<String> {
    let pair = |(track, curve): (&StepTrack, &Along)| {
        let mut rows = track.widths_mm.clone();
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        [
            Series {
                label: format!("{} mm/s", track.speed_mm_s),
                trace: rows.into_iter().collect(),
                mark: Mark::Line,
            },
            Series { label: String::new(), trace: curve.0.iter().copied().collect(), mark: Mark::Bound },
        ]
    };
    let plot = Plot {
        title: "The measured widths, and the fit as pale lines".into(),
        x_label: "distance along the track (mm)".into(),
        y_label: "width (mm)".into(),
        series: tracks.iter().zip(&fit.curves).flat_map(pair).collect(),
        ..Plot::default()
    };
    plot.svg()
}

fn report(tracks: &[StepTrack], fit: &StepFit, threshold: Option<Threshold>) -> Report {
    let row = |(track, [narrow_mm, wide_mm]): (&StepTrack, &[f64; 2])| {
        vec![format!("{} mm/s", track.speed_mm_s), format!("{narrow_mm:.3} mm"), format!("{wide_mm:.3} mm")]
    };
    let mut text = columns(&["track", "narrow", "wide"], tracks.iter().zip(&fit.levels_mm).map(row));
    text.push(format!("The lag is {:.4} s, with a fit of {:.1} %.", fit.lag_s, fit.fit_percent));
    if fit.fit_percent < GOOD_FIT_PERCENT {
        text.push("That is a poor fit: look at the widths with --plot.".into());
    }
    if fit.blob.is_none() {
        text.push("From one speed it includes the time that the bead takes to spread, and can be twice too long: add a track at 25 mm/s.".into());
    }
    let mut lines = format!("extrusion_lag_s = {:.4}", fit.lag_s);
    let (threshold, readings) = threshold.unwrap_or_default();
    if !readings.is_empty() {
        let each: Vec<_> =
            readings.iter().map(|[mm, threshold]| format!("{mm:.3} mm at {threshold}")).collect();
        text.push(format!("By threshold, the narrow bead reads {}.", each.join(", ")));
        match threshold {
            Some(threshold) => lines += &format!("\nthreshold = {threshold:.2}"),
            None => text
                .push("None gives its width: measure it for --measured-mm, or check the landmarks.".into()),
        }
    }
    text.push(format!("\nPut this in the corner-compensation loop's section:\n\n{lines}"));
    let json = json!({
        "lag_s": fit.lag_s,
        "fit_percent": fit.fit_percent,
        "spread_widths": fit.blob,
        "threshold": threshold,
        "speeds_mm_s": tracks.iter().map(|track| track.speed_mm_s).collect::<Vec<_>>(),
        "widths_mm": fit.levels_mm.iter().map(|levels| rounded(*levels, 4)).collect::<Vec<_>>(),
        "lines": lines,
    });
    Report::new(json, text.join("\n"))
}
