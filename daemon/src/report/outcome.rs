//! The top of the page: which build, how it ended, and what the record lacks.

use layerloop_api::{BuildSummary, EventKind, Outcome};

use super::{Sources, time_of_day};
use crate::record::build_number;
use crate::text::{duration, escape, file_name};

const MOST_NOTES: usize = 20;

pub fn header(sources: &Sources) -> String {
    let stored = sources.stored;
    let BuildSummary { id, job, started, outcome, reason, layer, layers, .. } = &stored.summary;
    let (word, class) = match outcome {
        Some(Outcome::Completed) => ("completed".into(), "good"),
        Some(Outcome::Failed) => ("failed".into(), "critical"),
        Some(other) => (other.to_string(), "high"),
        None => ("not closed".into(), "low"),
    };
    let number = build_number(id).map_or(escape(id), |number| number.to_string());
    let name = if job.is_empty() { String::new() } else { format!(": {}", escape(&file_name(job.as_ref()))) };
    let mut html = format!(
        "<header><p class=\"machine\">{}</p><h1>Build {number}{name}</h1>\
         <p><span class=\"tag {class}\">{word}</span>{} {}</p>\n<dl class=\"facts\">",
        escape(&stored.machine),
        sources.simulated(),
        escape(reason.as_deref().unwrap_or_default()),
    );
    let resumed =
        stored.events.iter().filter(|event| matches!(event.kind, EventKind::BuildRecovered { .. })).count();
    let saved_s = stored.summary.time_saved_s;
    let verb = if saved_s < 0.0 { "Added to the fallback time" } else { "Saved on the fallback time" };
    let advised = sources.layers.iter().any(|row| row.plan.as_ref().is_some_and(|plan| plan.is_advice()));
    let facts = [
        Some(("Time taken".into(), duration(stored.summary.elapsed_s))),
        (*layers > 0).then(|| ("Layer reached".into(), format!("{layer} of {layers}"))),
        (saved_s != 0.0).then(|| {
            (format!("{verb}{}", if advised { ", had it acted" } else { "" }), duration(saved_s.abs()))
        }),
        Some(("Alarms".to_owned(), stored.summary.alarms.to_string())),
        (resumed > 0).then(|| ("Resumed after an interruption".into(), format!("{resumed} ×"))),
    ];
    for (name, value) in facts.into_iter().flatten() {
        html += &format!("<div><dt>{name}</dt><dd>{value}</dd></div>");
    }
    let job = if job.is_empty() { "no job".into() } else { format!("job {}", escape(job)) };
    html += &format!(
        "</dl>\n<p class=\"note\">Started {} UTC · record {} · {job}</p>",
        time_of_day(*started),
        escape(id)
    );
    if stored.summary.simulated {
        html +=
            "<p class=\"note\">The devices were twins. No figure here was measured on a real machine.</p>";
    }
    html + &lacks(sources) + "</header>\n"
}

fn lacks(sources: &Sources) -> String {
    let own = |kind: &EventKind| matches!(kind, EventKind::RecordRemoved { id, .. } if *id == sources.stored.summary.id);
    let removed = sources.stored.events.iter().filter(|event| own(&event.kind)).count();
    let removed = (removed > 0).then(|| {
        format!("{removed} of the oldest files of frames, pictures or measurements, removed to stay within the limits")
    });
    let mut notes: Vec<String> = removed.into_iter().chain(sources.passed_over.iter().cloned()).collect();
    if notes.len() > MOST_NOTES {
        let more = notes.drain(MOST_NOTES..).count();
        notes.push(format!("and {more} more"));
    }
    let items: String = notes.iter().map(|note| format!("<li>{}</li>", escape(note))).collect();
    if items.is_empty() {
        items
    } else {
        format!("<aside><b>Passed over in this record</b><ul>{items}</ul></aside>")
    }
}
