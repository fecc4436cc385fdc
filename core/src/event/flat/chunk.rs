//! Records one after another, with the user contexts that they share.

use std::sync::Arc;

use super::read::FlatEvent;
use super::write::{fold_into_start, put, record_size, unfold, write_gained, write_record};
use super::{HEADER_BYTES, SharedContext, at};
use crate::event::{Event, EventType};
use crate::ground::id::SpanId;
use crate::ground::prefetch::prefetch_line;
use crate::ground::rarely;

/// How far back to look for a context. Interleaved tasks come back to theirs soon, or not at all.
const RECENT_CONTEXTS: usize = 4;

/// A new chunk's room is made ready this much at a time, so one that is little used touches few pages.
const BLOCK_BYTES: usize = 4096;
const CACHE_LINE_BYTES: usize = 64;
/// A reused chunk's memory was last read by another core, so it is asked for this far ahead of the writing.
const PREFETCH_BYTES: usize = 1024;

/// Events in flat form, oldest first.
#[derive(Debug, Default)]
pub struct Chunk {
    /// The records, and then room that is ready to be written to. That may hold older records, which nothing reads.
    bytes: Vec<u8>,
    /// The length of the records.
    used: usize,
    contexts: Vec<Arc<SharedContext>>,
    context_bytes: usize,
    events: usize,
    last_start: Start,
}

/// The last record, if that is a start.
#[derive(Clone, Copy, Debug, Default)]
struct Start {
    span_id: Option<SpanId>,
    /// 0 if it is not.
    mark: usize,
    begin: usize,
    field_count: usize,
}

impl Chunk {
    /// A record holds its length in 32 bits.
    pub const MAX_RECORD_BYTES: usize = u32::MAX as usize;

    /// An empty chunk with room for this many bytes of records.
    pub fn with_capacity(bytes: usize) -> Self {
        Self { bytes: Vec::with_capacity(bytes), ..Self::default() }
    }

    /// Appends `event`, whose [`record_size`](super::record_size) must be within the maximum.
    #[inline]
    pub fn push(&mut self, event: &Event<'_>) {
        if self.fold(event, Self::MAX_RECORD_BYTES).is_none() {
            self.push_sized(event, record_size(event));
        }
    }

    /// Takes a closing event into the last record, if that is its start, and gives the bytes that this added.
    /// It declines an event that has gained more than `max_bytes` of fields, or anything else.
    #[inline(always)]
    pub fn fold(&mut self, event: &Event<'_>, max_bytes: usize) -> Option<usize> {
        let Start { span_id, mark, begin, field_count } = self.last_start;
        if mark == 0 || event.head.body.0 != mark || event.span_id() != span_id {
            return None;
        }
        let mut gained_bytes = 0;
        let gained = event.payload().entries.get(field_count..)?;
        if rarely(!gained.is_empty()) {
            let ready = &mut self.bytes[self.used..];
            let room = max_bytes.min(ready.len()).min(Self::MAX_RECORD_BYTES - (self.used - begin));
            gained_bytes = write_gained(&mut ready[..room], gained)?;
            self.used += gained_bytes;
        }
        fold_into_start(&mut self.bytes[begin..self.used], gained_bytes, event);
        self.last_start.mark = 0;
        self.events += 1;
        Some(gained_bytes)
    }

    /// Appends a record for `event`, whose size the caller knows.
    #[inline(never)]
    pub fn push_sized(&mut self, event: &Event<'_>, size: usize) {
        let context = self.share(event.context.as_deref());
        self.note_if_start(event);
        let written = write_record(self.next_record(size), event, context);
        debug_assert_eq!(written, Some(size));
    }

    /// Appends a record for `event` without sizing it first, and gives its size. It declines an event that
    /// would take more than `max_bytes`, or more of the chunk than is ready, or that brings a new user context.
    #[inline(always)]
    pub fn try_push(&mut self, event: &Event<'_>, max_bytes: usize) -> Option<usize> {
        let context = match event.context.as_deref() {
            Some(context) => self.number_of(context)?,
            None => 0,
        };
        let ready = self.bytes.get_mut(self.used..)?;
        let room = max_bytes.min(ready.len());
        let size = write_record(&mut ready[..room], event, context)?;
        self.note_if_start(event);
        self.used += size;
        self.events += 1;
        self.prefetch_room();
        Some(size)
    }

    /// Two lines, which is about one record.
    #[inline(always)]
    fn prefetch_room(&self) {
        let ahead = self.bytes.as_ptr().wrapping_add(self.used + PREFETCH_BYTES);
        prefetch_line(ahead);
        prefetch_line(ahead.wrapping_add(CACHE_LINE_BYTES));
    }

