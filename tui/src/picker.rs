//! Choosing a job: the daemon's files, narrowed by what is typed, or a typed path.

use std::env;
use std::path::{self, PathBuf};

use layerloop_api::{JobFile, Reply};

use crate::text;

/// Linux allows no longer path.
const LONGEST_PATH: usize = 4096;

#[derive(Debug, Default)]
pub struct Picker {
    pub typed: String,
    pub selected: usize,
    /// The jobs folder, or why it was not listed; none until the daemon has answered.
    pub folder: Option<Result<PathBuf, String>>,
    files: Vec<JobFile>,
}

pub struct Choice {
    pub path: PathBuf,
    pub name: String,
    /// None for a typed path.
    pub bytes: Option<u64>,
}

impl Picker {
    pub fn fill(&mut self, reply: Result<Reply, String>) {
        self.folder = Some(match reply {
            Ok(Reply::Jobs { folder, files }) => {
                self.files = files;
                Ok(folder)
            }
            Ok(Reply::Refused { reason, .. }) | Err(reason) => Err(reason),
            Ok(_) => Err("the daemon gave no list of jobs".into()),
        });
        self.selected = 0;
    }

    pub fn type_text(&mut self, typed: &str) {
        if self.typed.len() + typed.len() <= LONGEST_PATH {
            self.typed.extend(typed.chars().filter(|c| !text::is_harmful(*c)));
        }
        self.selected = 0;
    }

    pub fn erase(&mut self) {
        self.typed.pop();
        self.selected = 0;
    }

    pub fn step(&mut self, rows: isize) {
        self.selected = self.selected.saturating_add_signed(rows).min(self.choices().len().saturating_sub(1));
    }

    /// The files whose names hold every typed word, then the typed text itself if it may be a path.
    pub fn choices(&self) -> Vec<Choice> {
        let mut choices: Vec<Choice> = self.files.iter().map(|file| self.listed(file)).collect();
        choices.retain(|choice| text::holds_words(&choice.name, &self.typed));
        if choices.is_empty() || self.typed.contains('/') {
            let typed = self.typed_path();
            choices.extend(typed.map(|path| Choice { name: path.display().to_string(), path, bytes: None }));
        }
        choices
    }

    fn listed(&self, file: &JobFile) -> Choice {
        let inside = self.folder.iter().flatten().find_map(|folder| file.path.strip_prefix(folder).ok());
        let name = inside.unwrap_or(&file.path).display().to_string();
        Choice { path: file.path.clone(), name, bytes: Some(file.bytes) }
    }

    /// Absolute, because the daemon has a working folder of its own.
    fn typed_path(&self) -> Option<PathBuf> {
        match self.typed.trim().strip_prefix("~/").zip(env::home_dir()) {
            Some((rest, home)) => Some(home.join(rest)),
            None => path::absolute(self.typed.trim()).ok(),
        }
    }
}
