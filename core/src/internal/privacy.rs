//! The privacy pass's parts, for text that reaches the bus in other ways than as a field.

pub use crate::payload::to_value::HiddenText;
pub use crate::privacy::policy::{has_redaction_hooks, withholding_all};
pub use crate::privacy::scrub::{scrub_debug, without_queries};
pub use crate::span::quotes::{note_unread_content, text_without_quotes, without_quotes};
use crate::value::class::{Class, classify};

/// More than the bus keeps of a string by default, so that the cut and its mark are the bus's.
const MAX_FORMATTED_BYTES: usize = 1 << 20;

/// The start of what `value` prints.
pub fn formatted(value: &dyn std::fmt::Display) -> String {
    crate::ground::text::format_prefix(value, MAX_FORMATTED_BYTES).0
}

/// What a log line prints, as a value. It is formatted only if the privacy pass does not mask it.
#[allow(missing_debug_implementations, reason = "it is only lent")]
pub struct Printed<'a> {
    /// The message, or a field.
    pub value: &'a dyn std::fmt::Display,
    /// The context whose content it may quote. Under a content key there is none: the policy decides on the whole.
    pub may_quote: Option<&'a crate::Context>,
    /// Whether it is a warning's or an error's, whose text may be that of an HTTP client's error.
    pub reports_failure: bool,
}

impl serde::Serialize for Printed<'_> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut text = formatted(self.value);
        if let Some(context) = self.may_quote {
            text = text_without_quotes(&text, context).unwrap_or(text);
            if self.reports_failure {
                text = without_queries(&text).unwrap_or(text);
            }
        }
        out.serialize_str(&scrub_debug(&text))
    }
}

/// Whether the built-in list takes a field of this name for content.
pub fn is_content_key(key: &str) -> bool {
    classify(key) == Class::Content
}

/// Whether the built-in list takes a field of this name for a credential.
pub fn is_credential_key(key: &str) -> bool {
    classify(key) == Class::Credential
}