    #[inline(always)]
    fn note_if_start(&mut self, event: &Event<'_>) {
        let mark = if event.event_type() == EventType::Start { event.head.body.0 } else { 0 };
        self.last_start =
            Start { span_id: event.span_id(), mark, begin: self.used, field_count: event.payload().len() };
    }

    /// Appends a copy of a record from another chunk.
    #[inline]
    pub fn push_flat(&mut self, event: FlatEvent<'_>) {
        let context = self.share(event.shared_context());
        let record = self.next_record(event.as_bytes().len());
        record.copy_from_slice(event.as_bytes());
        put(record, at::CONTEXT, context.to_le_bytes());
        unfold(record, event);
        self.last_start.mark = 0;
    }

    #[inline(always)]
    fn next_record(&mut self, size: usize) -> &mut [u8] {
        let begin = self.used;
        self.used += size;
        self.events += 1;
        if self.used > self.bytes.len() {
            self.zero_a_block();
        }
        &mut self.bytes[begin..self.used]
    }

    #[inline(never)]
    fn zero_a_block(&mut self) {
        let block_end = (self.used + BLOCK_BYTES).min(self.bytes.capacity());
        self.bytes.resize(block_end.max(self.used), 0);
    }

    /// Brings the records and user contexts into this core's cache. Reading them would wait for each in turn,
    /// since only a record's header says where the next begins.
    pub fn prefetch(&self) {
        for context in &self.contexts {
            context.prefetch();
        }
        let first_bytes = self.bytes[..self.used].iter().step_by(CACHE_LINE_BYTES);
        std::hint::black_box(first_bytes.fold(0, |all, byte| all | byte));
    }

    /// What pushing `event` would add to [`memory`](Self::memory) for its user context.
    #[inline]
    pub fn context_cost(&self, event: &Event<'_>) -> usize {
        match event.context.as_deref() {
            Some(context) if self.number_of(context).is_none() => context.size(),
            _ => 0,
        }
    }

    /// The events, read in place.
    #[inline]
    pub fn events(&self) -> Events<'_> {
        Events { records: self.records(), closing: None }
    }

    /// The same without the starts that a closing record [implies](FlatEvent::implied_start).
    #[inline]
    pub fn records(&self) -> Records<'_> {
        Records { rest: &self.bytes[..self.used], contexts: &self.contexts }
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

    /// How many bytes of records it can hold without growing.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.bytes.capacity()
    }

    /// How many of those are free.
    #[inline]
    pub fn room(&self) -> usize {
        self.bytes.capacity() - self.used
    }

    /// About how many bytes it keeps alive: its capacity, and its user contexts in full.
    #[inline]
    pub fn memory(&self) -> usize {
        self.bytes.capacity() + self.context_bytes
    }

    /// Empties it, and keeps its capacity.
    #[inline]
    pub fn clear(&mut self) {
        self.used = 0;
        self.contexts.clear();
        self.context_bytes = 0;
        self.events = 0;
        self.last_start = Start::default();
    }

    /// The number by which a record names `context`: 0 for none, or else one more than its index.
    #[inline(always)]
    fn share(&mut self, context: Option<&Arc<SharedContext>>) -> u32 {
        let Some(context) = context else { return 0 };
        self.number_of(context).unwrap_or_else(|| {
            self.contexts.push(context.clone());
            self.context_bytes += context.size();
            self.contexts.len() as u32
        })
    }

    #[inline(always)]
    fn number_of(&self, context: &Arc<SharedContext>) -> Option<u32> {
        let mut recent = self.contexts.iter().rev().take(RECENT_CONTEXTS);
        let from_end = recent.position(|known| Arc::ptr_eq(known, context))?;
        Some((self.contexts.len() - from_end) as u32)
    }
}

/// A copy has the records, and no room.
impl Clone for Chunk {
    fn clone(&self) -> Self {
        Self { bytes: self.bytes[..self.used].to_vec(), contexts: self.contexts.clone(), ..*self }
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
        Self { records: Records { rest: bytes, contexts: &[] }, closing: None }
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
    contexts: &'a [Arc<SharedContext>],
}

impl<'a> Iterator for Records<'a> {
    type Item = FlatEvent<'a>;

    #[inline]
    fn next(&mut self) -> Option<FlatEvent<'a>> {
        let header: &[u8; HEADER_BYTES] = self.rest.first_chunk()?;
        let length = u32::from_le_bytes(super::read::get(header, at::LENGTH));
        let (record, rest) = self.rest.split_at_checked(length as usize)?;
        let number = u32::from_le_bytes(super::read::get(header, at::CONTEXT));
        let event = FlatEvent::new(record, self.contexts.get((number as usize).wrapping_sub(1)))?;
        self.rest = rest;
        Some(event)
    }
}
