//! An error as an event holds it: text only, with no reference to the error itself.
//!
//! [`failure`] says which types are errors, [`name`] makes a name of a type, [`causes`] finds the errors behind it, and [`panic`] knows where
//! a panic began.

mod causes;
pub(crate) mod failure;
pub(crate) mod name;
pub(crate) mod panic;

use std::any::type_name;
use std::cmp::Ordering;
use std::error::Error;
use std::fmt::{self, Display};

use self::name::short_name;
use crate::ground::callback::isolate;
use crate::ground::limits::{LOOKAHEAD, MAX_NAME, TEXT_BYTES};
use crate::ground::text::{Text, format_prefix};
use crate::privacy::policy::{Privacy, with_policy};
use crate::privacy::quotes::search::Search;
use crate::privacy::scrub;

/// The `error` of an event: a name, and a message and causes with credentials scrubbed out.
///
/// Two are equal if their names and messages are.
#[derive(Clone)]
pub struct ErrorInfo(
    /// Boxed, so that an `Option<ErrorInfo>` is one word on the path where nothing fails.
    Box<Parts>,
);

#[derive(Clone, Default)]
pub(crate) struct Parts {
    pub(crate) name: Text,
    pub(crate) message: Text,
    pub(crate) causes: Vec<Text>,
    /// This and the next are empty if they are not known.
    pub(crate) location: Text,
    pub(crate) stack: Text,
}

impl ErrorInfo {
    /// An error with a name of your choosing. If the `{:#}` form of `message` goes on to list causes, as
    /// `anyhow`'s does, it has those too.
    pub fn new(name: impl Into<Text>, message: impl Display) -> Self {
        Self::make(&name.into(), &message, |shown, max| causes::in_alternate_form(&message, shown, max))
    }

    /// An error named after its type: `ParseIntError` for a `std::num::ParseIntError`, and
    /// `io::Error` for a `std::io::Error`.
    #[cold]
    pub fn of<E: Display + ?Sized>(error: &E) -> Self {
        Self::new(short_name(type_name::<E>()), error)
    }

    /// Like [`of`](Self::of), with the causes that [`Error::source`] leads to.
    #[cold]
    pub fn of_error<E: Error + ?Sized>(error: &E) -> Self {
        Self::with_sources(type_name::<E>(), &error, || error.source())
    }

    pub(crate) fn with_sources<'a>(
        type_name: &'static str,
        message: &dyn Display,
        source: impl FnOnce() -> Option<&'a (dyn Error + 'static)>,
    ) -> Self {
        Self::make(&short_name(type_name), message, |_, max| causes::of_sources(source(), max))
    }

    /// `causes` is given the message as it was shown, and the most bytes worth reading.
    fn make(name: &str, message: &dyn Display, causes: impl FnOnce(&str, usize) -> Vec<String>) -> Self {
        let mut parts = Parts { name: Text::bounded(name, MAX_NAME), ..Parts::default() };
        with_policy(|policy| {
            if !policy.error_messages {
                return;
            }
            // Scrubbing sees past the limit, so a cut cannot leave half a credential behind.
            let readable = TEXT_BYTES.get().saturating_add(LOOKAHEAD);
            let Some((shown, was_cut)) = isolate("an error's Display", || format_prefix(message, readable))
            else {
                parts.message = "[Display panicked]".into();
                return;
            };
            parts.message = private(&shown, was_cut, policy);
            let mut causes = isolate("an error's causes", || causes(&shown, readable)).unwrap_or_default();
            // A wrapper that adds nothing shows its cause's message as its own.
            causes.dedup();
            for cause in causes.iter().filter(|cause| !cause.is_empty() && **cause != shown) {
                parts.causes.push(private(cause, false, policy));
            }
        });
        Self::from_parts(parts)
    }

    /// The type's short name, or `panic`.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// What the error displayed. Empty if that is unknown or the policy drops messages.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The messages of the errors behind this one, from the nearest to the first that went wrong.
    pub fn causes(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        self.0.causes.iter().map(Text::as_str)
    }

    /// Where a panic began, as `file:line:column`. It is known once a sink has started.
    pub fn location(&self) -> Option<&str> {
        Some(self.0.location.as_str()).filter(|location| !location.is_empty())
    }

    /// The calls that led to a panic, innermost first, as `std::backtrace` prints them. It is known
    /// once a Sentry sink has started, if the platform can tell.
    pub fn stack(&self) -> Option<&str> {
        Some(self.0.stack.as_str()).filter(|stack| !stack.is_empty())
    }

    pub(crate) fn from_parts(parts: Parts) -> Self {
        Self(Box::new(parts))
    }

    /// This error, read from a log, as the policy in force would have made it.
    pub(crate) fn with_privacy_applied(&self) -> Self {
        let made = Self::make(self.name(), &self.message(), |_, _| self.causes().map(String::from).collect());
        Self::from_parts(Parts { location: self.0.location.clone(), stack: self.0.stack.clone(), ..*made.0 })
    }

    /// Whether it says less than `other`: it has fewer causes, is a bare string, or only repeats a part.
    pub(crate) fn is_poorer_than(&self, other: &Self) -> bool {
        let is_text = matches!(self.name(), "str" | "String" | "Cow" | "Arguments");
        match self.causes().len().cmp(&other.causes().len()) {
            Ordering::Equal => is_text || other.message().contains(self.message()),
            by_causes => by_causes.is_lt(),
        }
    }

    pub(crate) fn text_bytes(&self) -> usize {
        self.message().len() + self.causes().map(str::len).sum::<usize>() + self.0.stack.len()
    }

    /// Takes out of its message and causes the content that `search` finds there.
    pub(crate) fn strip_quotes(&mut self, search: &mut Search) {
        for text in self.texts_mut() {
            if let Some(stripped) = search.strip(text) {
                if search.is_incomplete() {
                    // Which part was content is not known, so to a span that is given this error, all is.
                    search.found.add(text);
                }
                *text = stripped.into();
            }
        }
    }

    /// Takes the queries out of the URLs in its message and causes.
    pub(crate) fn cut_queries(&mut self) {
        for text in self.texts_mut() {
            if let Some(cut) = scrub::without_queries(text) {
                *text = cut.into();
            }
        }
    }

    /// Its message and causes.
    pub(crate) fn texts_mut(&mut self) -> impl Iterator<Item = &mut Text> {
        let Parts { message, causes, .. } = &mut *self.0;
        std::iter::once(message).chain(causes)
    }
}

fn private(text: &str, was_cut: bool, policy: &Privacy) -> Text {
    let scrubbed = scrub::credentials(text, policy);
    if was_cut { Text::cut(&scrubbed, TEXT_BYTES.get()) } else { Text::bounded(&scrubbed, TEXT_BYTES.get()) }
}

impl PartialEq for ErrorInfo {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name() && self.message() == other.message()
    }
}

impl Eq for ErrorInfo {}

impl fmt::Debug for ErrorInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("ErrorInfo");
        out.field("name", &self.name()).field("message", &self.message());
        if !self.0.causes.is_empty() {
            out.field("causes", &self.0.causes);
        }
        out.finish()
    }
}

/// The name and the message. With `{:#}`, the causes follow.
impl Display for ErrorInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        if !self.message().is_empty() {
            write!(f, ": {}", self.message())?;
        }
        if f.alternate() {
            for cause in self.causes() {
                f.write_str(": ")?;
                f.write_str(cause)?;
            }
        }
        Ok(())
    }
}
