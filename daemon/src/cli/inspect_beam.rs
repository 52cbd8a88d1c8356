//! `inspect` for a beam file, a build and a mesh.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use layerloop_beam::Mesh;
use layerloop_beam_files::obf::{self, Build};
use layerloop_beam_files::obp::{self, Totals};
use layerloop_files::{LARGEST_STL_BYTES, read_bytes};
use serde_json::{Value, json};

use super::{Failure, Report, bad_input};
use crate::text::{duration, printable};

type Described = Result<(Value, Vec<String>), Box<dyn std::error::Error>>;

/// None if the file is none of these.
pub fn inspect(path: &Path) -> Option<Result<Report, Failure>> {
    Some(match recognise(path)?(path) {
        Ok((json, lines)) => Ok(Report::new(json, format!("{}: {}", path.display(), lines.join("\n  ")))),
        Err(problem) => Err(bad_input(printable(&format!("{}: {problem}", path.display())))),
    })
}

fn recognise(path: &Path) -> Option<fn(&Path) -> Described> {
    if obf::is_build(path) {
        return Some(build);
    }
    let bytes = fs::metadata(path).ok().filter(fs::Metadata::is_file)?.len();
    let mut opening = Vec::new();
    File::open(path).ok()?.take(1024).read_to_end(&mut opening).ok()?;
    let named = |ending: &str| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    // A damaged file may show nothing by its content. Its name then chooses the reader that says what is wrong.
    if Mesh::is_stl(&opening, bytes) {
        Some(mesh)
    } else if obp::is_obp(File::open(path).ok()?) || named("obp") {
        Some(beam_file)
    } else if named("obf") {
        Some(build)
    } else {
        named("stl").then_some(mesh)
    }
}

fn beam_file(path: &Path) -> Described {
    let totals = Totals::read(File::open(path)?)?;
    if totals.packets == 0 {
        return Err("the beam file is empty: copy or write it again".into());
    }
    let lines = vec![
        format!("a beam file (OBP), {} packets", totals.packets),
        format!("path    {}", counts(&totals)),
        format!("beam    {}", heat(&totals)),
    ];
    Ok((totals_json("obp", &totals), lines))
}

fn build(path: &Path) -> Described {
    let build = Build::open(path)?.summary()?;
    let version = build.version.as_deref().map_or(String::new(), |it| format!(" {}", printable(it)));
    let mut lines = vec![format!("a build (OBF{version}), {} layers", build.layers)];
    lines.extend(build.name.iter().map(|name| format!("name    {}", printable(name))));
    lines.push(format!("path    {}", counts(&build.all)));
    lines.push(format!("melt    {}", heat(&build.melt)));
    lines.push(format!("beam    {}, without start heat or recoating", heat(&build.all)));
    if build.melt_only {
        lines.push("warning melt-only: it has no start heat, preheat, post-heat or layer feed".into());
    }
    let mut json = totals_json("obf", &build.all);
    json["name"] = json!(build.name);
    json["format_version"] = json!(build.version);
    json["layers"] = json!(build.layers);
    json["melt_only"] = json!(build.melt_only);
    json["melt_duration_s"] = json!(build.melt.duration_s);
    json["melt_energy_j"] = json!(build.melt.energy_j);
    Ok((json, lines))
}

fn mesh(path: &Path) -> Described {
    if fs::metadata(path)?.len() > LARGEST_STL_BYTES {
        return Err("the STL is larger than the limit of 1 GiB: export it as binary, or more coarsely".into());
    }
    let survey = Mesh::survey(&read_bytes(path, LARGEST_STL_BYTES)?)?;
    let [x, y, z] = survey.size_mm;
    let lines = vec![
        format!("a mesh (STL), {} triangles", survey.triangles),
        format!("size    {x:.3} × {y:.3} × {z:.3} mm"),
        match &survey.mesh {
            Ok(mesh) => format!("closed  with a volume of {:.2} mm³", mesh.volume_mm3()),
            Err(problem) => format!("warning {problem}"),
        },
    ];
    let json = json!({
        "kind": "stl",
        "triangles": survey.triangles,
        "size_mm": survey.size_mm,
        "closed": survey.mesh.is_ok(),
        "volume_mm3": survey.mesh.as_ref().ok().map(Mesh::volume_mm3),
        "problem": survey.mesh.as_ref().err().map(ToString::to_string),
    });
    Ok((json, lines))
}

fn totals_json(kind: &str, totals: &Totals) -> Value {
    json!({
        "kind": kind,
        "points": totals.points,
        "duration_s": totals.duration_s,
        "energy_j": totals.energy_j,
        "packets": totals.packets,
        "lines": totals.lines,
        "curves": totals.curves,
        "sync_points": totals.sync_points,
    })
}

fn counts(Totals { points, lines, curves, sync_points, .. }: &Totals) -> String {
    format!("{points} points, {lines} lines, {curves} curves, {sync_points} sync points")
}

fn heat(totals: &Totals) -> String {
    let time = match totals.duration_s {
        seconds @ ..1.0 => format!("{:.3} ms", 1000.0 * seconds),
        seconds @ ..100.0 => format!("{seconds:.3} s"),
        seconds => duration(seconds),
    };
    format!("{time}, {:.2} J", totals.energy_j)
}
