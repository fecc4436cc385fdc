//! `tracing`'s fields as a payload.

use std::fmt::{self, Write};

use serde::{Serialize, Serializer};
use spanbus::{ErrorInfo, Payload, Serde, SpanKind, scrub_debug};
use tracing::field::{Field, Visit};

/// More than the bus keeps of a string by default, so that the cut and its mark are the bus's.
const MAX_FORMATTED_BYTES: usize = 1 << 20;
const KINDS: [SpanKind; 5] =
    [SpanKind::Internal, SpanKind::Server, SpanKind::Client, SpanKind::Producer, SpanKind::Consumer];

#[derive(Default)]
pub(crate) struct Fields {
    pub(crate) payload: Payload,
    /// From `otel.name` and `otel.kind`, as `tracing-opentelemetry` reads them.
    pub(crate) name: Option<String>,
    pub(crate) kind: Option<SpanKind>,
    pub(crate) error: Option<ErrorInfo>,
}

/// Formatted text has no keys for the privacy pass to see, so it is scrubbed.
struct Scrubbed<'a>(&'a dyn fmt::Debug);

impl Serialize for Scrubbed<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        struct Bounded(String);

        impl Write for Bounded {
            fn write_str(&mut self, piece: &str) -> fmt::Result {
                self.0.push_str(&piece[..piece.ceil_char_boundary(MAX_FORMATTED_BYTES)]);
                if self.0.len() < MAX_FORMATTED_BYTES { Ok(()) } else { Err(fmt::Error) }
            }
        }

        let mut text = Bounded(String::new());
        // An error is the bound's stop signal; what was written stands.
        let _ = write!(text, "{:?}", self.0);
        out.serialize_str(&scrub_debug(&text.0))
    }
}

macro_rules! plain {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(&mut self, field: &Field, value: $type) {
            self.payload.insert(field.name(), &value);
        }
    )*};
}

impl Visit for Fields {
    plain!(record_bool: bool, record_f64: f64, record_i64: i64, record_u64: u64, record_i128: i128, record_u128: u128);

    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "otel.name" => self.name = Some(value.to_owned()),
            "otel.kind" => {
                self.kind = KINDS.into_iter().find(|kind| kind.as_str().eq_ignore_ascii_case(value))
            }
            "message" | "error" => self.record_debug(field, &format_args!("{value}")),
            name => self.payload.insert(name, value),
        }
    }

    fn record_bytes(&mut self, field: &Field, value: &[u8]) {
        self.payload.insert(field.name(), &serde_json::json!({ "type": "bytes", "length": value.len() }));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "otel.name" | "otel.kind" => spanbus::isolate("a field's Debug", || format!("{value:?}"))
                .iter()
                .for_each(|text| self.record_str(field, text)),
            "error" => {
                let error = self.error.insert(ErrorInfo::new("error", format_args!("{value:?}")));
                self.payload.insert("error", error.message());
            }
            name => self.payload.insert(name, &Serde(Scrubbed(value))),
        }
    }
}
