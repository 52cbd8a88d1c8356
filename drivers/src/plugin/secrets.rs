//! Makes a plug-in's words fit for a log or a status: short, on one line, and without its passwords.

use std::cmp::Reverse;
use std::sync::Arc;

use serde_json::Value;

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
                found.extend(value.as_str().filter(|_| is_secret(name)).map(String::from));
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
}
