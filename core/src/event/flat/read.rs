//! Reading a record in place.
//!
//! Text comes out as bytes. It was UTF-8 when it was written, and encoders only copy it, so it is
//! checked only where a `str` is needed.

use std::borrow::Cow;
use std::sync::Arc;

use super::values::{Cursor, FlatFields, FlatList, to_text};
use super::{Chunk, HEADER_BYTES, SharedContext, at, flag};
use crate::event::{EventType, Head, Link, Outcome, OwnedEvent, Parent, Relations, SAMPLED, SpanKind};
use crate::ground::id::{SpanId, TraceId};
use crate::ground::source::Source;
use crate::ground::text::Text;
use crate::payload::error_info::{ErrorInfo, Parts};

/// One event in a [`Chunk`]. Its methods are those of [`Event`](crate::Event), with
/// times in microseconds.
#[derive(Clone, Copy, Debug)]
pub struct FlatEvent<'a> {
    /// At least a header long.
    record: &'a [u8],
    context: Option<&'a Arc<SharedContext>>,
    /// What holds its source.
    chunk: Option<&'a Chunk>,
    /// Whether this is the start that a closing record stands for.
    is_implied_start: bool,
}

/// The error of a [`FlatEvent`].
#[derive(Clone, Copy, Debug)]
pub struct FlatError<'a> {
    pub name: &'a [u8],
    pub message: &'a [u8],
    /// This and the next are empty if they are not known.
    pub location: &'a [u8],
    pub stack: &'a [u8],
    causes: &'a [u8],
}

impl<'a> FlatError<'a> {
    pub fn causes(self) -> impl Iterator<Item = &'a str> {
        FlatList(Cursor(self.causes)).filter_map(|cause| cause.as_str())
    }

    fn to_owned(self) -> ErrorInfo {
        ErrorInfo::from_parts(Parts {
            name: to_text(self.name),
            message: to_text(self.message),
            causes: self.causes().map(Text::new).collect(),
            location: to_text(self.location),
            stack: to_text(self.stack),
        })
    }
}

/// The parts of a record after its header.
#[derive(Default)]
struct Body<'a> {
    name: &'a [u8],
    error: Option<FlatError<'a>>,
    links: &'a [[u8; 24]],
    trace_state: Option<&'a [u8]>,
    payload: &'a [u8],
}

/// Copies `N` bytes of a header.
#[inline]
pub(super) fn get<const N: usize>(header: &[u8], at: usize) -> [u8; N] {
    header.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}

impl<'a> FlatEvent<'a> {
    #[inline]
    pub(super) fn new(
        record: &'a [u8],
        context: Option<&'a Arc<SharedContext>>,
        chunk: Option<&'a Chunk>,
    ) -> Option<Self> {
        (record.len() >= HEADER_BYTES).then_some(Self { record, context, chunk, is_implied_start: false })
    }

    /// The span's start, if this closing record stands for that too.
    #[inline]
    pub fn implied_start(self) -> Option<Self> {
        if !self.has(flag::HAS_START) || self.is_implied_start {
            return None;
        }
        let length = u32::from_le_bytes(get(self.record, at::START_LENGTH)) as usize;
        let record = &self.record[..length.clamp(HEADER_BYTES, self.record.len())];
        Some(Self { record, is_implied_start: true, ..self })
    }

