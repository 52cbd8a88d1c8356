//! `calibrate lens`: the focal length and distortion, from pictures of a chessboard.

use std::path::PathBuf;

use layerloop_thermal::Footage;
use layerloop_vision::{Chessboard, Image, LensError, LensFit};
use serde_json::json;

use super::rounded;
use crate::cli::{Failure, Report, bad_input, failed};

/// The fit's time grows with the cube of their number, and its accuracy hardly at all.
const MOST_BOARDS: usize = 100;
/// Past this share of the focal length, the fit's own doubt is itself far too small.
const MOST_DOUBT: f64 = 0.03;
const GOOD_ERROR_PX: f64 = 0.5;
/// With too few corners, parts of the board are found and may give any of the refusals.
const COUNT_CORNERS: &str = "that --corners counts all the inner corners, one less than the squares each way";

#[derive(clap::Args)]
pub struct Args {
    /// A folder of pictures, or several files
    #[arg(required = true)]
    pictures: Vec<PathBuf>,
    /// The board's inner corners, where four squares meet: 9x6 for a board of 10 by 7 squares
    #[arg(long, value_name = "ACROSSxDOWN", value_parser = corners)]
    corners: [u8; 2],
    /// The side of a square. The lens does not depend on it
    #[arg(long, default_value_t = 25.0, value_name = "MM")]
    square_mm: f64,
}

fn corners(text: &str) -> Result<[u8; 2], &'static str> {
    let count = |text: &str| text.trim().parse().ok().filter(|count| (3..=50).contains(count));
    let counts =
        text.split_once(['x', 'X', '×']).and_then(|(across, down)| Some([count(across)?, count(down)?]));
    counts.ok_or("give two numbers from 3 to 50, as in 9x6")
}

pub fn lens(args: &Args) -> Result<Report, Failure> {
    if !(0.01..=10_000.0).contains(&args.square_mm) {
        return Err(bad_input("--square-mm must be from 0.01 to 10000"));
    }
    let board = Chessboard { corners: args.corners, square_mm: args.square_mm };
    let (mut names, mut boards, mut unused, mut size_px) = (Vec::new(), Vec::new(), Vec::new(), None);
    for path in &args.pictures {
        for shot in Footage::open(path, None).map_err(bad_input)? {
            if boards.len() == MOST_BOARDS {
                unused.push((path.display().to_string(), format!("not read beyond board {MOST_BOARDS}")));
                break;
            }
            let shot = match shot {
                Ok(shot) => shot,
                Err(error) => {
                    unused.push((error.path.display().to_string(), error.problem.to_string()));
                    continue;
                }
            };
            let (width, height) = (shot.width, shot.height);
            match board.find(Image { width, counts: &shot.counts }).map_err(failed)? {
                None => unused.push((shot.source, "no whole board found".into())),
                Some(_) if *size_px.get_or_insert([width, height]) != [width, height] => {
                    unused.push((
                        shot.source,
                        format!("is {width} x {height}, unlike the first board's picture"),
                    ));
                }
                Some(corners) => {
                    names.push(shot.source);
                    boards.push(corners);
                }
            }
        }
    }
    let [width, height] = size_px.unwrap_or_default();
    let fit = board.calibrate(&boards, [width, height]).map_err(|error| match error {
        LensError::TooFew(_) => {
            bad_input(format!("{error}; {} more could not be used. Check {COUNT_CORNERS}", unused.len()))
        }
        LensError::Degenerate => bad_input(format!("{error}, and check {COUNT_CORNERS}")),
        LensError::OpenCv(_) => failed(error),
    })?;
    let LensFit { lens, error_px, focal_doubt_px, misread } = fit;
    if focal_doubt_px.is_nan() || focal_doubt_px > MOST_DOUBT * lens.focal_px[0] {
        return Err(bad_input(format!(
            "the pictures do not fix the focal length: tilt the board a different way for each, by 20° or more, \
             and check {COUNT_CORNERS}"
        )));
    }
    let used = boards.len() - misread.len();
    unused.extend(
        misread.iter().map(|(board, px)| (names[*board].clone(), format!("fits badly, by {px:.1} px"))),
    );

    let (focal_px, centre_px) = (rounded(lens.focal_px, 2), rounded(lens.centre_px, 2));
    let distortion = rounded(lens.distortion, 4);
    let line = format!(
        "lens = {{ focal_px = {focal_px:?}, centre_px = {centre_px:?}, distortion = {distortion:?} }}"
    );
    let mut text = format!(
        "{used} pictures of {width} x {height} fit with an error of {error_px:.2} px RMS. The focal length is good to \
         about {focal_doubt_px:.1} px.\n"
    );
    if error_px > GOOD_ERROR_PX {
        text += &format!("A good fit is under {GOOD_ERROR_PX} px. Is the board flat, still and in focus?\n");
    }
    text.extend(unused.iter().map(|(picture, why)| format!("Not used: {picture}: {why}\n")));
    text += &format!("\nPut this in the camera's section of the machine file:\n\n{line}");
    let json = json!({
        "lens": { "focal_px": focal_px, "centre_px": centre_px, "distortion": distortion },
        "line": line,
        "error_px": error_px,
        "focal_doubt_px": focal_doubt_px,
        "width": width,
        "height": height,
        "used": used,
        "unused": unused.iter().map(|(picture, why)| json!({ "picture": picture, "why": why })).collect::<Vec<_>>(),
    });
    Ok(Report::new(json, text))
}
