//! OpenTelemetry's limits on a span, and the variables that set them.

use crate::{ConfigError, Env};

const ANY_COUNT: &str = "OTEL_ATTRIBUTE_COUNT_LIMIT";
const ANY_LENGTH: &str = "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT";

/// OpenTelemetry's span limits. By default there are none beyond the bus's own. What goes
/// over a count is left out, and counted in the span.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct SpanLimits {
    pub(crate) attributes: usize,
    pub(crate) value_length: usize,
    pub(crate) log_value_length: usize,
    pub(crate) events: usize,
    pub(crate) event_attributes: usize,
    pub(crate) links: usize,
}

impl SpanLimits {
    /// No limits.
    pub const fn new() -> Self {
        Self {
            attributes: usize::MAX,
            value_length: usize::MAX,
            log_value_length: usize::MAX,
            events: usize::MAX,
            event_attributes: usize::MAX,
            links: usize::MAX,
        }
    }

    /// Attributes on a span. From the environment: `OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT`, or else
    /// `OTEL_ATTRIBUTE_COUNT_LIMIT`.
    pub const fn attributes(self, max: usize) -> Self {
        Self { attributes: max, ..self }
    }

    /// Characters in an attribute's string, on a span or a log record. From the environment:
    /// `OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT` and `OTEL_LOGRECORD_ATTRIBUTE_VALUE_LENGTH_LIMIT`, or
    /// else `OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT`.
    pub const fn value_length(self, max: usize) -> Self {
        Self { value_length: max, log_value_length: max, ..self }
    }

    /// Events on a span. The last ones are kept, the exception among them. From the environment:
    /// `OTEL_SPAN_EVENT_COUNT_LIMIT`.
    pub const fn events(self, max: usize) -> Self {
        Self { events: max, ..self }
    }

    /// Attributes on a span's event. From the environment: `OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT`, or
    /// else `OTEL_ATTRIBUTE_COUNT_LIMIT`.
    pub const fn event_attributes(self, max: usize) -> Self {
        Self { event_attributes: max, ..self }
    }

    /// Links on a span. From the environment: `OTEL_SPAN_LINK_COUNT_LIMIT`.
    pub const fn links(self, max: usize) -> Self {
        Self { links: max, ..self }
    }

    pub(crate) fn read(&mut self, env: &Env) -> Result<(), ConfigError> {
        let limits: [(&mut usize, &[&str]); 6] = [
            (&mut self.attributes, &["OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", ANY_COUNT]),
            (&mut self.value_length, &["OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", ANY_LENGTH]),
            (&mut self.log_value_length, &[ANY_LENGTH]),
            (&mut self.events, &["OTEL_SPAN_EVENT_COUNT_LIMIT"]),
            (&mut self.event_attributes, &["OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT", ANY_COUNT]),
            (&mut self.links, &["OTEL_SPAN_LINK_COUNT_LIMIT"]),
        ];
        for (limit, variables) in limits {
            if let Some(setting) = variables.iter().find_map(|name| env.get(name)) {
                *limit = setting.count(0)?;
            }
        }
        if let Some(setting) = env.get("OTEL_LOGRECORD_ATTRIBUTE_VALUE_LENGTH_LIMIT") {
            self.log_value_length = setting.count(0)?;
        }
        Ok(())
    }
}

impl Default for SpanLimits {
    fn default() -> Self {
        Self::new()
    }
}
