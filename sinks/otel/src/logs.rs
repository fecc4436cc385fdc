//! Events as log records.

use opentelemetry::logs::{AnyValue, LogRecord, Logger, Severity};
use opentelemetry::trace::TraceFlags;
use opentelemetry_sdk::logs::{SdkLogRecord, SdkLogger};
use spanbus::OwnedEvent;

use crate::attributes::{fields, log_attributes};
use crate::span::{Omits, span_id, time, trace_id};

const EVENT_NAME: &str = "event.name";
const LEVELS: [Severity; 5] =
    [Severity::Trace, Severity::Debug, Severity::Info, Severity::Warn, Severity::Error];

/// A record with the time and span of `event`.
pub(crate) fn record(logger: &SdkLogger, event: &OwnedEvent, name: &str) -> SdkLogRecord {
    let mut record = logger.create_log_record();
    record.set_timestamp(time(event.timestamp()));
    record.set_observed_timestamp(time(event.timestamp()));
    record.set_severity_number(Severity::Info);
    if event.span_id().is_some() {
        record.set_trace_context(
            trace_id(event.trace_id()),
            span_id(event.span_id()),
            Some(TraceFlags::SAMPLED),
        );
    }
    // The record's own field takes only a `&'static str`, and older backends read only this.
    record.add_attribute(EVENT_NAME, name.to_owned());
    record
}

/// A point event that no span will carry. Its `message` is the body, and its `level` the severity.
pub(crate) fn loose(logger: &SdkLogger, event: &OwnedEvent, omits: Omits) -> SdkLogRecord {
    let mut record = record(logger, event, event.name());
    let text = |key| event.payload().get(key).and_then(|value| value.as_str());
    record.set_body(AnyValue::from(text("message").unwrap_or(event.name()).to_owned()));
    if let Some(level) = text("level")
        .and_then(|level| LEVELS.into_iter().find(|known| known.name().eq_ignore_ascii_case(level)))
    {
        record.set_severity_number(level);
        record.set_severity_text(level.name());
    }
    record.add_attributes(log_attributes(
        fields(event).filter(|(key, value)| key.as_str() != EVENT_NAME && !omits(key, value)),
    ));
    record
}
