//! Point events as Sentry's logs.

use std::sync::Arc;

use sentry::Envelope;
use sentry::protocol::{Log, LogLevel};
use spanbus::OwnedEvent;
use spanbus_sink::Level;

use crate::settings::Settings;
use crate::{fit, span};

/// With the limit on each log's fields, this keeps an envelope under 1 MiB.
pub(crate) const PER_ENVELOPE: usize = 100;
const MAX_FIELD_BYTES: usize = 4000;

pub(crate) fn envelope(events: &[Arc<OwnedEvent>], settings: &Settings) -> Envelope {
    let log = |event: &Arc<OwnedEvent>| {
        let text = |key| event.payload().get(key).and_then(|value| value.as_str());
        let parent = event.span_id().map(|id| id.to_string());
        let own = [
            ("sentry.release", settings.release.as_deref()),
            ("sentry.environment", settings.environment.as_deref()),
            ("sentry.trace.parent_span_id", parent.as_deref()),
        ];
        let own = own.into_iter().filter_map(|(key, text)| Some((key.to_owned(), text?.into())));
        let mut fields = fit::data(event.context().iter().chain(event.payload().iter()), MAX_FIELD_BYTES);
        span::add_source(event, &mut fields);
        Log {
            level: match Level::of(event) {
                Some(Level::Trace) => LogLevel::Trace,
                Some(Level::Debug) => LogLevel::Debug,
                Some(Level::Info) | None => LogLevel::Info,
                Some(Level::Warn) => LogLevel::Warn,
                Some(Level::Error)
                    if text("level").is_some_and(|name| !name.eq_ignore_ascii_case("error")) =>
                {
                    LogLevel::Fatal
                }
                Some(Level::Error) => LogLevel::Error,
            },
            body: fit::text(text("message").unwrap_or(event.name()), 500),
            trace_id: Some(span::trace_id(event.trace_id())),
            timestamp: span::time(event.timestamp()),
            severity_number: None,
            attributes: fields.into_iter().map(|(key, value)| (key, value.into())).chain(own).collect(),
        }
    };
    let mut envelope = Envelope::new();
    envelope.add_item(events.iter().map(log).collect::<Vec<_>>());
    envelope
}
