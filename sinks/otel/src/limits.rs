use opentelemetry::{Array, KeyValue, StringValue, Value};
use opentelemetry_sdk::trace::SpanData;

use crate::{ConfigError, Env};

macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident = [$($variable:literal),*];)*) => {
        /// OpenTelemetry's span limits. By default there are none beyond the bus's own. What goes
        /// over a count is left out, and counted in the span.
        #[derive(Clone, Debug, PartialEq, Eq)]
        #[must_use]
        pub struct SpanLimits {
            $($name: usize,)*
        }

        impl SpanLimits {
            /// No limits.
            pub const fn new() -> Self {
                Self { $($name: usize::MAX,)* }
            }

            $(
                $(#[$doc])*
                #[doc = concat!("From the environment: ", $("`", $variable, "` ",)*)]
                pub const fn $name(self, max: usize) -> Self {
                    Self { $name: max, ..self }
                }
            )*

            pub(crate) fn read(&mut self, env: &Env) -> Result<(), ConfigError> {
                $(if let Some(setting) = [$($variable),*].into_iter().find_map(|name| env.get(name)) {
                    self.$name = setting.count(0)?;
                })*
                Ok(())
            }
        }
    };
}

limits! {
    /// Attributes on a span.
    attributes = ["OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", "OTEL_ATTRIBUTE_COUNT_LIMIT"];
    /// Characters in an attribute's string.
    value_length = ["OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT"];
    /// Events on a span. The last ones are kept, the exception among them.
    events = ["OTEL_SPAN_EVENT_COUNT_LIMIT"];
    /// Attributes on a span's event.
    event_attributes = ["OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT", "OTEL_ATTRIBUTE_COUNT_LIMIT"];
    /// Links on a span.
    links = ["OTEL_SPAN_LINK_COUNT_LIMIT"];
}

impl SpanLimits {
    pub(crate) fn apply(&self, span: &mut SpanData) {
        if *self == Self::new() {
            return;
        }
        span.dropped_attributes_count += self.cut(&mut span.attributes, self.attributes);
        let events = &mut span.events.events;
        let over = events.drain(..events.len().saturating_sub(self.events)).count();
        events.iter_mut().for_each(|event| {
            event.dropped_attributes_count += self.cut(&mut event.attributes, self.event_attributes)
        });
        span.events.dropped_count = span.events.dropped_count.saturating_add(over as u32);
        span.links.dropped_count += span.links.links.len().saturating_sub(self.links) as u32;
        span.links.links.truncate(self.links);
    }

    fn cut(&self, attributes: &mut Vec<KeyValue>, max: usize) -> u32 {
        let over = attributes.len().saturating_sub(max);
        attributes.truncate(max);
        let shorten = |text: &mut StringValue| {
            if let Some((end, _)) = text.as_str().char_indices().nth(self.value_length) {
                *text = text.as_str()[..end].to_owned().into();
            }
        };
        for attribute in attributes {
            match &mut attribute.value {
                Value::String(text) => shorten(text),
                Value::Array(Array::String(texts)) => texts.iter_mut().for_each(shorten),
                _ => {}
            }
        }
        over as u32
    }
}

impl Default for SpanLimits {
    fn default() -> Self {
        Self::new()
    }
}
