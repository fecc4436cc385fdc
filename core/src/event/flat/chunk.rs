//! Records one after another, with the user contexts that they share.

use std::sync::Arc;

use super::read::FlatEvent;
use super::write::{fold_into_start, max_record_size, put, unfold, write_fields, write_record};
use super::{HEADER_BYTES, SharedContext, at};
use crate::event::{Event, EventType};
use crate::ground::id::SpanId;
use crate::ground::source::{Source, identity};

/// How far back to look for a context. Interleaved tasks come back to theirs soon, or not at all.
const RECENT_CONTEXTS: usize = 4;

/// Events in flat form, oldest first.
#[derive(Debug, Default)]
pub struct Chunk {
    /// The records, and then room for more. That may hold older records, which nothing reads.
    bytes: Vec<u8>,
    /// The length of the records.
    used: usize,
    contexts: Vec<Arc<SharedContext>>,
    context_bytes: usize,
    /// The last record's source is apart, so that a chunk with one source allocates nothing for it.
    earlier_sources: Vec<Source>,
    last_source: Source,
    events: usize,
    last_start: Option<Start>,
}

/// The last record, if that is a start into which its span's closing event may be folded.
#[derive(Clone, Copy, Debug)]
struct Start {
    span_id: Option<SpanId>,
    begin: usize,
    field_count: usize,
}

impl Chunk {
    /// A record holds its length in 32 bits.
    pub const MAX_RECORD_BYTES: usize = u32::MAX as usize;

    /// An empty chunk with room for this many bytes of records.
    pub fn with_room(bytes: usize) -> Self {
        Self { bytes: vec![0; bytes], ..Self::default() }
    }

    /// The most that `event` can cost any chunk: its record, and its user context.
    pub fn max_cost(event: &Event<'_>) -> usize {
        max_record_size(event) + event.context.as_deref().map_or(0, |context| context.size())
    }

    /// Appends `event` if there is room and it costs at most `max_bytes`, and gives its cost.
    #[inline]
    pub fn try_push(&mut self, event: &Event<'_>, max_bytes: usize) -> Option<usize> {
        let cost = match self.last_start {
            Some(start)
                if event.head.foldable.0 && event.outcome().is_some() && event.span_id() == start.span_id =>
            {
                self.fold(start, event, max_bytes)?
            }
            _ => self.add_record(event, max_bytes)?,
        };
        self.events += 1;
        Some(cost)
    }

    /// Makes the last record, which is the span's start, stand for its closing event too.
    #[inline]
    fn fold(&mut self, start: Start, closing: &Event<'_>, max_bytes: usize) -> Option<usize> {
        let gained = &closing.payload().entries[start.field_count..];
        let gained_bytes =
            if gained.is_empty() { 0 } else { write_fields(self.room_up_to(max_bytes), gained)? };
        self.used += gained_bytes;
        fold_into_start(&mut self.bytes[start.begin..self.used], gained_bytes, closing);
        self.last_start = None;
        Some(gained_bytes)
    }

    #[inline]
    fn add_record(&mut self, event: &Event<'_>, max_bytes: usize) -> Option<usize> {
        let (number, new_context) = self.number_for(event.context.as_deref());
        let context_bytes = new_context.map_or(0, |context| context.size());
        let size = write_record(self.room_up_to(max_bytes.checked_sub(context_bytes)?), event, number)?;
        self.share(new_context);
        self.share_source(&event.source);
        let is_start = event.head.foldable.0 && event.event_type() == EventType::Start;
        let start = Start { span_id: event.span_id(), begin: self.used, field_count: event.payload().len() };
        self.last_start = is_start.then_some(start);
        self.used += size;
        Some(size + context_bytes)
    }

    /// A chunk of this one event.
    pub fn of(event: &Event<'_>) -> Self {
        let mut chunk = Self::with_room(Self::max_cost(event));
        chunk.try_push(event, usize::MAX).expect("it has room for the most that the event can cost");
        chunk
    }

    /// Appends a copy of a record from another chunk, and grows if it must.
    pub fn push_flat(&mut self, event: FlatEvent<'_>) {
        let (number, new_context) = self.number_for(event.shared_context());
        self.share(new_context);
        self.bytes.truncate(self.used);
        self.bytes.extend_from_slice(event.as_bytes());
        self.share_source(event.source().unwrap_or(&Source::UNKNOWN));
        let record = &mut self.bytes[self.used..];
        put(record, at::CONTEXT, number.to_le_bytes());
        unfold(record, event);
        self.used = self.bytes.len();
        self.events += 1;
        self.last_start = None;
    }

