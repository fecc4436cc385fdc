//! AWS event streams, cut from bytes that come in pieces of any size.
//!
//! ```text
//! message  total length, headers' length, checksum, headers, JSON, checksum   (32 bits each, big-endian)
//! header   name's length (8 bits), name, type (8 bits), value's length (16 bits), value
//! ```
//!
//! An exception is given in the shape of other providers' errors, and a model's own event is taken out of its wrapper.

use base64::Engine;
use memchr::memmem;
use serde_json::{Value as Json, json};

const PRELUDE_BYTES: usize = 12;
const CHECKSUM_BYTES: usize = 4;
/// The format's own limit.
const MAX_MESSAGE_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Messages {
    /// The start of a message whose end has not come.
    message: Vec<u8>,
    is_broken: bool,
}

impl Messages {
    pub(super) fn feed(&mut self, mut bytes: &[u8], on_event: &mut dyn FnMut(&[u8])) {
        while !bytes.is_empty() && !self.is_broken {
            let wanted = if self.message.len() < PRELUDE_BYTES { PRELUDE_BYTES } else { self.number_at(0) };
            let taken;
            (taken, bytes) = bytes.split_at(bytes.len().min(wanted - self.message.len()));
            self.message.extend_from_slice(taken);
            if self.message.len() < PRELUDE_BYTES {
                return;
            }
            let (length, headers_length) = (self.number_at(0), self.number_at(4));
            self.is_broken = length > MAX_MESSAGE_BYTES
                || headers_length.saturating_add(PRELUDE_BYTES + CHECKSUM_BYTES) > length;
            if self.message.len() == length && !self.is_broken {
                let (headers, payload) =
                    self.message[PRELUDE_BYTES..length - CHECKSUM_BYTES].split_at(headers_length);
                take_message(headers, payload, on_event);
                self.message.clear();
            }
        }
    }

    fn number_at(&self, at: usize) -> usize {
        self.message[at..].first_chunk().map_or(0, |bytes| u32::from_be_bytes(*bytes) as usize)
    }
}

fn take_message(headers: &[u8], payload: &[u8], on_event: &mut dyn FnMut(&[u8])) {
    let parsed = || serde_json::from_slice::<Json>(payload).unwrap_or_default();
    if let Some(code) = header(headers, ":exception-type").or_else(|| header(headers, ":error-code")) {
        let payload = parsed();
        let message = payload["message"].as_str().or(payload["Message"].as_str());
        let message = message.or_else(|| header(headers, ":error-message"));
        on_event(json!({ "error": { "code": code, "message": message } }).to_string().as_bytes());
    } else if header(headers, ":event-type") == Some("chunk") {
        let event =
            base64::engine::general_purpose::STANDARD.decode(parsed()["bytes"].as_str().unwrap_or_default());
        on_event(&event.unwrap_or_default());
    } else {
        on_event(payload);
    }
}

/// The value of a header that is a string.
fn header<'a>(headers: &'a [u8], name: &str) -> Option<&'a str> {
    const STRING_TYPE: u8 = 7;
    let after_name = &headers[memmem::find(headers, name.as_bytes())? + name.len()..];
    let [STRING_TYPE, high, low, rest @ ..] = after_name else { return None };
    str::from_utf8(rest.get(..usize::from(u16::from_be_bytes([*high, *low])))?).ok()
}
