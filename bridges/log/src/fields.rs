//! A record's message and its key-value pairs as a payload.

use std::fmt::Display;

use log::kv::{self, Key, Value, VisitSource};
use log::{Level, Record};
use spanbus::internal::privacy::{Printed, formatted, is_content_key};
use spanbus::{Context, Payload, Serde, scrub_credentials};
use spanbus_genai::internal::logs::as_content;

struct Fields<'a> {
    payload: Payload,
    context: &'a Context,
    reports_failure: bool,
    /// Whether all its text is content, as in a client's log of its requests.
    is_content: bool,
}

pub(crate) fn of(record: &Record<'_>, context: &Context, is_content: bool) -> Payload {
    let reports_failure = record.level() <= Level::Warn;
    let mut fields = Fields { payload: Payload::new(), context, reports_failure, is_content };
    fields.put_text("message", record.args());
    // An error is the source's own, and what it gave before stands.
    let _ = record.key_values().visit(&mut fields);
    // Much of such a line is the crate's own wording, which errors share, so they are not searched for it.
    let mut payload = if is_content { fields.payload.fields().clone().into() } else { fields.payload };
    payload.insert("level", record.level().as_str());
    payload
}

impl Fields<'_> {
    fn put_text(&mut self, key: &str, value: &dyn Display) {
        if self.is_content {
            return self.payload.insert(key, &as_content(scrub_credentials(&formatted(value))));
        }
        let may_quote = (!is_content_key(key)).then_some(self.context);
        self.payload.insert(key, &Serde(Printed { value, may_quote, reports_failure: self.reports_failure }));
    }
}

impl<'kvs> VisitSource<'kvs> for Fields<'_> {
    fn visit_pair(&mut self, key: Key<'kvs>, value: Value<'kvs>) -> Result<(), kv::Error> {
        let key = key.as_str();
        if let Some(flag) = value.to_bool() {
            self.payload.insert(key, &flag);
        } else if let Some(number) = value.to_i128() {
            self.payload.insert(key, &number);
        } else if let Some(number) = value.to_f64() {
            self.payload.insert(key, &number);
        } else {
            self.put_text(key, &value);
        }
        Ok(())
    }
}
