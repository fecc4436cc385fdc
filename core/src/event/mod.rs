//! The fifth layer: what subscribers get.
//!
//! An [`Event`] is a plain value that borrows its parts from the span that made it. It has two other
//! forms: [`json`], which is the public format, and [`flat`] bytes, in which sinks queue it.

pub mod flat;
pub(crate) mod json;
pub(crate) mod level;
pub(crate) mod service;
pub(crate) mod user;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use self::service::Service;
use self::user::SharedContext;
use crate::ground::id::{SpanId, TraceId};
use crate::ground::source::Source;
use crate::ground::text::Text;
use crate::payload::Payload;
use crate::payload::content::Content;
use crate::payload::error_info::ErrorInfo;
use crate::payload::to_value::Serde;
use crate::value::fields::{Fields, NO_FIELDS};

/// W3C's trace flag for a trace that is recorded.
pub(crate) const SAMPLED: u8 = 1;
/// W3C's trace flag for a trace id whose last seven bytes are random.
pub(crate) const RANDOM: u8 = 2;
/// The flags of a recorded trace that began in spanbus, which the JSON form leaves out.
pub(crate) const USUAL_FLAGS: u8 = SAMPLED | RANDOM;

/// Declares an enum with the one table of its names on the wire.
macro_rules! named {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $text:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$about])* $variant,)*
        }

        impl $name {
            /// The name on the wire.
            pub const fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }

            const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn from_wire(text: &str) -> Option<Self> {
                match text {
                    $($text => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    };
}

named! {
    /// Which moment an event stands for.
    EventType {
        /// A span began.
        Start = "start",
        /// A span closed without an error.
        End = "end",
        /// A span closed with an error or a panic.
        Error = "error",
        /// Something happened at one point in time.
        Event = "event",
    }
}

named! {
    /// How a span closed.
    Outcome {
        /// It ran to its end.
        Ok = "ok",
        /// It was dropped before it finished.
        Cancelled = "cancelled",
        /// It failed.
        Error = "error",
        /// It panicked.
        Panicked = "panicked",
    }
}

impl Outcome {
    pub(crate) fn event_type(self) -> EventType {
        match self {
            Self::Ok | Self::Cancelled => EventType::End,
            Self::Error | Self::Panicked => EventType::Error,
        }
    }
}

named! {
    /// A span's part in a call between services.
    SpanKind {
        /// Work inside one process.
        Internal = "internal",
        /// Answers a remote call.
        Server = "server",
        /// Makes a remote call.
        Client = "client",
        /// Sends a message.
        Producer = "producer",
        /// Handles a message.
        Consumer = "consumer",
    }
}

/// A related span that is not the parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The related span's trace.
    pub trace_id: TraceId,
    /// The related span.
    pub span_id: SpanId,
}

/// What a span hangs from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Parent {
    pub(crate) id: Option<SpanId>,
    pub(crate) remote: bool,
}

/// The parts that most spans lack, behind one pointer.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Relations {
    pub(crate) links: Vec<Link>,
    pub(crate) trace_state: Option<Text>,
    /// Only on an event that was read from a log.
    pub(crate) service: Option<Box<Service>>,
}

/// The parts of an event that have a fixed size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Head {
    pub(crate) event_type: EventType,
    pub(crate) trace_id: TraceId,
    pub(crate) span_id: Option<SpanId>,
    pub(crate) parent: Parent,
    /// Microseconds: the finest unit that survives the wire's floating-point milliseconds.
    pub(crate) timestamp: u64,
    pub(crate) duration: u64,
    pub(crate) outcome: Option<Outcome>,
    pub(crate) kind: Option<SpanKind>,
    pub(crate) dropped_events: u32,
    pub(crate) trace_flags: u8,
    pub(crate) foldable: Foldable,
}

/// Whether a flat record may stand for both of a span's events. A live `start` is foldable, and so is a closing
/// event that says all that its start did, with no error and perhaps more fields after.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Foldable(pub(crate) bool);

