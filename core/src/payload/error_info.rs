//! An error as an event holds it: text only, with no reference to the error itself.

use std::any::{Any, type_name};
use std::fmt::{self, Display};

use crate::ground::callback::isolate;
use crate::ground::limits::{LOOKAHEAD, MAX_NAME, TEXT_BYTES};
use crate::ground::text::{Text, format_prefix};
use crate::privacy::policy::with_policy;
use crate::privacy::scrub::scrub_credentials;

/// The `error` of an event: a name, and a message with credentials scrubbed out.
#[derive(Clone, PartialEq, Eq)]
pub struct ErrorInfo(Box<Parts>);

/// Boxed, so that an `Option<ErrorInfo>` is one word on the path where nothing fails.
#[derive(Clone, PartialEq, Eq)]
struct Parts {
    name: Text,
    message: Text,
    causes: Vec<Text>,
}

impl ErrorInfo {
    /// An error with a name of your choosing.
    pub fn new(name: impl Into<Text>, message: impl Display) -> Self {
        Self::from_parts(Text::bounded(&name.into(), MAX_NAME), private_message(&message), Vec::new())
    }

    /// An error named after its type: `ParseIntError` for a `std::num::ParseIntError`.
    #[cold]
    pub fn of<E: Display + ?Sized>(error: &E) -> Self {
        Self::new(short_name(type_name::<E>()), error)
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

    pub(crate) fn from_parts(name: Text, message: Text, causes: Vec<Text>) -> Self {
        Self(Box::new(Parts { name, message, causes }))
    }

    pub(crate) fn text_bytes(&self) -> usize {
        self.message().len() + self.causes().map(str::len).sum::<usize>()
    }

    #[cold]
    pub(crate) fn panic(payload: Option<&(dyn Any + Send)>) -> Self {
        Self::new("panic", payload.and_then(panic_message).unwrap_or_default())
    }
}

fn panic_message(payload: &(dyn Any + Send)) -> Option<&str> {
    let literal = payload.downcast_ref::<&str>().copied();
    literal.or_else(|| payload.downcast_ref::<String>().map(String::as_str))
}

fn private_message(message: &dyn Display) -> Text {
    if !with_policy(|policy| policy.error_messages) {
        return Text::default();
    }
    // Scrubbing sees past the limit, so a cut cannot leave half a credential behind.
    let max = TEXT_BYTES.get();
    match isolate("an error's Display", || format_prefix(message, max.saturating_add(LOOKAHEAD))) {
        Some((text, false)) => Text::bounded(&scrub_credentials(&text), max),
        Some((text, true)) => Text::cut(&scrub_credentials(&text), max),
        None => "[Display panicked]".into(),
    }
}

/// A type's name without its path or parameters, seen through references and smart pointers.
pub(crate) fn short_name(mut name: &'static str) -> &'static str {
    loop {
        name = name.trim_start_matches('&').trim_start_matches("mut ").trim_start_matches("dyn ");
        let (path, parameters) = name.split_once('<').unwrap_or((name, ""));
        let path = path.split([' ', '>', ',']).next().unwrap_or(path);
        match path.rsplit("::").next().unwrap_or(path) {
            "Box" | "Arc" | "Rc" if path.starts_with("alloc::") => name = parameters,
            short => return short,
        }
    }
}

impl fmt::Debug for ErrorInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut out = f.debug_struct("ErrorInfo");
        out.field("name", &self.name()).field("message", &self.message()).finish()
    }
}

impl Display for ErrorInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.message() {
            "" => f.write_str(self.name()),
            message => write!(f, "{}: {message}", self.name()),
        }
    }
}
