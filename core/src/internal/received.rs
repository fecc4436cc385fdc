//! Events that another process made, for a program that records them. One open span of its own, the *keeper*,
//! remembers their content, so that quotes of it can be found in any later event.

use std::borrow::Cow;
use std::sync::Arc;

use crate::ground::limits::MAX_NAME;
use crate::privacy::scrub::scrub_debug;
use crate::span::quotes::text_without_quotes;
pub use crate::span::quotes::{remember, remember_span};
use crate::{Context, Link, OwnedEvent, Payload, SpanId, Text, TraceId, Value, scrub_credentials};

/// [`OwnedEvent::with_privacy_applied`], with the event's content remembered, and its name scrubbed and bounded.
pub fn made_private(event: &OwnedEvent, keeper: &Context) -> OwnedEvent {
    let mut event = event.passed_again(|payload| remember(keeper, payload));
    event.name = Cow::Owned(Text::bounded(&scrub_credentials(&event.name), MAX_NAME));
    event
}

/// Takes quotes of remembered content out of the event's name.
pub fn strip_quotes_from_name(event: &mut OwnedEvent, keeper: &Context) {
    event.name = Cow::Owned(stripped(&event.name, keeper));
}

/// Takes them out of its error, and out of the texts that `may_quote`, at any depth. That is given a text with its
/// field's key.
pub fn strip_quotes(event: &mut OwnedEvent, keeper: &Context, may_quote: impl Fn(&str, &str) -> bool) {
    if let Some(error) = &mut event.error {
        let error = error.to_mut();
        for text in error.texts_mut() {
            *text = stripped(text, keeper);
        }
        error.cut_queries();
    }
    for (key, value) in &mut event.payload.to_mut().entries {
        for_each_text(value, &|text| {
            if !key.is_content_key() && may_quote(key, text) {
                *text = stripped(text, keeper);
            }
        });
    }
}

fn stripped(text: &str, keeper: &Context) -> Text {
    Text::new(&scrub_debug(text_without_quotes(text, keeper).as_deref().unwrap_or(text)))
}

fn for_each_text(value: &mut Value, change: &dyn Fn(&mut Text)) {
    match value {
        Value::Text(text) => change(text),
        Value::List(items) => items.iter_mut().for_each(|item| for_each_text(item, change)),
        Value::Map(fields) => fields.entries.iter_mut().for_each(|(_, value)| for_each_text(value, change)),
        _ => {}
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