/// It is no part of what an event says.
impl PartialEq for Foldable {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Head {
    #[inline]
    pub(crate) fn new(event_type: EventType, trace_id: TraceId, timestamp: u64) -> Self {
        Self {
            event_type,
            trace_id,
            span_id: None,
            parent: Parent::default(),
            timestamp,
            duration: 0,
            outcome: None,
            kind: None,
            dropped_events: 0,
            trace_flags: USUAL_FLAGS,
            foldable: Foldable(false),
        }
    }
}

/// One thing that happened. It serializes to one JSON object of the event contract.
///
/// Listeners get it borrowed; [`to_owned`](Self::to_owned) gives a form to keep. A closing event
/// describes its whole span.
///
/// Its time follows the monotonic clock from the trace's first local span. After the machine has slept it follows the
/// wall clock again, unless that would put it before its parent.
#[derive(Clone, Debug, PartialEq)]
pub struct Event<'a> {
    pub(crate) head: Head,
    pub(crate) name: Cow<'a, Text>,
    pub(crate) payload: Cow<'a, Fields>,
    pub(crate) context: Option<Cow<'a, Arc<SharedContext>>>,
    pub(crate) error: Option<Cow<'a, ErrorInfo>>,
    pub(crate) relations: Option<Cow<'a, Arc<Relations>>>,
    pub(crate) source: Cow<'a, Source>,
}

/// An event that borrows nothing. It is also `Deserialize`.
///
/// Reading ignores an unknown field or `kind`, and a `source` or `service` of another shape. It takes `null` for an
/// optional field as absent, and accepts upper case in an id, `type`, `outcome` or `kind`.
///
/// Each of these is an error that names the field:
///
/// - no `type`, `name`, `traceId` or `timestamp`, or a span's event with no `spanId`
/// - a closing event with no `durationMs`, or no `outcome` that fits its `type`
/// - an `error` event with no `error`
/// - a known field of the wrong type
pub type OwnedEvent = Event<'static>;

