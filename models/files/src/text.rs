//! A whole text in memory, with line feeds for line ends.

use std::io::{self, Read};

use crate::Content;

const LONGEST_QUOTE: usize = 60;

/// `legacy` decodes a file that is not UTF-8. Which code page that is cannot be known.
pub(crate) fn read(content: io::Result<Content>, legacy: fn(&[u8]) -> String) -> Result<String, String> {
    let mut bytes = Vec::new();
    content
        .and_then(|mut content| content.read_to_end(&mut bytes))
        .map_err(|error| format!("cannot be read: {error}"))?;
    if bytes.starts_with("\u{feff}".as_bytes()) {
        bytes.drain(..3);
    }
    // DOS editors end a file with Ctrl-Z.
    bytes.pop_if(|last| *last == 0x1A);
    let mut text = String::from_utf8(bytes).unwrap_or_else(|error| legacy(error.as_bytes()));
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    match text.find('\0') {
        Some(at) => {
            let line = text[..at].matches('\n').count() + 1;
            Err(format!("line {line}: a NUL byte: the file is damaged, or is not text"))
        }
        None => Ok(text),
    }
}

/// For a message: short, and with nothing that a terminal would act on.
pub(crate) fn quote(text: &str) -> String {
    let shown = &text[..text.floor_char_boundary(LONGEST_QUOTE)];
    let more = if shown.len() < text.len() { "..." } else { "" };
    format!("`{}{more}`", shown.replace(char::is_control, " "))
}