    /// The whole record.
    #[inline]
    pub fn as_bytes(self) -> &'a [u8] {
        self.record
    }

    #[inline]
    pub fn event_type(self) -> EventType {
        if self.is_implied_start {
            return EventType::Start;
        }
        EventType::ALL.get(self.byte(at::EVENT_TYPE)).copied().unwrap_or(EventType::Event)
    }

    #[inline]
    pub fn outcome(self) -> Option<Outcome> {
        Outcome::ALL.get(self.byte(at::OUTCOME)).copied().filter(|_| !self.is_implied_start)
    }

    #[inline]
    pub fn kind(self) -> Option<SpanKind> {
        SpanKind::ALL.get(self.byte(at::KIND)).copied()
    }

    #[inline]
    pub fn trace_id(self) -> TraceId {
        TraceId::new(u128::from_le_bytes(get(self.record, at::TRACE_ID))).unwrap_or(TraceId::MIN)
    }

    #[inline]
    pub fn span_id(self) -> Option<SpanId> {
        SpanId::new(self.number(at::SPAN_ID))
    }

    #[inline]
    pub fn parent_span_id(self) -> Option<SpanId> {
        SpanId::new(self.number(at::PARENT_ID))
    }

    #[inline]
    pub fn has_remote_parent(self) -> bool {
        self.has(flag::REMOTE_PARENT)
    }

    #[inline]
    pub fn trace_flags(self) -> u8 {
        self.byte(at::FLAGS) as u8 & flag::TRACE_FLAGS
    }

    #[inline]
    pub fn timestamp(self) -> u64 {
        let earlier_by = if self.is_implied_start { self.number(at::DURATION) } else { 0 };
        self.number(at::TIMESTAMP).saturating_sub(earlier_by)
    }

    /// Zero, unless this is a closing event.
    #[inline]
    pub fn duration(self) -> u64 {
        if self.is_implied_start { 0 } else { self.number(at::DURATION) }
    }

    #[inline]
    pub fn dropped_events(self) -> u32 {
        if self.has(flag::HAS_START) { 0 } else { u32::from_le_bytes(get(self.record, at::DROPPED_EVENTS)) }
    }

    #[inline]
    pub fn name(self) -> &'a [u8] {
        Cursor(&self.record[HEADER_BYTES..]).text().unwrap_or_default()
    }

    #[inline]
    pub fn error(self) -> Option<FlatError<'a>> {
        if self.has(flag::HAS_ERROR) { self.body().error } else { None }
    }

    #[inline]
    pub fn links(self) -> impl Iterator<Item = Link> + 'a {
        let links = if self.has(flag::HAS_RELATIONS) { self.body().links } else { &[] };
        links.iter().filter_map(|link| {
            let trace_id = TraceId::new(u128::from_le_bytes(get(link, 0)))?;
            Some(Link { trace_id, span_id: SpanId::new(u64::from_le_bytes(get(link, 16)))? })
        })
    }

    #[inline]
    pub fn trace_state(self) -> Option<&'a [u8]> {
        if self.has(flag::HAS_RELATIONS) { self.body().trace_state } else { None }
    }

    #[inline]
    pub fn payload(self) -> FlatFields<'a> {
        FlatFields::new(self.body().payload)
    }

    #[inline]
    pub fn context(self) -> FlatFields<'a> {
        self.context.map(|context| context.flat()).unwrap_or_default()
    }

    /// The user context itself. Events that share one have the same pointer.
    #[inline]
    pub fn shared_context(self) -> Option<&'a Arc<SharedContext>> {
        self.context
    }

    #[inline]
    pub fn source(self) -> Option<&'a Source> {
        self.chunk?.source(u32::from_le_bytes(get(self.record, at::SOURCE))).known()
    }

    #[inline]
    pub fn is_sampled(self) -> bool {
        self.trace_flags() & SAMPLED != 0
    }

    /// For a start: whether it came straight from its span, and not from a log or a copy.
    #[inline]
    pub fn is_live(self) -> bool {
        self.has(flag::IS_LIVE)
    }

    /// The event that this was made from.
    pub fn to_owned(self) -> OwnedEvent {
        let body = self.body();
        let error = body.error.map(FlatError::to_owned);
        let mut relations = None;
        if self.has(flag::HAS_RELATIONS) {
            let trace_state = body.trace_state.map(to_text);
            relations =
                Some(Arc::new(Relations { links: self.links().collect(), trace_state, service: None }));
        }
        OwnedEvent {
            head: Head {
                foldable: Default::default(),
                event_type: self.event_type(),
                trace_id: self.trace_id(),
                span_id: self.span_id(),
                parent: Parent { id: self.parent_span_id(), remote: self.has_remote_parent() },
                timestamp: self.timestamp(),
                duration: self.duration(),
                outcome: self.outcome(),
                kind: self.kind(),
                dropped_events: self.dropped_events(),
                trace_flags: self.trace_flags(),
            },
            name: Cow::Owned(to_text(body.name)),
            payload: Cow::Owned(FlatFields::new(body.payload).to_fields()),
            context: self.context.cloned().map(Cow::Owned),
            error: error.map(Cow::Owned),
            relations: relations.map(Cow::Owned),
            source: Cow::Owned(self.source().cloned().unwrap_or_default()),
        }
    }

    #[inline]
    fn byte(self, at: usize) -> usize {
        usize::from(u8::from_le_bytes(get(self.record, at)))
    }

    #[inline]
    fn number(self, at: usize) -> u64 {
        u64::from_le_bytes(get(self.record, at))
    }

    #[inline]
    fn has(self, flag: u8) -> bool {
        self.byte(at::FLAGS) & usize::from(flag) != 0
    }

    #[inline(always)] // As for `read_body`.
    fn body(self) -> Body<'a> {
        self.read_body().unwrap_or_default()
    }

    #[inline(always)] // A caller wants one part, and the others fall away: 60 instructions a call.
    fn read_body(self) -> Option<Body<'a>> {
        let mut cursor = Cursor(&self.record[HEADER_BYTES..]);
        let mut body = Body { name: cursor.text()?, ..Body::default() };
        if self.has(flag::HAS_ERROR) {
            body.error = Some(FlatError {
                name: cursor.text()?,
                message: cursor.text()?,
                location: cursor.text()?,
                stack: cursor.text()?,
                causes: cursor.nested()?.0,
            });
        }
        if self.has(flag::HAS_RELATIONS) {
            let link_bytes = cursor.count()?.checked_mul(24)?;
            body.links = cursor.take(link_bytes)?.as_chunks().0;
            if cursor.byte()? != 0 {
                body.trace_state = Some(cursor.text()?);
            }
        }
        body.payload = cursor.0;
        Some(body)
    }
}
