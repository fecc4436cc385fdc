//! Events as log records.

use opentelemetry::logs::{AnyValue, LogRecord, Logger, LoggerProvider, Severity};
use opentelemetry::trace::TraceFlags;
use opentelemetry::{InstrumentationScope, Key};
use opentelemetry_sdk::logs::{SdkLogRecord, SdkLogger, SdkLoggerProvider};
use spanbus::OwnedEvent;
use spanbus_sink::Level;

use super::code;
use super::content::Hidden;
use super::ids::{span_id, time, trace_id};
use super::values::{fields, log_attributes};

const EVENT_NAME: &str = "event.name";

fn severity(level: Level) -> Severity {
    match level {
        Level::Trace => Severity::Trace,
        Level::Debug => Severity::Debug,
        Level::Info => Severity::Info,
        Level::Warn => Severity::Warn,
        Level::Error => Severity::Error,
    }
}

#[derive(Debug)]
pub(crate) struct LogMaker {
    /// Only a logger can make a record. This one's provider has no processor.
    logger: SdkLogger,
    /// The most characters in an attribute's string.
    max_letters: usize,
}

impl LogMaker {
    pub(crate) fn new(scope: &InstrumentationScope, max_letters: usize) -> Self {
        Self { logger: SdkLoggerProvider::builder().build().logger_with_scope(scope.clone()), max_letters }
    }

    /// A record with the time and span of `event`.
    pub(crate) fn record(
        &self,
        event: &OwnedEvent,
        name: &str,
        attributes: impl IntoIterator<Item = (Key, AnyValue)>,
    ) -> SdkLogRecord {
        let mut record = self.logger.create_log_record();
        record.set_timestamp(time(event.timestamp()));
        record.set_observed_timestamp(time(event.timestamp()));
        record.set_severity_number(Severity::Info);
        if event.span_id().is_some() {
            let flags = TraceFlags::new(event.trace_flags());
            record.set_trace_context(trace_id(event.trace_id()), span_id(event.span_id()), Some(flags));
        }
        // The record's own field takes only a `&'static str`, and older backends read only this.
        record.add_attribute(EVENT_NAME, name.to_owned());
        for (key, mut value) in attributes {
            self.shorten(&mut value);
            record.add_attribute(key, value);
        }
        record
    }

    /// A point event that no span will carry. Its `message` is the body, and its `level` the severity.
    pub(crate) fn loose(&self, event: &OwnedEvent, hidden: Hidden) -> SdkLogRecord {
        let fields = fields(event).filter(|(key, _)| key.as_str() != EVENT_NAME);
        let mut code = event.source().map(code::for_a_log).unwrap_or_default();
        code.retain(|(key, _)| event.payload().get(key.as_str()).is_none());
        let mut record = self.record(event, event.name(), log_attributes(fields, hidden).chain(code));
        let text = |key| event.payload().get(key).and_then(|value| value.as_str());
        record.set_body(AnyValue::from(text("message").unwrap_or(event.name()).to_owned()));
        if let Some(level) = Level::of(event).map(severity) {
            record.set_severity_number(level);
            record.set_severity_text(level.name());
        }
        record
    }

    fn shorten(&self, value: &mut AnyValue) {
        match value {
            AnyValue::String(text) if text.as_str().len() > self.max_letters => {
                *text = text.as_str().chars().take(self.max_letters).collect::<String>().into();
            }
            AnyValue::ListAny(items) => items.iter_mut().for_each(|item| self.shorten(item)),
            AnyValue::Map(entries) => entries.values_mut().for_each(|item| self.shorten(item)),
            _ => {}
        }
    }
}
