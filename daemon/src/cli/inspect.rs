//! `inspect`: what a file holds.

use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use serde_json::json;

use super::{Failure, Report, bad_input};
use crate::job;
use crate::machine::Machine;
use crate::text::duration;

const HEAD_BYTES: u64 = 16 << 20;

/// Any word passes for a Klipper macro, so plain prose would read as a job without moves.
fn has_code(content: impl Read) -> bool {
    let is_code =
        |line: &[u8]| matches!(line.trim_ascii_start(), [b'G' | b'g' | b'M' | b'm' | b'N', b'0'..=b'9', ..]);
    BufReader::new(content.take(HEAD_BYTES)).split(b'\n').map_while(Result::ok).any(|line| is_code(&line))
}

pub fn inspect(path: &Path, machine: Option<&Machine>) -> Result<Report, Failure> {
    if let Some(report) = super::inspect_table::inspect(path) {
        return report;
    }
    let limits = machine.map(Machine::job_limits).unwrap_or_default();
    let content = job::open(path).map_err(bad_input)?;
    let packing = content.packing.clone();
    let summary = layerloop_toolpath::check(content, limits)
        .map_err(|error| bad_input(format!("{}: {error}", path.display())))?;
    if summary.duration_s == 0.0 && !has_code(job::open(path).map_err(bad_input)?) {
        return Err(bad_input(format!("{}: holds no G-code command", path.display())));
    }

    let source = summary.marker.map_or("from the beads' heights".into(), |marker| {
        format!("from {} `{marker}` markers", summary.markers)
    });
    let mut lines = vec![format!("{}: G-code, {} lines", path.display(), summary.lines)];
    if !packing.is_empty() {
        lines.push(format!("  stored  as {}", packing.join(" of ")));
    }
    lines.push(format!("  layers  {}, {source}", summary.layers));
    if summary.spiral_layers > 0 {
        lines.push(format!("  spiral  {} layers follow on with no place to stop", summary.spiral_layers));
    }
    if let Some([low, high]) = summary.bounds_mm {
        let axes: Vec<String> = (0..3)
            .map(|axis| format!("{} {:.1} to {:.1}", ["X", "Y", "Z"][axis], low[axis], high[axis]))
            .collect();
        lines.push(format!(
            "  beads   {:.2} m, within {} mm",
            summary.bead_length_mm / 1000.0,
            axes.join(", ")
        ));
    }
    if summary.tools.len() > 1 {
        lines.push(format!(
            "  tools   {}",
            summary.tools.iter().map(|tool| format!("T{tool}")).collect::<Vec<_>>().join(" ")
        ));
    }
    lines.push(format!("  time    {}, without heating or holds", duration(summary.duration_s)));
    lines.extend(summary.warnings.iter().map(|warning| format!("  warning {warning}")));
    let json = json!({
        "kind": "gcode",
        "stored_as": packing,
        "layers": summary.layers,
        "markers": summary.markers,
        "marker": summary.marker,
        "spiral_layers": summary.spiral_layers,
        "lines": summary.lines,
        "commands": summary.commands,
        "duration_s": summary.duration_s,
        "bead_length_mm": summary.bead_length_mm,
        "bounds_mm": summary.bounds_mm,
        "tools": summary.tools,
        "warnings": summary.warnings,
    });
    Ok(Report::new(json, lines.join("\n")))
}
