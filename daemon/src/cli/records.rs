//! `builds`, `report` and `export`: stored builds, with or without a daemon.

use std::path::{Path, PathBuf};

use clap::Args;
use layerloop_api::{BuildSummary, Client, Reply, Request};
use serde_json::json;

use super::writing::{self, cannot_write};
use super::{Failure, Report, bad_input, failed};
use crate::machine::Machine;
use crate::record::{Catalogue, StateLock, Stored, build_folder, build_number, is_record};
use crate::text::{columns, duration, file_name, file_size, one_line};
use crate::{export, output, report};

const MOST_PASSED_OVER: usize = 10;

#[derive(Args)]
pub struct Builds {
    /// Only this many of the latest
    #[arg(long, value_name = "COUNT")]
    most: Option<usize>,
}

#[derive(Args)]
pub struct Which {
    /// A build's id or number, or a record's folder, which needs no --config [default: the latest]
    build: Option<PathBuf>,
}

#[derive(Args)]
pub struct Page {
    #[command(flatten)]
    which: Which,
    /// [default: build-ID.html]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Export {
    #[command(flatten)]
    which: Which,
    /// The folder for layers.csv, metrics.csv, events.csv and alarms.csv [default: build-ID-csv]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn unlisted(state_dir: &Path, error: std::io::Error) -> Failure {
    let advice = if StateLock::is_hidden(state_dir) { "; join the daemon's group" } else { "" };
    failed(format!("cannot list the builds in {}: {error}{advice}", state_dir.display()))
}

impl Which {
    pub fn open(&self, config: Option<&Path>) -> Result<Stored, Failure> {
        if let Some(folder) = self.build.as_ref().filter(|folder| is_record(folder)) {
            return Ok(Stored::open(&folder.canonicalize().map_err(bad_input)?));
        }
        let wanted = self.build.as_ref().map(|build| build.to_string_lossy());
        let state_dir = Machine::state_dir(config.ok_or_else(|| match &wanted {
            Some(wanted) => {
                bad_input(format!("{wanted} is not a record's folder; a build's id needs --config FILE"))
            }
            None => bad_input("name a record's folder, or the machine file with --config FILE"),
        })?)?;
        let ids = Catalogue::new(&state_dir, None).ids().map_err(|error| unlisted(&state_dir, error))?;
        let fits = |id: &&String| {
            wanted.as_ref().is_none_or(|wanted| *id == wanted || build_number(id) == wanted.parse().ok())
        };
        let id = ids.iter().find(fits).ok_or_else(|| match &wanted {
            Some(wanted) => bad_input(format!(
                "there is no build {wanted} in {}; `builds` lists them",
                state_dir.display()
            )),
            None => bad_input(format!("there is no build in {} yet", state_dir.display())),
        })?;
        Ok(Stored::open(&build_folder(&state_dir, id)))
    }
}

pub fn builds(state_dir: &Path, args: &Builds) -> Result<Report, Failure> {
    let most = args.most.unwrap_or(usize::MAX);
    // A daemon that hangs, or whose socket is not ours to use, leaves the folders.
    let builds = match Client::connect(state_dir).and_then(|mut client| client.ask(&Request::Builds { most }))
    {
        Ok(Reply::Builds(builds)) => builds,
        _ => Catalogue::new(state_dir, None).latest(most).map_err(|error| unlisted(state_dir, error))?,
    };
    let newest = builds.first().filter(|_| StateLock::is_taken(state_dir));
    let row = |build: &BuildSummary| {
        let open = if newest == Some(build) && build.reason.is_none() { "running" } else { "not closed" };
        let job = if build.job.is_empty() { "(no job)".into() } else { file_name(build.job.as_ref()) };
        vec![
            build_number(&build.id).unwrap_or_default().to_string(),
            build.started.strftime("%Y-%m-%d %H:%M").to_string(),
            build.outcome.map_or(open.into(), |outcome| outcome.to_string()),
            if build.layers > 0 { format!("{}/{}", build.layer, build.layers) } else { "-".into() },
            duration(build.elapsed_s),
            build.alarms.to_string(),
            file_size(build.bytes),
            job + if build.simulated { " (simulated)" } else { "" },
        ]
    };
    let header = ["build", "started (UTC)", "outcome", "layer", "took", "alarms", "size", "job"];
    let table = columns(&header, builds.iter().map(row));
    let mut lines = vec![table[0].clone()];
    for (build, line) in builds.iter().zip(&table[1..]) {
        let notes = build.reason.iter().map(|reason| one_line(reason)).chain(passed_over(&build.passed_over));
        lines.extend([line.clone()].into_iter().chain(notes.map(|note| format!("       {note}"))));
    }
    let text = if builds.is_empty() {
        format!("No build is stored in {}.", state_dir.display())
    } else {
        lines.join("\n")
    };
    Ok(Report::new(json!({ "builds": builds }), text))
}

pub fn passed_over(notes: &[String]) -> impl Iterator<Item = String> {
    let more = notes.len().saturating_sub(MOST_PASSED_OVER);
    let listed = notes.iter().take(MOST_PASSED_OVER).map(|note| format!("passed over: {}", one_line(note)));
    listed.chain((more > 0).then(|| format!("passed over: {more} more; --json lists them all")))
}

fn wrote(stored: &Stored, what: &str, out: &Path, notes: Vec<String>) -> Report {
    let BuildSummary { id, simulated, .. } = &stored.summary;
    let first = format!(
        "Wrote {what} of build {id}{} to {}",
        if *simulated { " (simulated)" } else { "" },
        out.display()
    );
    let text = [one_line(&first)].into_iter().chain(passed_over(&notes)).collect::<Vec<_>>().join("\n");
    Report::new(
        json!({ "build": id, "out": out.to_string_lossy(), "simulated": simulated, "passed_over": notes }),
        text,
    )
}

pub fn report(config: Option<&Path>, args: &Page) -> Result<Report, Failure> {
    let stored = args.which.open(config)?;
    let out = args.out.clone().unwrap_or_else(|| format!("build-{}.html", stored.summary.id).into());
    let file = writing::create(&out)?;
    let page = report::report(&stored);
    writing::complete(file, &out, &page.html)?;
    Ok(wrote(&stored, "the report", &out, page.passed_over))
}

pub fn export(config: Option<&Path>, args: &Export) -> Result<Report, Failure> {
    let stored = args.which.open(config)?;
    let out = args.out.clone().unwrap_or_else(|| format!("build-{}-csv", stored.summary.id).into());
    output::create_folder(&out).map_err(|error| bad_input(cannot_write(&out, error)))?;
    let in_metrics = export::export(&stored, &out).map_err(|error| failed(cannot_write(&out, error)))?;
    Ok(wrote(
        &stored,
        &export::FILES.join(", "),
        &out,
        [stored.summary.passed_over.clone(), in_metrics].concat(),
    ))
}
