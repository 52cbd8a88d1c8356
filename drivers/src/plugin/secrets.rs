//! Makes a plug-in's words fit for a log or a status: short, on one line, and without its passwords.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use serde_json::Value;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

const LONGEST_CHARS: usize = 400;
/// How the names of secret settings, URL parameters and GStreamer properties end.
const NAMES: [&str; 7] = ["password", "passwd", "passphrase", "pwd", "-pw", "token", "secret"];

/// Longest first, since one may hold another.
#[derive(Clone, Default)]
pub struct Secrets(Arc<[String]>);

impl Secrets {
    /// Those in anything that a plug-in is told.
    pub fn within(told: &Value) -> Self {
        let mut found = Vec::new();
        collect(told, &mut found);
        found.retain(|secret| !secret.is_empty());
        found.sort_by_key(|secret| Reverse(secret.len()));
        Self(found.into())
    }

    pub fn fit_to_show(&self, text: &str) -> String {
        let text = self.0.iter().fold(text.to_owned(), |text, secret| text.replace(secret, "***"));
        let mut chars = text.trim().chars().map(|char| if char.is_control() { ' ' } else { char });
        let shown: String = chars.by_ref().take(LONGEST_CHARS).collect();
        if chars.next().is_some() { shown + "…" } else { shown }
    }
}

/// A machine file's text with its passwords hidden, and as much a machine file as before.
pub fn conceal(text: &str) -> String {
    let Ok(file) = DeTable::parse(text) else { return conceal_within(text) };
    let mut values = Vec::new();
    for (name, value) in file.get_ref() {
        locate(name.get_ref(), value, &mut values);
    }
    values.sort_by_key(|(span, _)| span.start);
    let (mut shown, mut done) = (String::new(), 0);
    for (span, is_password) in values {
        shown += &conceal_comments(&text[done..span.start]);
        done = span.end;
        match &text[span] {
            value if !is_password => shown += &conceal_within(value),
            value if value.starts_with('\'') => shown += "'***'",
            _ => shown += "\"***\"",
        }
    }
    shown += &conceal_comments(&text[done..]);
    shown
}

/// Where each single value is written, and whether its name makes it a password.
fn locate(name: &str, value: &Spanned<DeValue<'_>>, found: &mut Vec<(Range<usize>, bool)>) {
    match value.get_ref() {
        DeValue::Table(table) => {
            for (name, value) in table {
                locate(name.get_ref(), value, found);
            }
        }
        DeValue::Array(items) => items.iter().for_each(|item| locate(name, item, found)),
        DeValue::Boolean(_) => {}
        _ => found.push((value.span(), is_secret(name))),
    }
}

/// For what lies between two values.
fn conceal_comments(text: &str) -> String {
    let line = |line: &str| match line.split_once('#') {
        Some((keys, comment)) => format!("{keys}#{}", conceal_within(comment)),
        None => line.to_owned(),
    };
    text.split_inclusive('\n').map(line).collect()
}

/// Hides the passwords of URLs, and those that follow a name and `=`.
fn conceal_within(text: &str) -> String {
    let line = |line: &str| {
        let secrets = Secrets::within(&line.trim_end().into());
        let places = [[":", "@"], ["=", ""], ["\"", "\""], ["\"", "\\\""], ["'", "'"]];
        secrets.0.iter().flat_map(|secret| places.map(|place| (secret, place))).fold(
            line.to_owned(),
            |line, (secret, [before, after])| {
                line.replace(&format!("{before}{secret}{after}"), &format!("{before}***{after}"))
            },
        )
    };
    text.split_inclusive('\n').map(line).collect()
}

fn is_secret(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    NAMES.iter().any(|ending| name.ends_with(ending))
}

