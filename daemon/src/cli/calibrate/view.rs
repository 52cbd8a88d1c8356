//! `calibrate view`: where a camera sees the machine's positions.

use std::path::{Path, PathBuf};

use layerloop_drivers::{Camera, CameraSpec};
use layerloop_files::Table;
use layerloop_thermal::Footage;
use layerloop_vision::{Image, Landmark, Projection, Sighting, nozzle_landmarks};
use serde_json::json;

use super::{camera, rounded};
use crate::cli::{FAILED, Failure, Report, bad_input, failed, writing};
use crate::commission::{Overlay, Permit, Session, Tour, grid_lines, job_lines, lens_of};
use crate::machine::{Machine, Travel};

const MOST_POINTS: usize = 200;

#[derive(clap::Args)]
pub struct Args {
    /// Which camera, if the machine has several
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,
    /// Move nothing, and fit this table instead. Columns: x_mm, y_mm, z_mm, x_px, y_px
    #[arg(long, value_name = "FILE", conflicts_with_all = ["heights_mm", "nozzle_c", "tip_mm"])]
    points: Option<PathBuf>,
    /// With --points: draw over this picture, and leave the camera alone
    #[arg(long, value_name = "FILE", requires = "points")]
    picture: Option<PathBuf>,
    /// With --points: the camera rides on the nozzle, and the positions are relative to its tip
    #[arg(long, requires = "points", conflicts_with = "job")]
    on_nozzle: bool,
    /// Draw this job's first and last layers, in place of a grid on the bed
    #[arg(long, value_name = "FILE")]
    job: Option<PathBuf>,
    /// The picture to write
    #[arg(long, value_name = "FILE", default_value = "view.png")]
    out: PathBuf,
    /// The nozzle's heights, as in 20,240 [default: 5 % and 60 % of the travel]
    #[arg(long, value_name = "MM", value_delimiter = ',')]
    heights_mm: Vec<f64>,
    /// The nozzle's temperature, well above the bed's [default: 150]
    #[arg(long, value_name = "CELSIUS")]
    nozzle_c: Option<f64>,
    /// The width of the nozzle's flat end [default: material.bead_width_mm]
    #[arg(long, value_name = "MM")]
    tip_mm: Option<f64>,
    /// Move and heat without asking
    #[arg(long)]
    yes: bool,
}

impl Args {
    /// Where the landmarks may lie.
    fn travel(&self, machine: &Machine) -> Travel {
        if self.on_nozzle { Travel::default() } else { machine.motion.travel_mm }
    }
}

struct Found {
    landmarks: Vec<Landmark>,
    /// The nozzle's positions that gave none.
    unseen_mm: Vec<[f64; 3]>,
    /// The counts to draw over, or why there are none.
    backdrop: Result<Vec<u16>, String>,
}

pub fn view(args: &Args, machine: &Machine) -> Result<Report, Failure> {
    let (name, camera) = camera(machine, args.camera.as_deref())?;
    let spec = camera.spec();
    // Whatever can be refused is refused before the machine moves.
    let path_mm = args.job.as_ref().map(|job| job_lines(job, machine)).transpose().map_err(bad_input)?;
    if !args.out.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("png")) {
        return Err(bad_input("--out must name a .png file"));
    }
    let source = args.picture.as_ref().and_then(|picture| picture.canonicalize().ok());
    if source.is_some() && source == args.out.canonicalize().ok() {
        return Err(bad_input("--out names the --picture itself; choose another name"));
    }
    let output = writing::create(&args.out)?;
    let Found { landmarks, unseen_mm, backdrop } = match &args.points {
        Some(table) => from_points(table, args, machine, camera)?,
        None => from_nozzle(args, machine, camera)?,
    };
    let landmarks: Vec<_> =
        landmarks.iter().map(|mark| Landmark { px: rounded(mark.px, 2), ..*mark }).collect();
    let view = Projection::through(lens_of(spec), &landmarks).map_err(failed)?;
    let offs_px = || landmarks.iter().map(|mark| view.off_px(mark));
    let error_px = (offs_px().map(|px| px * px).sum::<f64>() / landmarks.len() as f64).sqrt();
    let worst_px = offs_px().fold(0.0, f64::max);
    let drawn = backdrop.and_then(|counts| {
        let mut overlay = Overlay::new(Image { width: spec.width, counts: &counts });
        overlay.draw(
            &view,
            &path_mm.unwrap_or_else(|| grid_lines(args.travel(machine), &landmarks)),
            &landmarks,
        );
        let png = overlay.png().map_err(|error| error.to_string())?;
        writing::complete(output, &args.out, &png).map_err(|failure| failure.message)
    });

    let row = |Landmark { mm, px }: &Landmark| format!("  {{ mm = {mm:?}, px = {px:?} }},\n");
    let lines = format!("landmarks = [\n{}]", landmarks.iter().map(row).collect::<String>());
    let mut text = format!(
        "{} landmarks fit with an error of {error_px:.2} px RMS, and {worst_px:.2} px at worst.\n",
        landmarks.len()
    );
    text.extend(
        unseen_mm.iter().map(|[x, y, z]| format!("The nozzle was not seen clearly at X{x} Y{y} Z{z}.\n")),
    );
    text += &match &drawn {
        Ok(()) => format!("Check in {} that the lines lie where they should.\n", args.out.display()),
        Err(why) => format!("No picture was written: {why}.\n"),
    };
    text += &format!("\nPut this in [devices.{name}], in place of any landmarks there:\n\n{lines}");
    let json = json!({
        "camera": name,
        "landmarks": landmarks.iter().map(|mark| json!({ "mm": mark.mm, "px": mark.px })).collect::<Vec<_>>(),
        "lines": lines,
        "error_px": error_px,
        "worst_px": worst_px,
        "unseen_mm": unseen_mm,
        "picture": drawn.is_ok().then(|| args.out.to_string_lossy()),
        "error": drawn.as_ref().err(),
    });
    Ok(Report { json, text, exit: if drawn.is_ok() { 0 } else { FAILED } })
}

