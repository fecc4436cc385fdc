//! `tracing`'s fields as a payload.
//!
//! Most are text by the time they come here, in which the privacy pass can see no keys. So formatted
//! values are scrubbed, and GenAI content that is JSON is parsed.

use std::error::Error;
use std::fmt;

use spanbus::internal::callback::isolate;
use spanbus::internal::privacy::{
    Printed, formatted, is_content_key, is_credential_key, text_without_quotes, without_quotes,
};
use spanbus::internal::span::named_error;
use spanbus::{Context, ErrorInfo, Payload, Serde, SpanKind, scrub_credentials};
use spanbus_genai::internal::logs::as_content;
use spanbus_genai::keys;
use tracing::Level;
use tracing::field::{Field, Visit};

use crate::log;
use crate::typed::{self, Said};

/// A shorter string in a field of its own is taken for a name, even if the content has it too.
const SHORTEST_SEARCHED: usize = 16;
const KINDS: [SpanKind; 5] =
    [SpanKind::Internal, SpanKind::Server, SpanKind::Client, SpanKind::Producer, SpanKind::Consumer];

#[derive(Default)]
pub(crate) struct Fields {
    pub(crate) payload: Payload,
    /// From `otel.name` and `otel.kind`, as `tracing-opentelemetry` reads them.
    pub(crate) name: Option<String>,
    pub(crate) kind: Option<SpanKind>,
    pub(crate) error: Option<ErrorInfo>,
    /// The context whose content its text may quote.
    context: Context,
    /// Whether it is a warning's or an error's, whose text may be that of an HTTP client's error.
    reports_failure: bool,
    /// Whether all its text is content, as in a framework's log of its requests.
    is_all_content: bool,
    /// Whether it is a typed operation's, whose keys become the conventions' and whose messages go to `said`.
    is_typed: bool,
    pub(crate) said: Vec<Said>,
}

impl Fields {
    pub(crate) fn of_event(parent: &Context, level: Level, is_all_content: bool) -> Self {
        Self {
            context: parent.clone(),
            reports_failure: level <= Level::WARN,
            is_all_content,
            ..Self::default()
        }
    }

    pub(crate) fn of_span(context: &Context, is_typed: bool) -> Self {
        Self { context: context.clone(), is_typed, ..Self::default() }
    }

    fn key(&self, field: &Field) -> &'static str {
        if self.is_typed { typed::key(field.name()) } else { field.name() }
    }

    fn put_content(&mut self, key: &str, text: &str) {
        let mut value: serde_json::Value = if text.trim_start().starts_with(['[', '{']) {
            serde_json::from_str(text).unwrap_or_else(|_| text.into())
        } else {
            text.into()
        };
        if self.is_typed {
            match Said::of(key, value) {
                Ok(said) => return self.said.push(said),
                Err(other) => value = other,
            }
        }
        self.payload.insert(key, &as_content(value));
    }

    fn put_text(&mut self, key: &str, text: &str) {
        let may_quote =
            text.len() >= SHORTEST_SEARCHED && !key.starts_with("gen_ai.") && !is_content_key(key);
        let stripped = if may_quote { text_without_quotes(text, &self.context) } else { None };
        self.payload.insert(key, stripped.as_deref().unwrap_or(text));
    }

    fn put_error(&mut self, key: &str, error: &ErrorInfo) {
        let error = without_quotes(error, &self.context);
        self.payload.insert(key, error.message());
        if error.causes().len() > 0 {
            self.payload.insert(format!("{key}.causes"), &error.causes().collect::<Vec<_>>());
        }
        if key == "error" {
            self.error = Some(error);
        }
    }
}

/// The conventions' keys for content, and the older ones that frameworks still use.
fn is_genai_content(key: &str) -> bool {
    keys::is_content(key) || (key.starts_with("gen_ai.") && is_content_key(key))
}

impl Visit for Fields {
    fn record_bool(&mut self, field: &Field, value: bool) {
        self.payload.insert(self.key(field), &value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        if self.is_typed && field.name() == keys::TIME_TO_FIRST_CHUNK.as_str() {
            self.payload.insert(keys::TIME_TO_FIRST_TOKEN_MS, &(value * 1000.0));
        }
        self.payload.insert(self.key(field), &value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.payload.insert(self.key(field), &value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.payload.insert(self.key(field), &value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.payload.insert(self.key(field), &value);
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.payload.insert(self.key(field), &value);
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        match self.key(field) {
            name if log::is_location(name) => self.payload.insert(name, value),
            name if self.is_all_content => self.put_content(name, &scrub_credentials(value)),
            "otel.name" => self.name = Some(value.to_owned()),
            "otel.kind" => {
                self.kind = KINDS.into_iter().find(|kind| kind.as_str().eq_ignore_ascii_case(value))
            }
            "message" | "error" => self.record_debug(field, &format_args!("{value}")),
            name if is_genai_content(name) => self.put_content(name, value),
            name => match typed::list(name, value).filter(|_| self.is_typed) {
                Some(list) => self.payload.insert(name, &list),
                None => self.put_text(name, value),
            },
        }
    }

    fn record_bytes(&mut self, field: &Field, value: &[u8]) {
        self.payload.insert(field.name(), &serde_json::json!({ "type": "bytes", "length": value.len() }));
    }

    fn record_error(&mut self, field: &Field, value: &(dyn Error + 'static)) {
        // The causes' key must not show what the field's own would hide.
        if !self.is_all_content && !is_content_key(field.name()) && !is_credential_key(field.name()) {
            self.put_error(field.name(), &named_error("error", value));
        } else {
            self.record_debug(field, &format_args!("{value}"));
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match self.key(field) {
            "error" if !self.is_all_content => {
                self.put_error("error", &ErrorInfo::new("error", format_args!("{value:?}")))
            }
            name if self.is_all_content
                || matches!(name, "otel.name" | "otel.kind")
                || name.starts_with("gen_ai.") =>
            {
                if let Some(text) = isolate("a field's Debug", || formatted(&format_args!("{value:?}"))) {
                    // In JSON the privacy pass finds the credentials, by their keys.
                    let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok()
                        && !text.starts_with('"');
                    self.record_str(field, &if is_json { text } else { scrub_credentials(&text) });
                }
            }
            name => {
                let may_quote = (!is_content_key(name)).then_some(&self.context);
                let reports_failure = self.reports_failure;
                self.payload.insert(
                    name,
                    &Serde(Printed { value: &format_args!("{value:?}"), may_quote, reports_failure }),
                );
            }
        }
    }
}
