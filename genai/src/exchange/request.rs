//! A request's body, whole or in pieces: JSON, or a form of which only the model and the prompt are read.

use std::sync::{Arc, Mutex};

use memchr::memmem;
use serde_json::{Value as Json, json};

use super::body::{Bounds, Skimmer, without_lead};
use crate::lock;

const FORM_FIELDS: [&str; 2] = ["model", "prompt"];
/// Enough for such a field's headers and value.
const WINDOW_BYTES: usize = 128 << 10;

pub(super) struct RequestBody {
    skimmer: Skimmer,
    state: State,
}

enum State {
    Empty,
    Json,
    /// The last bytes of a form, and its fields so far.
    Form(Vec<u8>, Json),
    Read(Json),
}

impl RequestBody {
    pub(super) fn new(wants_content: bool) -> Self {
        Self { skimmer: Skimmer::new(Bounds::new(wants_content, &[])), state: State::Empty }
    }

    pub(super) fn feed(&mut self, mut bytes: &[u8]) {
        if let State::Empty = self.state {
            bytes = without_lead(bytes);
            match bytes.first() {
                Some(b'{') => self.state = State::Json,
                Some(b'-') => self.state = State::Form(Vec::new(), json!({})),
                Some(_) if bytes == b"null" => {}
                Some(_) => self.state = State::Read(Json::Null),
                None => {}
            }
        }
        match &mut self.state {
            State::Json if self.skimmer.feed(bytes).is_some() => {
                self.state = State::Read(serde_json::from_slice(&self.skimmer.take()).unwrap_or_default());
            }
            State::Form(window, fields) => {
                for piece in bytes.chunks(WINDOW_BYTES) {
                    window.extend_from_slice(piece);
                    if window.len() >= 2 * WINDOW_BYTES {
                        read_form(window, fields);
                        window.drain(..window.len() - WINDOW_BYTES);
                    }
                }
            }
            _ => {}
        }
    }

    /// Takes what has been read, which is null if it is nothing, and says what has not.
    pub(super) fn take(&mut self) -> (Json, Option<&'static str>) {
        match &mut self.state {
            State::Empty => (Json::Null, None),
            State::Json | State::Read(Json::Null) => (Json::Null, Some("a request that is not plain JSON")),
            State::Read(json) => {
                (json.take(), self.skimmer.has_dropped.then_some("the end of a very long request"))
            }
            State::Form(window, fields) => {
                read_form(window, fields);
                (fields.take(), None)
            }
        }
    }
}

fn read_form(window: &[u8], fields: &mut Json) {
    let value_of = |name: &str| {
        let field = &window[memmem::find(window, format!("; name=\"{name}\"").as_bytes())?..];
        let value = &field[memmem::find(field, b"\r\n\r\n")? + 4..];
        str::from_utf8(&value[..memmem::find(value, b"\r\n--")?]).ok()
    };
    for name in FORM_FIELDS {
        if let Some(value) = value_of(name) {
            fields[name] = value.into();
        }
    }
}

/// Shows an [`Exchange`](super::Exchange) a request's body that is sent as a stream, from whichever thread sends it.
#[derive(Clone)]
pub struct RequestTap(pub(super) Arc<Mutex<RequestBody>>);

impl RequestTap {
    /// Reads the next piece.
    pub fn data(&self, bytes: &[u8]) {
        lock(&self.0).feed(bytes);
    }
}

impl std::fmt::Debug for RequestTap {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RequestTap").finish_non_exhaustive()
    }
}
