//! Events that another process made, for a program that records them. One open span of its own, the *keeper*,
//! remembers their content, so that quotes of it can be found in any later event.

use std::borrow::Cow;
use std::sync::Arc;

use crate::ground::limits::MAX_NAME;
use crate::privacy::scrub::scrub_debug;
pub use crate::span::quotes::remember;
use crate::span::quotes::text_without_quotes;
use crate::{Context, Link, OwnedEvent, Payload, SpanId, Text, TraceId, Value, scrub_credentials};

/// [`OwnedEvent::with_privacy_applied`], with the event's content remembered, and its name scrubbed and bounded.
pub fn made_private(event: &OwnedEvent, keeper: &Context) -> OwnedEvent {
    let mut event = event.passed_again(|payload| remember(keeper, payload));
    event.name = Cow::Owned(Text::bounded(&scrub_credentials(&event.name), MAX_NAME));
    event
}

/// Takes quotes of remembered content out of the event's error, and out of the texts that `may_quote` by their key
/// and value.
pub fn strip_quotes(event: &mut OwnedEvent, keeper: &Context, may_quote: impl Fn(&str, &str) -> bool) {
    let strip =
        |text: &str| scrub_debug(text_without_quotes(text, keeper).as_deref().unwrap_or(text)).to_string();
    if let Some(error) = &mut event.error {
        let error = error.to_mut();
        for text in error.texts_mut() {
            *text = strip(text).into();
        }
        error.cut_queries();
    }
    for (key, value) in &mut event.payload.to_mut().entries {
        if let Value::Text(text) = value
            && !key.is_content_key()
            && may_quote(key, text)
        {
            *text = strip(text).into();
        }
    }
}

/// Changes the event's payload.
pub fn edit_payload(event: &mut OwnedEvent, edit: impl FnOnce(&mut Payload)) {
    let mut payload = Payload::from(std::mem::take(event.payload.to_mut()));
    edit(&mut payload);
    event.payload = Cow::Owned(payload.into_fields());
}

/// Adds a link to the event's span.
pub fn add_link(event: &mut OwnedEvent, trace_id: TraceId, span_id: SpanId) {
    let relations = event.relations.get_or_insert_default().to_mut();
    Arc::make_mut(relations).links.push(Link { trace_id, span_id });
}
