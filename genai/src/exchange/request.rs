//! A request's body, whole or in pieces: JSON, or a form of which only the model is read.

use std::sync::{Arc, Mutex};

use memchr::memmem;
use serde_json::{Value as Json, json};

use super::body::{Bounds, Skimmer, without_lead};
use crate::lock;

const MODEL_FIELD: &[u8] = b"; name=\"model\"";
/// Enough for that field's headers and value.
const WINDOW_BYTES: usize = 1024;

pub(super) struct RequestBody {
    skimmer: Skimmer,
    state: State,
}

enum State {
    Empty,
    Json,
    /// The last bytes of a form.
    Form(Vec<u8>),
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
                Some(b'-') => self.state = State::Form(Vec::new()),
                Some(_) => self.state = State::Read(Json::Null),
                None => {}
            }
        }
        match &mut self.state {
            State::Json if self.skimmer.feed(bytes).is_some() => {
                self.state = State::Read(serde_json::from_slice(&self.skimmer.take()).unwrap_or_default());
            }
            State::Form(window) => {
                for piece in bytes.chunks(64 * WINDOW_BYTES) {
                    window.drain(..window.len().saturating_sub(WINDOW_BYTES));
                    window.extend_from_slice(piece);
                    if let Some(model) = model_in_form(window) {
                        self.state = State::Read(json!({ "model": model }));
                        return;
                    }
                }
            }
            _ => {}
        }
    }

    /// Takes what has been read, which is null if it is nothing. The flag says whether some of it was left out.
    pub(super) fn take(&mut self) -> (Json, bool) {
        match &mut self.state {
            State::Read(json) => (json.take(), self.skimmer.has_dropped),
            _ => (Json::Null, false),
        }
    }
}

fn model_in_form(window: &[u8]) -> Option<&str> {
    let field = &window[memmem::find(window, MODEL_FIELD)?..];
    let value = &field[memmem::find(field, b"\r\n\r\n")? + 4..];
    str::from_utf8(&value[..memmem::find(value, b"\r\n")?]).ok()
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
