//! Finding a machine in the list: the filter, the selection, and their keys.

use crossterm::event::{KeyCode, KeyEvent};

use super::fleet::{Contact, Fleet, Machine, Now, Standing};
use crate::page::{Scroll, rows_down};
use crate::{terminal, text};

const LONGEST_FILTER: usize = 60;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Focus {
    #[default]
    List,
    Filter,
    Details,
    Help,
}

#[derive(Default)]
pub struct Browser {
    pub focus: Focus,
    pub filter: String,
    pub list_scroll: Scroll,
    pub details_scroll: Scroll,
    /// By name, since rows change places. With none, the selection stays on the worst machine.
    selected: Option<String>,
}

pub struct Row<'a> {
    pub name: &'a str,
    pub machine: &'a Machine,
    pub contact: Contact,
    pub standing: Standing,
}

impl Row<'_> {
    pub fn state(&self) -> String {
        match self.contact {
            Contact::Live | Contact::Stored => self.machine.status.state.to_string(),
            Contact::Silent => "silent".into(),
            Contact::Offline => "offline".into(),
            Contact::Unreadable => "unreadable".into(),
        }
    }

    fn matches(&self, filter: &str) -> bool {
        let status = &self.machine.status;
        let mut words = format!("{} {} {}", self.name, self.state(), status.state);
        words.extend(status.build.iter().map(|build| format!(" {}", text::job_name(&build.job))));
        words.extend(
            status.alarms.iter().map(|alarm| format!(" alarm {:?} {}", alarm.priority, alarm.message)),
        );
        text::holds_words(&words, filter)
    }
}

impl Browser {
    /// The machines that pass the filter: trouble first, then by name.
    pub fn rows<'a>(&self, fleet: &'a Fleet, now: Now) -> Vec<Row<'a>> {
        let row = |(name, machine): (&'a String, &'a Machine)| Row {
            name,
            machine,
            contact: machine.contact(now),
            standing: machine.standing(now),
        };
        let mut rows: Vec<Row> = fleet.machines.iter().map(row).collect();
        rows.retain(|row| self.filter.is_empty() || row.matches(&self.filter));
        // Without the length, cell-10 would come before cell-2.
        let stem = |name: &'a str| name.trim_end_matches(|c: char| c.is_ascii_digit());
        rows.sort_by_key(|row| (row.standing, stem(row.name), row.name.len()));
        rows
    }

    /// The selected row, if its machine is still listed.
    pub fn chosen(&self, rows: &[Row]) -> Option<usize> {
        rows.iter().position(|row| Some(row.name) == self.selected.as_deref())
    }

    /// False when the key says to quit.
    pub fn press(&mut self, key: KeyEvent, rows: &[Row]) -> bool {
        let Some(code) = terminal::plain_code(key, self.focus == Focus::Filter) else {
            return !terminal::is_interrupt(key);
        };
        let index = self.chosen(rows).unwrap_or(0);
        let name_at = |index: usize| rows.get(index).or(rows.last()).map(|row| row.name.to_owned());
        match (self.focus, code, rows_down(code)) {
            (Focus::Filter, KeyCode::Char(c), _) => self.paste(c.encode_utf8(&mut [0; 4])),
            (Focus::Filter, KeyCode::Backspace, _) => drop(self.filter.pop()),
            (Focus::Filter | Focus::List, KeyCode::Esc, _) => *self = Self::default(),
            (_, KeyCode::Char('q'), _) => return false,
            (Focus::Help, ..) => self.focus = Focus::List,
            (_, KeyCode::Char('?'), _) => self.focus = Focus::Help,
            (_, KeyCode::Char('/'), _) => self.focus = Focus::Filter,
            (Focus::Details, _, Some(by)) => self.details_scroll.by(by),
            (_, _, Some(by)) => self.selected = name_at(index.saturating_add_signed(by)),
            (Focus::List, KeyCode::Enter, _) if !rows.is_empty() => {
                (self.focus, self.selected) = (Focus::Details, name_at(index));
                self.details_scroll = Scroll::default();
            }
            (_, KeyCode::Enter | KeyCode::Esc, _) => self.focus = Focus::List,
            _ => {}
        }
        true
    }

    pub fn paste(&mut self, typed: &str) {
        if self.focus == Focus::Filter && self.filter.len() + typed.len() <= LONGEST_FILTER {
            self.filter.extend(typed.chars().filter(|c| !text::is_harmful(*c)));
        }
    }
}
