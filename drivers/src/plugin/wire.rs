//! From a plug-in's bytes to messages: a line of JSON, then as many bytes as its `bytes` announces.

use serde::de::DeserializeOwned;
use serde_json::Value;

/// Without its newline.
pub const LONGEST_LINE: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    /// An object whose `type` is text.
    pub header: Value,
    pub body: Vec<u8>,
}

impl Message {
    pub fn name(&self) -> &str {
        self.header["type"].as_str().unwrap_or_default()
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, String> {
        T::deserialize(&self.header).map_err(|error| {
            let problem = error.to_string().replace("variant", "name");
            format!("sent a bad `{}` message: {problem}", self.name())
        })
    }
}

/// Holds one line and one body at most.
pub struct Decoder {
    longest_body: usize,
    line: Vec<u8>,
    /// A message whose body has not reached this length yet.
    open: Option<(Message, usize)>,
}

impl Decoder {
    pub fn new(longest_body: usize) -> Self {
        Self { longest_body, line: Vec::new(), open: None }
    }

    /// Takes from `bytes` up to the end of the next message. None means that it has taken them all.
    pub fn take(&mut self, bytes: &mut &[u8]) -> Result<Option<Message>, String> {
        loop {
            if let Some((message, length)) = &mut self.open {
                let (body, rest) = bytes.split_at(bytes.len().min(*length - message.body.len()));
                message.body.extend_from_slice(body);
                *bytes = rest;
                let whole = self.open.take_if(|(message, length)| message.body.len() == *length);
                return Ok(whole.map(|(message, _)| message));
            }
            let end = bytes.iter().position(|byte| *byte == b'\n');
            let part = &bytes[..end.unwrap_or(bytes.len())];
            if self.line.len() + part.len() > LONGEST_LINE {
                return Err(format!("sent a line of more than {LONGEST_LINE} bytes"));
            }
            self.line.extend_from_slice(part);
            *bytes = &bytes[end.map_or(bytes.len(), |end| end + 1)..];
            if end.is_none() {
                return Ok(None);
            }
            self.open = Some(self.begin()?);
            self.line.clear();
        }
    }

    fn begin(&self) -> Result<(Message, usize), String> {
        let text = || String::from_utf8_lossy(&self.line);
        let header: Value = serde_json::from_slice(&self.line).map_err(|_| {
            format!("sent a line that is not JSON (logs belong on standard error): `{}`", text())
        })?;
        if !header["type"].is_string() {
            return Err(format!("sent a message without a `type`: {}", text()));
        }
        let length = header.get("bytes").map_or(Some(0), |bytes| usize::try_from(bytes.as_u64()?).ok());
        let length = length.filter(|length| *length <= self.longest_body).ok_or_else(|| {
            format!(
                "announced `bytes` outside 0 to {}, which the machine file allows: {}",
                self.longest_body,
                text()
            )
        })?;
        Ok((Message { header, body: Vec::with_capacity(length) }, length))
    }
}

/// Every whole message of a stream that arrives in pieces of `piece` bytes, with bodies of up to 64 KiB.
#[doc(hidden)]
pub fn decode(stream: &[u8], piece: usize) -> Result<Vec<Message>, String> {
    let (mut decoder, mut messages) = (Decoder::new(64 << 10), Vec::new());
    for mut bytes in stream.chunks(piece.max(1)) {
        while let Some(message) = decoder.take(&mut bytes)? {
            messages.push(message);
        }
    }
    Ok(messages)
}
