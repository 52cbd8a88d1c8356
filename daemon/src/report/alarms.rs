//! Each alarm from its raising to its clearing, and the events that are not routine.

use jiff::Timestamp;
use layerloop_api::{Event, EventKind};

use super::{Sources, time_of_day};
use crate::record::AlarmLife;
use crate::text::{duration, escape, wire_name};

/// Of a longer list, half as many are shown from each end.
const MOST_LISTED: usize = 200;

fn listed<T>(items: &[T], show: impl Fn(&T) -> String) -> String {
    let all = |items: &[T]| items.iter().map(&show).collect::<String>();
    match items.len().saturating_sub(MOST_LISTED) {
        0 => all(items),
        left_out => format!(
            "{}<p class=\"note\">{left_out} more are left out here. <code>layerloop export</code> has them all.</p>{}",
            all(&items[..MOST_LISTED / 2]),
            all(&items[MOST_LISTED / 2 + left_out..])
        ),
    }
}

pub fn section(sources: &mut Sources) -> Option<String> {
    let lives = sources.stored.alarms();
    Some(if lives.is_empty() { "<p>None was raised.</p>".into() } else { listed(&lives, card) })
}

fn card(life: &AlarmLife) -> String {
    let AlarmLife { alarm, raised, layer, acknowledged, cleared } = life;
    let later = |time: &Option<Timestamp>| {
        time.map_or(if cleared.is_some() { "no" } else { "not in the record" }.into(), |time| {
            format!("{}, {} later", time_of_day(time), duration(time.duration_since(*raised).as_secs_f64()))
        })
    };
    let in_layer = if *layer > 0 { format!(", in layer {layer}") } else { String::new() };
    let rows = [
        Some(("Done", alarm.action.clone())),
        Some(("Check", alarm.check.clone())),
        alarm.reading.as_ref().map(|reading| ("Reading", format!("{} = {:.2}", reading.name, reading.value))),
        Some(("Raised", time_of_day(*raised) + &in_layer)),
        alarm.detected_after_s.map(|seconds| ("Detected after", format!("{seconds:.2} s"))),
        (alarm.repeats > 0).then(|| ("Came back", format!("{} ×", alarm.repeats))),
        Some(("Acknowledged", later(acknowledged))),
        Some(("Cleared", later(cleared))),
    ];
    let rows: String = rows
        .iter()
        .flatten()
        .map(|(name, text)| format!("<dt>{name}</dt><dd>{}</dd>", escape(text)))
        .collect();
    let device = alarm.device.as_ref().map_or(String::new(), |device| format!(" · {device}"));
    format!(
        "<article class=\"alarm {priority}\"><p class=\"note\"><span class=\"tag {priority}\">{priority}</span> {}</p>\
         <h3>{}</h3><dl>{rows}</dl></article>\n",
        escape(&format!("{}{device}", alarm.code)),
        escape(&alarm.message),
        priority = wire_name(&alarm.priority),
    )
}

pub fn events(sources: &mut Sources) -> Option<String> {
    use EventKind::{LayerPlanned, LayerRaised, LayerStarted, RecordRemoved};
    let routine = |event: &Event| {
        matches!(
            event.kind,
            LayerPlanned { .. }
                | LayerRaised { .. }
                | LayerStarted { .. }
                | RecordRemoved { part: Some(_), .. }
        )
    };
    let events: Vec<&Event> = sources.stored.events.iter().filter(|event| !routine(event)).collect();
    let line = |event: &&Event| {
        let text = match &event.kind {
            EventKind::AlarmRaised(alarm) => format!("alarm raised: {}", alarm.message),
            kind => kind.to_string(),
        };
        format!("<div><time>{}</time><span>{}</span></div>\n", time_of_day(event.time), escape(&text))
    };
    (!events.is_empty()).then(|| format!("<div class=\"log\">{}</div>", listed(&events, line)))
}
