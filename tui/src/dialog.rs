//! What stands in front of the page, and what becomes of a question when the machine moves on.

use std::path::PathBuf;

use layerloop_api::{Command, State};

use crate::app::App;
use crate::picker::Picker;
use crate::recovery::RecoveryForm;

const MOST_NOTICES: usize = 8;

/// What has the keyboard.
#[derive(Debug)]
pub enum Dialog {
    Help,
    Picker(Picker),
    Confirm(Command, Subject),
    Recover(RecoveryForm, Subject),
}

/// What a question was about. When that changes, a `y` would answer a question that nobody asked.
#[derive(Debug, PartialEq)]
pub struct Subject {
    building: bool,
    interrupted: bool,
    build: Option<String>,
    job: Option<PathBuf>,
}

/// A box that stays until it is dismissed.
#[derive(Debug, PartialEq)]
pub struct Notice {
    pub title: String,
    pub text: String,
    pub is_problem: bool,
}

impl App {
    pub fn subject(&self) -> Subject {
        let building = self.status.state.is_building();
        Subject {
            building,
            interrupted: self.status.state == State::Interrupted,
            build: self.status.build.as_ref().map(|build| build.id.clone()),
            job: self.next_job().filter(|_| !building),
        }
    }

    pub fn ask_to_confirm(&mut self, command: Command) {
        self.dialog = Some(Dialog::Confirm(command, self.subject()));
    }

    pub fn show_note(&mut self, text: String) {
        self.notices.push_back(Notice { title: "Note".into(), text, is_problem: false });
        self.notices.truncate(MOST_NOTICES);
    }

    pub fn show_problem(&mut self, title: String, text: String) {
        self.notices.push_front(Notice { title, text, is_problem: true });
        self.notices.truncate(MOST_NOTICES);
    }

    /// Holds an open question against the latest status.
    pub fn review_question(&mut self) {
        let subject = self.subject();
        let reported_mm = self.status.interruption.as_ref().and_then(|interruption| interruption.reported_mm);
        match (&mut self.dialog, reported_mm) {
            (Some(Dialog::Confirm(_, asked) | Dialog::Recover(_, asked)), _) if *asked != subject => {
                self.lapse("The build changed");
            }
            (Some(Dialog::Recover(form, _)), Some(reported_mm)) => form.follow(reported_mm),
            (Some(Dialog::Recover(..)), None) => self.lapse("Contact with the printer was lost"),
            _ => {}
        }
    }

    /// A daemon that hangs might act much later. Only an emergency stop is still right then.
    pub fn withdraw_question(&mut self) {
        match self.dialog {
            Some(Dialog::Confirm(Command::EmergencyStop, _)) if !self.daemon_gone => {}
            Some(Dialog::Confirm(..) | Dialog::Recover(..)) => self.lapse("Contact with the daemon was lost"),
            _ => {}
        }
    }

    fn lapse(&mut self, why: &str) {
        self.dialog = None;
        self.show_problem("Nothing was sent".into(), format!("{why} while the question was open."));
    }
}
