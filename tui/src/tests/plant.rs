use std::time::{Duration, Instant};

use insta::assert_snapshot;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use layerloop_api::{Alarm, State, Status};
use ratatui::backend::TestBackend;

use super::fixtures::{alarm, bed, idle, interrupted, printing};
use super::odd_data::{SIZES, is_harmless, odd};
use super::{key_events, paint};
use crate::PlantNews;
use crate::draw::plant::{Scene, screen};
use crate::plant::browser::Browser;
use crate::plant::fleet::{Contact, Fleet, Now, Standing};
use crate::theme::Colours;

struct Plant {
    fleet: Fleet,
    browser: Browser,
    now: Now,
}

impl Plant {
    fn new() -> Self {
        let now = Now { instant: Instant::now(), date: printing().time };
        let mut plant = Self { fleet: Fleet::default(), browser: Browser::default(), now };
        plant.hear(PlantNews::Link { connected: true, detail: String::new() });
        plant
    }

    fn hear(&mut self, news: PlantNews) {
        self.fleet.take(news, self.now);
    }

    fn status(&mut self, name: &str, status: Status, retained: bool) {
        self.hear(PlantNews::Machine { name: name.into(), status: Box::new(status), retained });
    }

    fn live(&mut self, name: &str, status: Status) {
        self.status(name, Status { time: self.now.date, ..status }, false);
    }

    fn wait(&mut self, seconds: u64) {
        let wait = Duration::from_secs(seconds);
        self.now = Now { instant: self.now.instant + wait, date: self.now.date + wait };
    }

    /// False if a key said to quit.
    fn type_keys(&mut self, typed: &str) -> bool {
        key_events(typed).all(|key| self.browser.press(key, &self.browser.rows(&self.fleet, self.now)))
    }

    fn contact(&self, name: &str) -> Contact {
        self.fleet.machines[name].contact(self.now)
    }

    fn render(&self, size: (u16, u16)) -> TestBackend {
        let Self { fleet, browser, now } = self;
        let scene =
            Scene { broker: "mqtt://broker.example", fleet, browser, zone: &TimeZone::UTC, now: *now };
        paint(Colours::None, size, |buffer| screen(&scene, buffer))
    }

    fn shows(&self, words: &str) -> bool {
        self.render((80, 24)).to_string().contains(words)
    }
}

fn will() -> Status {
    Status { state: State::Offline, ..Status::default() }
}

fn mixed() -> Plant {
    let mut plant = Plant::new();
    plant.live("quiet", idle());
    plant.live("lost", printing());
    plant.wait(200);
    plant.status("lost", will(), false);
    plant.status("away", will(), true);
    plant.status("stored", printing(), true);
    plant.hear(PlantNews::Unreadable { name: "newer".into(), why: "unknown state".into() });
    let warned = Status { alarms: vec![alarm()], ..printing() };
    for (name, status) in [
        ("cell-10", printing()),
        ("cell-2", printing()),
        ("cell-3", warned),
        ("cell-4", interrupted()),
        ("bed", bed()),
        ("spare", idle()),
    ] {
        plant.live(name, status);
    }
    plant
}

#[test]
fn trouble_comes_first_under_the_counts() {
    assert_snapshot!(mixed().render((80, 24)));
}

#[test]
fn a_wide_screen_has_room_for_bars_and_alarms() {
    let mut plant = mixed();
    plant.type_keys("↓");
    assert_snapshot!(plant.render((132, 28)));
}

#[test]
fn the_details_have_all_that_a_machine_reports() {
    let mut plant = mixed();
    plant.type_keys("\n");
    assert_snapshot!(plant.render((80, 24)));
}

#[test]
fn a_machine_is_silent_after_three_of_its_own_periods() {
    for (period_s, fresh_s, silent_s) in [(1, 5, 6), (60, 180, 181), (3600, 10_800, 10_801)] {
        let mut plant = Plant::new();
        // One outage, and a change of state between two periods.
        for gap_s in [0, period_s, 500 * period_s, period_s, 0] {
            plant.wait(gap_s);
            plant.live("cell", printing());
        }
        plant.wait(fresh_s);
        assert_eq!(plant.contact("cell"), Contact::Live);
        plant.wait(silent_s - fresh_s);
        assert_eq!(plant.fleet.machines["cell"].standing(plant.now), Standing::Urgent);
    }
}

