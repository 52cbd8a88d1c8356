//! The manual keeps in step with the code.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;

use crate::names::{self, files};
use crate::support::{layerloop, repository};

fn pages() -> Vec<(PathBuf, String)> {
    let others = ["README.md", "models/nets/README.md"].map(|name| repository().join(name));
    let paths = files(&repository().join("docs")).into_iter().chain(others);
    let paths = paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// Each must be a word of code in one of these pages, or in any if none is given.
#[track_caller]
fn assert_described(names: BTreeSet<String>, least: usize, in_pages: &[&str]) {
    assert!(names.len() >= least, "only {names:?} were found");
    let mut pages = pages();
    pages.retain(|(path, _)| in_pages.is_empty() || in_pages.iter().any(|page| path.ends_with(page)));
    let code = pages.iter().flat_map(|(_, text)| text.split('`').skip(1).step_by(2));
    let words: BTreeSet<_> =
        code.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && !"_-".contains(c))).collect();
    let missing: Vec<_> = names.iter().filter(|name| !words.contains(name.as_str())).collect();
    assert!(missing.is_empty(), "the manual lacks {missing:?}");
}

#[test]
fn the_page_of_commands_is_what_the_binary_writes() {
    let page = fs::read_to_string(repository().join("docs/commands.md")).unwrap();
    let is_current = page == layerloop(&repository(), "generate reference").stdout;
    assert!(is_current, "run `layerloop generate reference > docs/commands.md`");
}

#[test]
fn the_man_page_and_the_completions_have_the_commands() {
    for what in ["man", "bash", "zsh", "fish"] {
        let text = layerloop(&repository(), &format!("generate {what}")).stdout.replace("\\-", "-");
        assert!(["compensate", "emergency-stop", "scan-angle"].iter().all(|it| text.contains(it)), "{what}");
    }
}

#[test]
fn every_setting_driver_and_loop_is_described() {
    assert_described(names::settings(), 150, &[]);
    assert_described(names::kinds(), 20, &["settings.md"]);
}

#[test]
fn every_event_and_every_key_of_the_telemetry_is_described() {
    assert_described(names::telemetry(), 80, &["mqtt.md"]);
}

#[test]
fn every_alarm_is_described() {
    assert_described(names::alarms(), 35, &["safety.md", "alarms.md"]);
}

#[test]
fn every_command_and_flag_that_the_manual_shows_exists() {
    let commands = names::commands();
    for (path, text) in pages() {
        for line in
            text.lines().filter_map(|line| line.strip_prefix("layerloop ")).filter(|line| line.contains("--"))
        {
            let line = line.split('#').next().unwrap();
            let is_named = |command: &&String| {
                !command.contains("--") && format!("{line} ").starts_with(&format!("{command} "))
            };
            let command = commands.iter().find(is_named).unwrap_or_else(|| panic!("{path:?}: {line}"));
            for flag in line
                .split(' ')
                .filter(|word| word.starts_with("--") && !["--config", "--json"].contains(word))
            {
                assert!(commands.contains(&format!("{command} {flag}")), "{path:?}: {line}");
            }
        }
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading
            .trim_start_matches('#')
            .trim()
            .chars()
            .filter(|c| c.is_alphanumeric() || " -_".contains(*c));
        kept.collect::<String>().to_lowercase().replace(' ', "-")
    };
    let mut broken = Vec::new();
    for (path, text) in pages() {
        for link in text
            .split("](")
            .skip(1)
            .map(|rest| rest.split(')').next().unwrap())
            .filter(|it| !it.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_heading =
                |text: String| text.lines().any(|line| line.starts_with('#') && anchor(line) == heading);
            if !target.exists() || !heading.is_empty() && !fs::read_to_string(target).is_ok_and(has_heading) {
                broken.push(format!("{}: {link}", path.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{broken:#?}");
}
