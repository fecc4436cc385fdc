//! `tracing`'s fields as a payload.
//!
//! Most are text by the time they come here, in which the privacy pass can see no keys. So formatted
//! values are scrubbed, and GenAI content that is JSON is parsed.

use std::error::Error;
use std::fmt::{self, Write};

use serde::{Serialize, Serializer};
use spanbus::internal::privacy::{
    is_content_key, scrub_debug, text_without_quotes, without_queries, without_quotes,
};
use spanbus::{Content, Context, ErrorInfo, Payload, Serde, SpanKind, scrub_credentials};
use spanbus_genai::internal::settings::withholds_all;
use spanbus_genai::keys;
use tracing::Level;
use tracing::field::{Field, Visit};

use crate::log;
use crate::typed::{self, Said};

/// More than the bus keeps of a string by default, so that the cut and its mark are the bus's.
const MAX_FORMATTED_BYTES: usize = 1 << 20;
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
        let content = Content::new(value);
        self.payload.insert(key, &if withholds_all() { content.capture(false) } else { content });
    }

    fn put_text(&mut self, key: &str, text: &str) {
        let may_quote =
            text.len() >= SHORTEST_SEARCHED && !key.starts_with("gen_ai.") && !is_content_key(key);
        let stripped = if may_quote { text_without_quotes(text, &self.context) } else { None };
        self.payload.insert(key, stripped.as_deref().unwrap_or(text));
    }

    fn put_error(&mut self, error: ErrorInfo) {
        let error = without_quotes(&error, &self.context);
        self.payload.insert("error", error.message());
        self.error = Some(error);
    }
}

/// The conventions' keys for content, and the older ones that frameworks still use.
fn is_genai_content(key: &str) -> bool {
    keys::is_content(key) || (key.starts_with("gen_ai.") && is_content_key(key))
}

/// The start of what `value` prints.
fn formatted(value: &dyn fmt::Debug) -> String {
    struct Bounded(String);

    impl Write for Bounded {
        fn write_str(&mut self, piece: &str) -> fmt::Result {
            self.0.push_str(&piece[..piece.ceil_char_boundary(MAX_FORMATTED_BYTES)]);
            if self.0.len() < MAX_FORMATTED_BYTES { Ok(()) } else { Err(fmt::Error) }
        }
    }

    let mut text = Bounded(String::new());
    // An error is the bound's stop signal; what was written stands.
    let _ = write!(text, "{value:?}");
    text.0
}

/// It is formatted only if the privacy pass does not mask it.
struct Scrubbed<'a> {
    value: &'a dyn fmt::Debug,
    may_quote: Option<&'a Context>,
    cuts_queries: bool,
}

impl Serialize for Scrubbed<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut text = formatted(self.value);
        if let Some(context) = self.may_quote {
            text = text_without_quotes(&text, context).unwrap_or(text);
        }
        if self.cuts_queries {
            text = without_queries(&text).unwrap_or(text);
        }
        out.serialize_str(&scrub_debug(&text))
    }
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
        if field.name() == "error" && !self.is_all_content {
            self.put_error(spanbus::internal::span::named_error("error", value));
        } else {
            self.record_debug(field, &format_args!("{value}"));
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match self.key(field) {
            "error" if !self.is_all_content => {
                self.put_error(ErrorInfo::new("error", format_args!("{value:?}")))
            }
            name if self.is_all_content
                || matches!(name, "otel.name" | "otel.kind")
                || name.starts_with("gen_ai.") =>
            {
                if let Some(text) =
                    spanbus::internal::callback::isolate("a field's Debug", || formatted(value))
                {
                    // In JSON the privacy pass finds the credentials, by their keys.
                    let is_json = serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok()
                        && !text.starts_with('"');
                    self.record_str(field, &if is_json { text } else { scrub_credentials(&text) });
                }
            }
            name => {
                // Under a content key, the policy decides on the whole value.
                let may_quote = (!is_content_key(name)).then_some(&self.context);
                let cuts_queries = self.reports_failure && may_quote.is_some();
                self.payload.insert(name, &Serde(Scrubbed { value, may_quote, cuts_queries }));
            }
        }
    }
}