    /// The events, read in place.
    #[inline]
    pub fn events(&self) -> Events<'_> {
        Events { records: self.records(), closing: None }
    }

    /// The same without the starts that a closing record [implies](FlatEvent::implied_start).
    #[inline]
    pub fn records(&self) -> Records<'_> {
        Records { rest: &self.bytes[..self.used], chunk: Some(self) }
    }

    /// How many events it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.events
    }

    /// Whether it holds none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.events == 0
    }

    /// The bytes that its records take.
    #[inline]
    pub fn size(&self) -> usize {
        self.used
    }

    /// How many bytes of records it can hold without growing.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// About how many bytes it keeps alive: its capacity, and its user contexts in full.
    #[inline]
    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.context_bytes + size_of_val(&self.earlier_sources[..])
    }

    /// Empties it, and keeps its capacity.
    #[inline]
    pub fn clear(&mut self) {
        self.used = 0;
        self.contexts.clear();
        self.earlier_sources.clear();
        self.context_bytes = 0;
        self.events = 0;
        self.last_start = None;
    }

    #[inline]
    fn room_up_to(&mut self, max_bytes: usize) -> &mut [u8] {
        let room = &mut self.bytes[self.used..];
        let length = max_bytes.min(room.len());
        &mut room[..length]
    }

    /// The number by which a record names `context`: 0 for none, or else one more than its index. With it comes
    /// the context itself, if it has yet to be [shared](Self::share).
    #[inline]
    fn number_for<'a>(
        &self,
        context: Option<&'a Arc<SharedContext>>,
    ) -> (u32, Option<&'a Arc<SharedContext>>) {
        let Some(context) = context else { return (0, None) };
        let mut recent = self.contexts.iter().rev().take(RECENT_CONTEXTS);
        match recent.position(|known| Arc::ptr_eq(known, context)) {
            Some(from_end) => ((self.contexts.len() - from_end) as u32, None),
            None => (self.contexts.len() as u32 + 1, Some(context)),
        }
    }

    /// The source that a record names by `index`.
    #[inline]
    pub(super) fn source(&self, index: u32) -> &Source {
        self.earlier_sources.get(index as usize).unwrap_or(&self.last_source)
    }

    /// Gives its source to the record that has just been written, and is not yet counted as used.
    #[inline]
    fn share_source(&mut self, source: &Source) {
        if identity(&self.last_source) != identity(source) {
            let earlier = std::mem::replace(&mut self.last_source, source.clone());
            if self.used > 0 {
                self.earlier_sources.push(earlier);
            }
        }
        put(&mut self.bytes, self.used + at::SOURCE, (self.earlier_sources.len() as u32).to_le_bytes());
    }

    #[inline]
    fn share(&mut self, new_context: Option<&Arc<SharedContext>>) {
        if let Some(context) = new_context {
            self.contexts.push(context.clone());
            self.context_bytes += context.size();
        }
    }
}

/// A copy has the records, and no room.
impl Clone for Chunk {
    fn clone(&self) -> Self {
        Self {
            bytes: self.bytes[..self.used].to_vec(),
            contexts: self.contexts.clone(),
            earlier_sources: self.earlier_sources.clone(),
            last_source: self.last_source.clone(),
            ..*self
        }
    }
}

/// The events of a [`Chunk`].
#[derive(Clone, Debug, Default)]
pub struct Events<'a> {
    records: Records<'a>,
    /// The record whose implied start has just been given.
    closing: Option<FlatEvent<'a>>,
}

impl<'a> Events<'a> {
    /// Reads any bytes as records with no user context.
    pub fn from_bytes(bytes: &'a [u8]) -> Self {
        Self { records: Records { rest: bytes, ..Records::default() }, closing: None }
    }
}

impl<'a> Iterator for Events<'a> {
    type Item = FlatEvent<'a>;

    #[inline]
    fn next(&mut self) -> Option<FlatEvent<'a>> {
        if let Some(closing) = self.closing.take() {
            return Some(closing);
        }
        let record = self.records.next()?;
        let Some(start) = record.implied_start() else { return Some(record) };
        self.closing = Some(record);
        Some(start)
    }
}

/// The records of a [`Chunk`]. It ends at the first that is not whole.
#[derive(Clone, Debug, Default)]
pub struct Records<'a> {
    rest: &'a [u8],
    /// What holds their contexts and sources.
    chunk: Option<&'a Chunk>,
}

impl<'a> Iterator for Records<'a> {
    type Item = FlatEvent<'a>;

    #[inline]
    fn next(&mut self) -> Option<FlatEvent<'a>> {
        let header: &[u8; HEADER_BYTES] = self.rest.first_chunk()?;
        let length = u32::from_le_bytes(super::read::get(header, at::LENGTH));
        let (record, rest) = self.rest.split_at_checked(length as usize)?;
        let number = u32::from_le_bytes(super::read::get(header, at::CONTEXT));
        let context = self.chunk.and_then(|chunk| chunk.contexts.get((number as usize).wrapping_sub(1)));
        let event = FlatEvent::new(record, context, self.chunk)?;
        self.rest = rest;
        Some(event)
    }
}
