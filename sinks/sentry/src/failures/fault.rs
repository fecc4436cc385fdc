//! What went wrong, whether a span's error or a log line says it.

use spanbus::internal::span::{EXPECTED, PANIC_EVENT};
use spanbus::{EventType, Outcome, OwnedEvent, Source, SpanKind, Value};
use spanbus_genai::Kind;
use spanbus_sink::Level;

use crate::span::http_status;

#[derive(Clone, Debug, Default)]
pub(crate) struct Fault {
    pub(crate) name: String,
    pub(crate) message: String,
    /// The nearest first.
    pub(crate) causes: Vec<String>,
    pub(crate) is_panic: bool,
    /// Where a panic began, and the calls that led there.
    pub(crate) location: Option<String>,
    pub(crate) stack: Option<String>,
    pub(crate) source: Option<Source>,
    /// Whether it only says that the work failed, as a server's 500 does.
    pub(crate) is_mute: bool,
}

impl Fault {
    /// That of a closing event or an error line. A server's 4xx answer to an HTTP client is none: whether that is a
    /// fault is for the caller to say, by failing itself.
    pub(crate) fn of(event: &OwnedEvent) -> Option<Self> {
        if event.event_type() == EventType::Event {
            return (Level::of(event) == Some(Level::Error)).then(|| Self::of_line(event));
        }
        let error = event.error()?;
        let is_panic = event.outcome() == Some(Outcome::Panicked);
        let status = http_status(event).filter(|_| !is_panic && Kind::of(event).is_none());
        if event.kind() == Some(SpanKind::Client) && matches!(status, Some(400..500)) {
            return None;
        }
        let is_own_status =
            event.kind() == Some(SpanKind::Server) && error.name().parse().ok() == status.or(Some(0));
        Some(Self {
            name: error.name().into(),
            message: error.message().into(),
            causes: error.causes().map(String::from).collect(),
            is_panic,
            location: error.location().map(String::from),
            stack: error.stack().map(String::from),
            source: event.source().cloned(),
            is_mute: !is_panic && (is_own_status || error.message().is_empty()),
        })
    }

    fn of_line(line: &OwnedEvent) -> Self {
        let field = |key| line.payload().get(key);
        let text = |key| Some(field(key)?.as_str()?.to_owned());
        let causes = field("error.causes").and_then(Value::as_list).unwrap_or_default();
        let causes = causes.iter().filter_map(Value::as_str).map(String::from);
        let mut chain = text("message").into_iter().chain(text("error")).chain(causes);
        let is_panic = line.name() == PANIC_EVENT && line.source().is_none();
        Self {
            name: line.name().into(),
            message: chain.next().unwrap_or_default(),
            causes: chain.collect(),
            is_panic,
            location: text("location").filter(|_| is_panic),
            stack: text("stack").filter(|_| is_panic),
            source: line.source().cloned(),
            is_mute: false,
        }
    }

    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.name == other.name && self.message == other.message
    }

    /// Whether its message or a cause quotes the message of `inner`.
    pub(super) fn repeats(&self, inner: &Self) -> bool {
        self.is_same_as(inner) || self.quotes(&inner.message)
    }

    /// Whether it has that message set apart, as after a colon. `card not found` does not wrap `not found`.
    pub(super) fn wraps(&self, inner: &Self) -> bool {
        let is_set_apart = |before: &str| !before.trim_end().ends_with(char::is_alphanumeric);
        self.is_same_as(inner) || self.texts_before(&inner.message).any(is_set_apart)
    }

    /// Whether this and a log line tell of one thing. A line has words of its own around an error's.
    pub(super) fn agrees_with(&self, line: &Self) -> bool {
        self.repeats(line)
            || line.repeats(self)
            || line.causes.first().is_some_and(|error| self.quotes(error))
    }

    /// Only whole words count, so that `no` is not found in `cannot`.
    fn quotes(&self, words: &str) -> bool {
        self.texts_before(words).any(|before| !before.ends_with(char::is_alphanumeric))
    }

    /// For each place where its message or a cause has `words` with no letter after them, the text before that.
    fn texts_before<'a>(&'a self, words: &'a str) -> impl Iterator<Item = &'a str> {
        let texts = std::iter::once(&self.message).chain(&self.causes).filter(|_| !words.is_empty());
        texts.flat_map(move |text| {
            let places = text.match_indices(words).map(|(at, _)| (&text[..at], &text[at + words.len()..]));
            places.filter(|(_, after)| !after.starts_with(char::is_alphanumeric)).map(|(before, _)| before)
        })
    }
}

/// Whether a span has marked its failure as one that should wake no one.
pub(super) fn is_expected(span: &OwnedEvent) -> bool {
    span.payload().get(EXPECTED) == Some(&Value::Bool(true))
}
