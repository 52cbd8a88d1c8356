//! Our field solver beside Clarabel, OSQP and PIQP, each on one thread, on problems that grow.
//!
//! `BEAM_PEER_LIMIT_S` ends a peer's solve after so much processor time (default 20).
//! `BEAM_KINDS` chooses the bound that binds, among `slack`, `liquidus` and `solidus`.

#[path = "../tests/field/cases.rs"]
mod cases;

use std::process::Command;
use std::time::Instant;

use cases::{Case, EXACT, ROUGH};
use layerloop_beam::field::{Effort, Field};

/// Columns, rows and steps, four voxels deep. The last is the paper's.
const SIZES: [[usize; 3]; 7] =
    [[8, 7, 12], [10, 9, 18], [12, 11, 27], [14, 13, 36], [16, 15, 54], [20, 18, 72], [24, 22, 108]];

fn case(kind: &str, [columns, rows, steps]: [usize; 3]) -> Case {
    let case = Case::flag(columns, rows, steps);
    match kind {
        "liquidus" => case.at_even_power(0.97),
        "solidus" => case.at_even_power(1.15).with(|case| case.settings.material.solidus_k = 800.0),
        _ => case.at_even_power(1.15),
    }
}

fn timed(name: &str, case: &Case, effort: &Effort) -> (Field, f64) {
    let began = Instant::now();
    let field = case.solve(effort);
    let seconds = began.elapsed().as_secs_f64();
    let ((variance_k2_s, excess_k), Field { outcome, iterations, .. }) = (case.judge(&field.shares), &field);
    println!(
        "  {name:9}{seconds:9.4} s {variance_k2_s:9.3} K²·s, excess {excess_k:7.2} K, {outcome:?} in {iterations} iterations"
    );
    (field, seconds)
}

fn main() -> std::io::Result<()> {
    let limit_s = std::env::var("BEAM_PEER_LIMIT_S").ok().and_then(|text| text.parse().ok()).unwrap_or(20);
    let kinds = std::env::var("BEAM_KINDS").unwrap_or_else(|_| "slack liquidus solidus".to_owned());
    let python = std::env::var_os("LAYERLOOP_PYTHON");
    if python.is_none() {
        println!("SKIPPED: set LAYERLOOP_PYTHON to a Python with Clarabel, OSQP and PIQP");
    }
    for kind in kinds.split_whitespace() {
        let (mut peers, mut row) = (vec!["piqp", "clarabel", "osqp"], None);
        for size @ [columns, rows, steps] in SIZES {
            println!("{kind}, {columns} × {rows} × 4 voxels, {steps} steps");
            let case = case(kind, size);
            timed("ours 10 %", &case, &ROUGH);
            let (ours, our_s) = timed("ours", &case, &EXACT);
            let Some(python) = &python else { continue };
            let mut finished: Vec<(&str, f64)> = Vec::new();
            for peer in peers {
                // A peer that is far behind the fastest will not be the one to finish the largest problem.
                let limit_s = finished
                    .iter()
                    .map(|(_, seconds)| (2.0 * seconds).max(10.0) as u32)
                    .fold(limit_s, u32::min);
                let mut command = Command::new("nice");
                command.arg(python);
                let Some(answer) = case.ask(command, peer, "loose", limit_s)? else {
                    println!("  {peer:9} stopped after {limit_s} s");
                    continue;
                };
                let cases::Answer { status, seconds, variance_k2_s, excess_k } = answer;
                let over = (ours.variance_k2_s - variance_k2_s) / case.allowed_k2_s(variance_k2_s);
                println!(
                    "  {peer:9}{seconds:9.4} s {variance_k2_s:9.3} K²·s, excess {excess_k:7.2} K, {status}: \
                     {:.0} times our time, and ours is {over:+.2} allowances from it",
                    seconds / our_s
                );
                finished.extend((status == "solved").then_some((peer, seconds)));
            }
            if let Some((peer, seconds)) = finished.iter().min_by(|left, right| left.1.total_cmp(&right.1)) {
                row = Some(format!(
                    "A beam's field, {kind} bound, {columns} × {rows} × 4 voxels and {steps} steps | {:.1} ms | \
                     The fastest of three solvers, {peer} | {seconds:.1} s: {:.0} times as slow",
                    1e3 * our_s,
                    seconds / our_s
                ));
            }
            // Each size has about twice the unknowns of the last, and a factorisation grows faster than that.
            finished.retain(|(_, seconds)| 3.0 * seconds < f64::from(limit_s));
            finished.sort_by(|left, right| left.1.total_cmp(&right.1));
            peers = finished.into_iter().map(|(peer, _)| peer).collect();
        }
        println!("{}", row.unwrap_or_default());
    }
    Ok(())
}