fn collect(value: &Value, found: &mut Vec<String>) {
    match value {
        Value::Array(items) => items.iter().for_each(|item| collect(item, found)),
        Value::Object(table) => {
            for (name, value) in table {
                match value {
                    Value::String(text) if is_secret(name) => found.push(text.clone()),
                    Value::Number(number) if is_secret(name) => found.push(number.to_string()),
                    _ => {}
                }
                collect(value, found);
            }
        }
        Value::String(text) => {
            // People leave `@`, `/` and spaces in a password unescaped, so it reaches to the last `@`.
            let logins = text.split("://").skip(1).filter_map(|rest| rest.rsplit_once('@'));
            for (_, password) in logins.filter_map(|(login, _)| login.split_once(':')) {
                found.push(password.into());
                // A library that splits such a URL elsewhere shows a piece of it as the host.
                found.extend(
                    password
                        .split(['@', '/', '?', '#', ' '])
                        .filter(|piece| piece.len() > 2)
                        .map(String::from),
                );
            }
            for (at, _) in text.match_indices('=') {
                if is_secret(text[..at].trim_end().trim_end_matches(['"', '\''])) {
                    found.extend(leading_value(&text[at + 1..]).map(String::from));
                }
            }
        }
        _ => {}
    }
}

/// The value that follows an `=`: what lies within quotes, or else one word.
fn leading_value(text: &str) -> Option<&str> {
    for quote in ["\\\"", "\"", "'"] {
        if let Some(quoted) = text.trim_start().strip_prefix(quote) {
            let is_escaped = |at: usize| {
                let backslashes = quoted[..at].bytes().rev().take_while(|byte| *byte == b'\\').count();
                quote == "\"" && backslashes % 2 == 1
            };
            let end = quoted.match_indices(quote).map(|(at, _)| at).find(|at| !is_escaped(*at));
            // A quote that is never closed ends the text around an empty value.
            return end.map(|end| &quoted[..end]);
        }
    }
    text.split(['&', ' ', '"']).next().map(|word| word.trim_end_matches('\''))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_machine_file_loses_its_passwords_and_nothing_else() {
        let file = |url: &str, pipeline: &str, own: &str| {
            format!(
                "width = 640\nurl = \"rtsp://admin:{url}@cam/live\"\npipeline = \"rtspsrc user-pw={pipeline} ! x\"\n\
                 settings = {{ password = \"{own}\", user = \"admin\" }}\n"
            )
        };
        assert_eq!(super::conceal(&file("640", "ab1", "hunter 2")), file("***", "***", "***"));
    }

    #[test]
    fn a_password_is_hidden_whatever_it_holds_and_however_it_is_spaced() {
        for (line, secret) in [
            (r#"password   = "***""#, "hunter2"),
            (r#"password= '***'"#, "hunter2"),
            (r#""api-token" = "***""#, "YWJjZA=="),
            (r#"password = "***""#, "it's"),
            (r#"password = "***""#, r#"a\"b"#),
            (r#"url = "rtsp://cam/live?token=***&x=1""#, "YWJjZA=="),
            (r#"pipeline = "rtspsrc user-pw=\"***\" ! x""#, "a b"),
        ] {
            assert_eq!(super::conceal(&line.replace("***", secret)), line);
        }
    }

    #[test]
    fn a_password_of_several_lines_or_of_digits_is_hidden_and_the_file_stays_toml() {
        for (file, shown) in [
            ("password = \"\"\"\nhunter2\n\"\"\"\nwidth = 2\n", "password = \"***\"\nwidth = 2\n"),
            ("password = '''hunter2'''", "password = '***'"),
            ("[a]\npassword = 1234 # as on its label", "[a]\npassword = \"***\" # as on its label"),
            ("a = {pwd=1234,use_token=true}", "a = {pwd=\"***\",use_token=true}"),
            ("token = [\n\"one\",\n2]", "token = [\n\"***\",\n\"***\"]"),
            (
                "# password = \"old\"\na = 1 # rtsp://me:old@cam",
                "# password = \"***\"\na = 1 # rtsp://me:***@cam",
            ),
        ] {
            assert_eq!(super::conceal(file), shown);
        }
    }

    #[test]
    fn a_password_of_digits_is_kept_from_the_log() {
        let secrets = super::Secrets::within(&serde_json::json!({ "password": 1234, "port": 80 }));
        assert_eq!(secrets.fit_to_show("1234 refused at 80"), "*** refused at 80");
    }
}