#[test]
fn a_slow_publisher_is_old_but_no_emergency_before_its_period_is_known() {
    let mut plant = Plant::new();
    plant.live("cell", printing());
    plant.wait(59);
    assert_eq!(plant.fleet.machines["cell"].standing(plant.now), Standing::Old);
}

#[test]
fn a_wrong_clock_makes_neither_live_data_old_nor_stored_data_live() {
    for hours in [-5, 0, 5] {
        let mut plant = Plant::new();
        let status = Status { time: plant.now.date + SignedDuration::from_hours(hours), ..printing() };
        plant.status("cell", status.clone(), true);
        assert!(plant.contact("cell") == Contact::Stored && plant.shows("OLD DATA"));
        plant.status("cell", status, false);
        assert!(plant.shows("now") && !plant.shows("OLD DATA"));
        assert_eq!(plant.shows("5 h ahead of") || plant.shows("5 h behind"), hours != 0);
    }
}

#[test]
fn a_lost_broker_is_announced_and_its_repeats_renew_nothing() {
    let mut plant = Plant::new();
    plant.live("cell", printing());
    plant.hear(PlantNews::Link { connected: false, detail: "connection refused".into() });
    plant.wait(90);
    assert!(
        plant.shows("OLD DATA. No contact with the broker for 90 s") && plant.shows("connection refused")
    );
    plant.hear(PlantNews::Link { connected: true, detail: String::new() });
    plant.status("cell", printing(), true);
    assert!(plant.shows("Nothing has come for 90 s") && !plant.shows("No contact"));
}

#[test]
fn the_selection_stays_with_its_machine_among_two_hundred() {
    let mut plant = Plant::new();
    (1..=200).for_each(|number| plant.live(&format!("cell-{number}"), printing()));
    plant.type_keys("⇲↑");
    assert!(plant.shows(">    cell-199") && plant.shows("200 building"));
    plant.live("cell-199", interrupted());
    assert!(plant.shows("> !! cell-199"));
    plant.type_keys("\n");
    plant.hear(PlantNews::Gone { name: "cell-199".into() });
    assert!(plant.shows(">    cell-1 ") && plant.shows("199 machines"));
}

#[test]
fn the_filter_takes_every_letter_and_finds_names_states_jobs_and_alarms() {
    for (typed, count) in [("/q", 1), ("/CELL hull", 4), ("/offline", 2), ("/alarm", 2), ("/no such", 0)] {
        let mut plant = mixed();
        assert!(plant.type_keys(typed));
        assert!(plant.shows(&format!("· {count} of 11")), "{typed}");
        assert!(plant.type_keys("\n\x1b") && !plant.shows("Filter"));
        assert!(!plant.type_keys("q"));
    }
}

#[test]
fn odd_names_dates_and_figures_are_drawn_harmlessly_at_any_size() {
    let mut plant = Plant::new();
    let mut status = Status { time: Timestamp::MAX, detail: Some(odd()), ..printing() };
    status.alarms = vec![Alarm { message: odd(), raised_at: Timestamp::MIN, ..alarm() }];
    let build = status.build.as_mut().unwrap();
    (build.job, build.progress_percent, build.remaining_s) = (odd(), f64::NAN, Some(f64::MAX));
    plant.status(&odd(), status.clone(), false);
    plant.status("", Status { time: Timestamp::MIN, ..status }, true);
    plant.hear(PlantNews::Link { connected: false, detail: odd() });
    for typed in ["", "↓", "\n⇲", "?", "\x1b/船"] {
        plant.type_keys(typed);
        assert!(SIZES.iter().all(|size| is_harmless(&plant.render(*size))));
    }
}