fn from_nozzle(args: &Args, machine: &Machine, camera: &dyn Camera) -> Result<Found, Failure> {
    let tour = Tour::new(machine, &args.heights_mm, args.nozzle_c).map_err(bad_input)?;
    let tip_mm = args.tip_mm.or(machine.material.bead_width_mm).unwrap_or(0.0);
    if !(0.0..=500.0).contains(&tip_mm) {
        return Err(bad_input("--tip-mm must be from 0 to 500"));
    }
    let mut session =
        Session::new(Permit::to_act(machine, &tour.plan(machine), args.yes)?).map_err(failed)?;
    session.watch(camera);
    let frames = tour.run(&mut session);
    let frames = session.end(frames).map_err(failed)?;

    let images = frames.iter().map(|frame| Image { width: frame.width, counts: &frame.counts });
    let sightings: Vec<_> =
        tour.stops_mm.iter().zip(images).map(|(&mm, image)| Sighting { mm, image }).collect();
    let landmarks = nozzle_landmarks(&sightings, tip_mm, lens_of(camera.spec())).map_err(|error| {
        failed(format!(
            "the nozzle's pictures give no view: {error}. Check with `calibrate pictures` that the camera sees the \
             nozzle, then try other --heights-mm or a higher --nozzle-c"
        ))
    })?;
    let unseen = |mm: &&[f64; 3]| landmarks.iter().all(|mark| mark.mm != **mm);
    // The hottest of each pixel shows the nozzle at all its stops.
    let hottest = |pixel: usize| frames.iter().map(|frame| frame.counts[pixel]).fold(0, u16::max);
    Ok(Found {
        unseen_mm: tour.stops_mm.iter().filter(unseen).copied().collect(),
        backdrop: Ok((0..camera.spec().width * camera.spec().height).map(hottest).collect()),
        landmarks,
    })
}

fn from_points(table: &Path, args: &Args, machine: &Machine, camera: &dyn Camera) -> Result<Found, Failure> {
    let spec = camera.spec();
    let landmarks = read_points(Table::read(table, "x_px").map_err(bad_input)?, spec, args.travel(machine))
        .map_err(|problem| bad_input(format!("{}: {problem}", table.display())))?;
    let backdrop = match &args.picture {
        Some(path) => {
            let shot = Footage::open(path, None).map_err(bad_input)?.next().transpose().map_err(bad_input)?;
            let shot = shot.filter(|shot| [shot.width, shot.height] == [spec.width, spec.height]);
            let unlike =
                || format!("{} is not {} x {}, as the camera is", path.display(), spec.width, spec.height);
            Ok(shot.ok_or_else(|| bad_input(unlike()))?.counts)
        }
        None => Permit::to_watch(machine).map_err(|why| why.to_string()).and_then(Session::new).and_then(
            |mut session| {
                session.watch(camera);
                Ok(session.frame(0.0)?.counts.clone())
            },
        ),
    };
    Ok(Found { landmarks, unseen_mm: Vec::new(), backdrop })
}

fn read_points(mut table: Table, spec: &CameraSpec, travel: Travel) -> Result<Vec<Landmark>, String> {
    let [x, y, z, across, down] = ["x_mm", "y_mm", "z_mm", "x_px", "y_px"].map(|name| table.take(name));
    let (x, y, z, across, down) = (x?, y?, z?, across?, down?);
    if x.len() > MOST_POINTS {
        return Err(format!("has {} points, and the limit is {MOST_POINTS}", x.len()));
    }
    let landmark = |row: usize| Landmark { mm: [x[row], y[row], z[row]], px: [across[row], down[row]] };
    let landmarks: Vec<_> = (0..x.len()).map(landmark).collect();
    let (width, height) = (spec.width, spec.height);
    let inside = |[x, y]: [f64; 2]| (-0.5..=width as f64).contains(&x) && (-0.5..=height as f64).contains(&y);
    if let Some((_, line)) = landmarks.iter().zip(&table.lines).find(|(mark, _)| !inside(mark.px)) {
        return Err(format!(
            "line {line}: the pixel lies outside the camera's picture of {width} x {height}"
        ));
    }
    let reachable = |mm: [f64; 3]| (0..3).all(|axis| travel.allows(axis, mm[axis]));
    if let Some((_, line)) = landmarks.iter().zip(&table.lines).find(|(mark, _)| !reachable(mark.mm)) {
        return Err(format!(
            "line {line}: the position lies outside motion.travel_mm; are two columns swapped?"
        ));
    }
    Projection::through(lens_of(spec), &landmarks).map(|_| landmarks).map_err(|error| error.to_string())
}
