//! `generate`: the man page, the manual's page of commands and the shells' completions, all from the help.

use std::fmt::Write;

use clap::{Arg, Command, CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;
use serde_json::Value;

use super::args::Cli;
use super::{Failure, Report, failed};

#[derive(Clone, Copy, ValueEnum)]
pub enum Generated {
    Man,
    Reference,
    Bash,
    Zsh,
    Fish,
}

pub fn generate(what: Generated) -> Result<Report, Failure> {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    let completion = |shell: Shell| {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut Cli::command(), "layerloop", &mut script);
        String::from_utf8_lossy(&script).into_owned()
    };
    let text = match what {
        Generated::Man => man(&program).map_err(failed)?,
        Generated::Reference => reference(&program),
        Generated::Bash => completion(Shell::Bash),
        Generated::Zsh => completion(Shell::Zsh),
        Generated::Fish => completion(Shell::Fish),
    };
    Ok(Report::new(Value::Null, text))
}

/// Those that do something, rather than group others.
fn commands(group: &Command) -> Vec<&Command> {
    let shown = group.get_subcommands().filter(|command| !command.is_hide_set());
    shown
        .flat_map(|command| if command.has_subcommands() { commands(command) } else { vec![command] })
        .collect()
}

fn own_arguments(command: &Command) -> impl Iterator<Item = &Arg> {
    command.get_arguments().filter(|it| !it.is_global_set() && !it.is_hide_set() && it.get_id() != "help")
}

fn usage(command: &Command) -> String {
    let needed = own_arguments(command).filter(|it| it.is_positional() || it.is_required_set());
    needed.fold(command.get_bin_name().unwrap_or_default().into(), |usage, it| format!("{usage} {it}"))
}

fn about(command: &Command) -> String {
    let about = command.get_long_about().or(command.get_about()).map(ToString::to_string).unwrap_or_default();
    about.replace(".\n\n", ". ").replace("\n\n", ". ").trim_end_matches('.').to_owned() + "."
}

fn meaning(argument: &Arg) -> String {
    let mut parts: Vec<_> = argument.get_help().map(ToString::to_string).into_iter().collect();
    if argument.get_action().takes_values() {
        let choices: Vec<_> =
            argument.get_possible_values().iter().map(|it| format!("`{}`", it.get_name())).collect();
        parts.extend((!choices.is_empty()).then(|| format!("One of {}", choices.join(", "))));
        parts.extend(argument.get_default_values().iter().map(|it| format!("Default: {}", it.display())));
    }
    parts.join(". ")
}

fn reference(program: &Command) -> String {
    let mut page = String::from(
        "# Commands\n\n\
         Every command takes `--config FILE`, for which `LAYERLOOP_CONFIG` can stand in, and `--json`. That prints one \
         JSON object,\nor one a line for each frame; a failure gives `{\"error\": ...}`. Logs go to standard error. The \
         exit status is 0 when done,\n1 on failure and 2 for bad input.\n\n\
         This page is the output of `layerloop generate reference`.\n",
    );
    for command in commands(program) {
        let _ = write!(
            page,
            "\n## `{}`\n\n{}\n",
            usage(command).trim_start_matches("layerloop "),
            about(command)
        );
        let described = own_arguments(command).map(|it| (it, meaning(it)));
        for (index, (argument, meaning)) in
            described.filter(|it| !it.0.is_positional() || !it.1.is_empty()).enumerate()
        {
            let head = if index == 0 { "\n| Argument | Meaning |\n|---|---|\n" } else { "" };
            let _ = writeln!(page, "{head}| `{argument}` | {} |", meaning.replace('|', "\\|"));
        }
    }
    page
}

/// One page for all commands.
fn man(program: &Command) -> std::io::Result<String> {
    let (man, mut head) = (Man::new(program.clone()), Vec::new());
    man.render_title(&mut head)?;
    man.render_name_section(&mut head)?;
    man.render_synopsis_section(&mut head)?;
    man.render_options_section(&mut head)?;
    let roff = |text: &str| {
        let plain = text.replace('\\', "\\e").replace('-', "\\-").replace('`', "");
        let glyph = |c: char| if c.is_ascii() { c.into() } else { format!("\\[u{:04X}]", u32::from(c)) };
        plain
            .lines()
            .map(|line| format!("\\&{}\n", line.chars().map(glyph).collect::<String>()))
            .collect::<String>()
    };
    let mut page = String::from_utf8_lossy(&head).into_owned() + ".SH COMMANDS\n";
    for command in commands(program) {
        let _ = write!(page, ".SS\n{}{}", roff(&usage(command)), roff(&about(command)));
        for argument in own_arguments(command).filter(|it| !meaning(it).is_empty()) {
            let _ = write!(page, ".TP\n.B\n{}{}", roff(&argument.to_string()), roff(&meaning(argument)));
        }
    }
    let notes = roff(&program.get_after_help().map(ToString::to_string).unwrap_or_default());
    Ok(format!("{page}.SH NOTES\n.nf\n{notes}.fi\n.SH SEE ALSO\nThe manual, in /usr/share/doc/layerloop.\n"))
}