impl Event<'_> {
    /// Start, end, error or point event.
    #[inline]
    pub fn event_type(&self) -> EventType {
        self.head.event_type
    }

    /// The operation's or point event's name.
    #[inline]
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The trace. A point event outside any span has one of its own.
    #[inline]
    pub fn trace_id(&self) -> TraceId {
        self.head.trace_id
    }

    /// The span, or for a point event the span it belongs to.
    #[inline]
    pub fn span_id(&self) -> Option<SpanId> {
        self.head.span_id
    }

    /// The span's parent. Point events and the first span of a trace have none.
    #[inline]
    pub fn parent_span_id(&self) -> Option<SpanId> {
        self.head.parent.id
    }

    /// Whether the parent is in another process or tracer, so that no event will describe it.
    #[inline]
    pub fn has_remote_parent(&self) -> bool {
        self.head.parent.remote
    }

    /// When it happened, since the Unix epoch, in whole microseconds.
    #[inline]
    pub fn timestamp(&self) -> Duration {
        Duration::from_micros(self.head.timestamp)
    }

    /// How long the span lasted. On closing events only.
    #[inline]
    pub fn duration(&self) -> Option<Duration> {
        self.head.outcome.map(|_| Duration::from_micros(self.head.duration))
    }

    /// How the span closed. On closing events only.
    #[inline]
    pub fn outcome(&self) -> Option<Outcome> {
        self.head.outcome
    }

    /// The span's kind, where one was set.
    #[inline]
    pub fn kind(&self) -> Option<SpanKind> {
        self.head.kind
    }

    /// The user context that the event was made in.
    #[inline]
    pub fn context(&self) -> &Fields {
        self.context.as_ref().map_or(&NO_FIELDS, |context| context.fields())
    }

    /// The fields given at the start, and on a closing event also those recorded since.
    #[inline]
    pub fn payload(&self) -> &Fields {
        &self.payload
    }

    /// What went wrong. On `error` events only.
    #[inline]
    pub fn error(&self) -> Option<&ErrorInfo> {
        self.error.as_deref()
    }

    /// Related spans.
    #[inline]
    pub fn links(&self) -> &[Link] {
        self.relations.as_ref().map_or(&[], |relations| &relations.links)
    }

    /// The place in the code that made it. The spans of spanbus's own integrations have none.
    #[inline]
    pub fn source(&self) -> Option<&Source> {
        self.source.known()
    }

    /// The W3C trace flags: 1 if the trace is sampled, plus 2 if its id is known to be random.
    #[inline]
    pub fn trace_flags(&self) -> u8 {
        self.head.trace_flags
    }

    /// Whether the trace is sampled. It is, unless the subscriber
    /// [asked for more](crate::Subscriber::ignores_sampling).
    #[inline]
    pub fn is_sampled(&self) -> bool {
        self.head.trace_flags & SAMPLED != 0
    }

    /// The W3C `tracestate` that came with the trace.
    #[inline]
    pub fn trace_state(&self) -> Option<&str> {
        self.relations.as_ref()?.trace_state.as_deref()
    }

    /// The program that made it, if it was read from a log that says.
    pub fn service(&self) -> Option<&Service> {
        self.relations.as_ref()?.service.as_deref()
    }

    /// How many of the span's point events went over the limit. On closing events only.
    #[inline]
    pub fn dropped_events(&self) -> u32 {
        self.head.dropped_events
    }

    /// This event as the [policy](crate::Privacy) and limits now in force would have made it, for one that was
    /// read from a log. A field that held [`Content`](crate::Content) anywhere inside is taken for content as a whole.
    #[must_use]
    pub fn with_privacy_applied(&self) -> OwnedEvent {
        self.passed_again(|_| ())
    }

    /// `note` is shown the new context and payload, which still have their fingerprints.
    pub(crate) fn passed_again(&self, note: impl Fn(&Payload)) -> OwnedEvent {
        let pass = |fields: &Fields| {
            let mut payload = Payload::new();
            for (key, value) in fields.iter() {
                if key.is_content_key() {
                    payload.insert(key.as_str(), &Content::new(Serde(value)));
                } else {
                    payload.insert(key.as_str(), &Serde(value));
                }
            }
            note(&payload);
            payload.into_fields()
        };
        let context = self.context.as_ref().map(|context| pass(context.fields()));
        Event {
            payload: Cow::Owned(pass(&self.payload)),
            context: context.map(|fields| Cow::Owned(Arc::new(SharedContext::new(fields)))),
            error: self.error.as_deref().map(|error| Cow::Owned(error.with_privacy_applied())),
            ..self.to_owned()
        }
    }

    /// This event under another span, for a filter that leaves out the one it was under: a span's
    /// event gets a new parent, and a point event a new span.
    #[must_use]
    pub(crate) fn moved_under(mut self, span: Option<SpanId>, remote: bool) -> Self {
        match self.head.event_type {
            EventType::Event => self.head.span_id = span,
            _ => self.head.parent = Parent { id: span, remote: remote && span.is_some() },
        }
        self
    }

    /// A point event in the span of this start, with `fields` before the span's own.
    pub(crate) fn point_event_after(&self, age: Duration, name: &'static str, fields: Payload) -> OwnedEvent {
        let mut fields = fields.into_fields();
        for (key, value) in self.payload().iter() {
            if fields.get(key).is_none() {
                fields.set(key.clone(), value.clone(), usize::MAX);
            }
        }
        let time = self.head.timestamp.saturating_add(age.as_micros() as u64);
        let head = Head::new(EventType::Event, self.trace_id(), time);
        Event {
            head: Head { span_id: self.span_id(), trace_flags: self.trace_flags(), ..head },
            name: Cow::Owned(name.into()),
            payload: Cow::Owned(fields),
            relations: None,
            ..self.to_owned()
        }
    }

    /// A copy to keep. Strings and the user context are shared, not copied.
    #[inline]
    pub fn to_owned(&self) -> OwnedEvent {
        fn own<T: Clone>(part: &T) -> Cow<'static, T> {
            Cow::Owned(part.clone())
        }
        Event {
            head: Head { foldable: Foldable(false), ..self.head },
            name: own(&*self.name),
            payload: own(&*self.payload),
            context: self.context.as_deref().map(own),
            error: self.error.as_deref().map(own),
            relations: self.relations.as_deref().map(own),
            source: own(&*self.source),
        }
    }

    /// About how many bytes an owned copy keeps alive, counting shared parts in full.
    #[inline]
    pub fn approximate_size(&self) -> usize {
        size_of::<Self>()
            + self.name.len()
            + self.payload.heap_size()
            + self.context().heap_size()
            + self.error().map_or(0, ErrorInfo::text_bytes)
            + size_of_val(self.links())
            + self.trace_state().map_or(0, str::len)
    }
}
