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
        let secrets = Secrets::within(&line.replace(" = ", "=").trim_end().into());
        let places = [[":", "@"], ["=", ""], ["\"", "\""], ["'", "'"]];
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
            let pieces: Vec<&str> = text.split('=').collect();
            for pair in pieces.windows(2).filter(|pair| is_secret(pair[0])) {
                let value = match pair[1].strip_prefix(['"', '\'']) {
                    Some(quoted) => quoted.split(['"', '\'']).next(),
                    None => pair[1].split(['&', ' ', '"']).next(),
                };
                found.extend(value.map(String::from));
            }
        }
        _ => {}
    }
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
}
