//! `inspect` for a table: its columns as every command reads them.

use std::path::Path;

use layerloop_files::Table;
use serde_json::json;

use super::{Failure, Report, bad_input};

/// More than this many columns are counted, not listed.
const MOST_LISTED: usize = 40;

/// None if the file is no table.
pub fn inspect(path: &Path) -> Option<Result<Report, Failure>> {
    let table =
        Table::recognise(path)?.map_err(|problem| bad_input(format!("{}: {problem}", path.display())));
    Some(table.map(|table| describe(path, &table)))
}

fn describe(path: &Path, table: &Table) -> Report {
    let rows = table.lines.len();
    let mut lines = vec![format!("{}: a table, {rows} rows", path.display())];
    let mut columns = Vec::new();
    let width =
        table.names.iter().take(MOST_LISTED).map(|name| name.chars().count()).max().unwrap_or(0).min(40);
    for (name, cells) in table.names.iter().zip(&table.columns) {
        let values = || cells.iter().flatten().copied();
        let (min, max, empty) =
            (values().reduce(f64::min), values().reduce(f64::max), rows - values().count());
        let range = min.zip(max).map(|(min, max)| format!("{min} to {max}"));
        let notes: Vec<String> =
            range.into_iter().chain((empty > 0).then(|| format!("{empty} empty"))).collect();
        lines.extend((columns.len() < MOST_LISTED).then(|| format!("  {name:width$}  {}", notes.join(", "))));
        columns.push(json!({ "name": name, "min": min, "max": max, "empty": empty }));
    }
    if columns.len() > MOST_LISTED {
        lines.push(format!("  and {} more; --json lists them all", columns.len() - MOST_LISTED));
    }
    let texts: Vec<&str> = table.text_names().collect();
    if !texts.is_empty() {
        lines.push(format!("  left out, as text: {}", texts.join(", ")));
    }
    let json = json!({ "kind": "table", "rows": rows, "columns": columns, "text_columns": texts });
    Report::new(json, lines.join("\n"))
}
