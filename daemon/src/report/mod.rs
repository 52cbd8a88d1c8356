//! A build's record as one HTML page that needs no other file, no network and no script.
//!
//! A section is one function, and one line in `SECTIONS`. Whatever a person or a device wrote goes through
//! `escape`.

mod alarms;
mod kept;
mod layers;
mod measurements;
mod outcome;
mod pictures;

use serde_json::Value;

use self::measurements::Measurements;
use crate::figures::Plot;
use crate::machine;
use crate::record::{LayerRow, Stored};
use crate::text::escape;

/// Gives None where a build has nothing for it.
type Section = fn(&mut Sources) -> Option<String>;

const SECTIONS: &[(&str, Section)] = &[
    ("Layers", layers::section),
    ("Alarms", alarms::section),
    ("Thermal pictures", pictures::section),
    ("Measurements", measurements::section),
    ("Events", alarms::events),
    ("Settings", settings),
];

struct Sources<'a> {
    stored: &'a Stored,
    /// The machine file's text, and its values as far as they can be read.
    text: Option<String>,
    settings: Value,
    layers: Vec<LayerRow>,
    measurements: Measurements,
    passed_over: Vec<String>,
}

pub struct Page {
    pub html: String,
    pub passed_over: Vec<String>,
}

pub fn report(stored: &Stored) -> Page {
    let (measurements, in_metrics) = Measurements::read(stored);
    let mut passed_over = [stored.summary.passed_over.clone(), in_metrics].concat();
    let text = stored.settings().map_err(|why| passed_over.push(why)).ok();
    let settings = text.as_deref().and_then(|text| machine::values(text).ok()).unwrap_or_default();
    let mut sources = Sources { stored, text, settings, layers: stored.layers(), measurements, passed_over };

    let named = |(title, section): &(&str, Section)| {
        Some((title.to_lowercase().replace(' ', "-"), title.to_string(), section(&mut sources)?))
    };
    let mut bodies: Vec<_> = SECTIONS.iter().filter_map(named).collect();
    // What the loops kept follows the layers and the alarms.
    let place = bodies.iter().take_while(|(id, ..)| id == "layers" || id == "alarms").count();
    let kept = kept::sections(&stored.folder, &mut sources.passed_over).into_iter().zip(1..);
    let kept =
        kept.map(|((name, body), nth)| (format!("loop-{nth}"), format!("Loop {}", escape(&name)), body));
    bodies.splice(place..place, kept);

    let (mut links, mut sections) = (String::new(), String::new());
    for (id, title, body) in bodies {
        links += &format!("<a href=\"#{id}\">{title}</a>");
        sections +=
            &format!("<section id=\"{id}\"><h2>{title}{}</h2>\n{body}</section>\n", sources.simulated());
    }
    let html = format!(
        "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n\
         <title>Build {} · {}</title>\n<style>\n{}</style></head>\n<body><main>\n{}<nav>{links}</nav>\n{sections}\
         <footer>Written by layerloop {}. Dates and times of day are UTC.</footer>\n</main></body></html>\n",
        escape(&stored.summary.id),
        escape(&stored.machine),
        include_str!("style.css"),
        outcome::header(&sources),
        env!("CARGO_PKG_VERSION"),
    );
    Page { html, passed_over: sources.passed_over }
}

impl Sources<'_> {
    fn simulated(&self) -> &'static str {
        if self.stored.summary.simulated { " <span class=\"tag simulated\">simulated</span>" } else { "" }
    }
}

/// A plot under its title. `note` is our own text.
fn figure(plot: &Plot, note: &str) -> Option<String> {
    let note = if note.is_empty() { String::new() } else { format!("<p class=\"note\">{note}</p>") };
    Some(format!("<figure class=\"plot\"><h3>{}</h3>{}{note}</figure>\n", escape(&plot.title), plot.svg()?))
}

fn plots(figures: impl IntoIterator<Item = Option<String>>) -> Option<String> {
    let figures: String = figures.into_iter().flatten().collect();
    (!figures.is_empty()).then(|| format!("<div class=\"plots\">{figures}</div>"))
}

fn time_of_day(time: jiff::Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%S").to_string()
}

fn settings(sources: &mut Sources) -> Option<String> {
    let line = |line: &str| match line.trim_start().chars().next() {
        Some('[') => format!("<b>{}</b>\n", escape(line)),
        Some('#') => format!("<i>{}</i>\n", escape(line)),
        _ => escape(line) + "\n",
    };
    let text = sources.text.as_ref()?.trim().replace('\t', "    ");
    Some(format!("<pre>{}</pre>", text.lines().map(line).collect::<String>()))
}
