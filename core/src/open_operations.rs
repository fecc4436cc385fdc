//! What is running now: a subscriber that keeps each span's start until the span closes.
//!
//! The starts lie in shards, so that threads seldom meet. The tree is put together only when someone asks.

use std::collections::HashMap;
use std::fmt;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::ground::text::needs_escape;
use crate::ground::{clock, lock};
use crate::{Event, EventType, OwnedEvent, Recordings, SpanId, Subscriber};

const SHARDS: usize = 16;
const MAX_OPERATIONS: usize = 10_000;
const MAX_BYTES: usize = 32 << 20;
/// What is deeper is listed at this depth. It keeps the JSON within what parsers take.
const MAX_DEPTH: usize = 32;

/// A subscriber that knows which operations are open, sampled or not. Clones share that.
///
/// It lists 10,000 operations or 32 MiB of them. Past that it keeps the older ones, and counts the rest.
///
/// ```
/// let open = spanbus::OpenOperations::new();
/// let _watching = spanbus::attach(open.clone());
///
/// let text = spanbus::Operation::new("import").run(|| {
///     spanbus::record(spanbus::payload! { "rows" => 120 });
///     open.tree().to_string()
/// });
/// assert!(text.contains("import") && text.contains("rows=120"));
/// ```
#[derive(Clone, Default)]
pub struct OpenOperations(Arc<Starts>);

#[derive(Default)]
struct Starts {
    shards: [Mutex<HashMap<SpanId, Start>>; SHARDS],
    /// How many have started in all.
    started: AtomicUsize,
    listed: AtomicUsize,
    bytes: AtomicUsize,
    not_listed: AtomicUsize,
    recordings: Recordings,
}

#[derive(Clone)]
struct Start {
    /// The order in which spans started, which a coarse clock cannot tell.
    place: usize,
    event: OwnedEvent,
}

/// The open operations at one moment. It displays as indented lines, and serializes as nested objects.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OpenTree {
    /// Those with no open parent, oldest first.
    pub operations: Vec<OpenOperation>,
    /// How many more are open, for which there was no room.
    pub not_listed: usize,
}

/// One operation that has started and not closed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OpenOperation {
    /// Its `start`, with the fields and the user context that it has recorded since.
    pub event: OwnedEvent,
    /// How long ago it started.
    pub age: Duration,
    /// The open operations inside it, oldest first.
    pub children: Vec<OpenOperation>,
}

impl OpenOperations {
    /// One that knows of none. It hears of those that start once it is [attached](crate::attach).
    pub fn new() -> Self {
        Self::default()
    }

    /// What is open now.
    pub fn tree(&self) -> OpenTree {
        let mut starts = Vec::new();
        for shard in &self.0.shards {
            starts.extend(lock(shard).values().cloned());
        }
        starts.sort_unstable_by_key(|start| start.place);

        // A parent starts before its children. For each span: the one that it is listed under, and its depth.
        let mut places: HashMap<Option<SpanId>, (Option<SpanId>, usize)> = HashMap::new();
        for Start { event, .. } in &starts {
            let place = match places.get(&event.parent_span_id()) {
                Some(&(_, depth)) if depth < MAX_DEPTH => (event.parent_span_id(), depth + 1),
                Some(&deepest) => deepest,
                None => (None, 0),
            };
            places.insert(event.span_id(), place);
        }

        let (now, so_far) = (Duration::from_nanos(clock::wall()), self.0.recordings.so_far());
        let mut listed_under: HashMap<Option<SpanId>, Vec<OpenOperation>> = HashMap::new();
        for Start { event, .. } in starts.into_iter().rev() {
            let mut children = listed_under.remove(&event.span_id()).unwrap_or_default();
            children.reverse();
            let (under, _) = places[&event.span_id()];
            let age = now.saturating_sub(event.timestamp());
            listed_under.entry(under).or_default().push(OpenOperation {
                event: so_far(event),
                age,
                children,
            });
        }
        let mut operations = listed_under.remove(&None).unwrap_or_default();
        operations.reverse();
        OpenTree { operations, not_listed: self.0.not_listed.load(Relaxed) }
    }
}

impl Subscriber for OpenOperations {
    fn on_event(&self, event: &Event<'_>) {
        let (starts, Some(span_id)) = (&*self.0, event.span_id()) else { return };
        let shard = &starts.shards[span_id.get() as usize % SHARDS];
        if event.event_type() == EventType::Start {
            let bytes = event.approximate_size();
            if starts.listed.load(Relaxed) >= MAX_OPERATIONS || starts.bytes.load(Relaxed) + bytes > MAX_BYTES
            {
                starts.not_listed.fetch_add(1, Relaxed);
                return;
            }
            starts.listed.fetch_add(1, Relaxed);
            starts.bytes.fetch_add(bytes, Relaxed);
            let start = Start { place: starts.started.fetch_add(1, Relaxed), event: event.to_owned() };
            lock(shard).insert(span_id, start);
        } else if event.outcome().is_some() {
            let start = lock(shard).remove(&span_id);
            if let Some(start) = start {
                starts.listed.fetch_sub(1, Relaxed);
                starts.bytes.fetch_sub(start.event.approximate_size(), Relaxed);
            } else {
                let _ = starts.not_listed.fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1));
            }
        }
    }

    fn is_always_enabled(&self) -> bool {
        true
    }

    fn ignores_sampling(&self) -> bool {
        true
    }

    fn recordings(&self) -> Option<&Recordings> {
        Some(&self.0.recordings)
    }
}

impl fmt::Debug for OpenOperations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OpenOperations").field("listed", &self.0.listed).finish_non_exhaustive()
    }
}

/// A line for each operation: its name, age and fields, the user context that it adds, and its trace.
impl fmt::Display for OpenTree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for operation in &self.operations {
            operation.write(f, None, 0)?;
        }
        match self.not_listed {
            0 if self.operations.is_empty() => writeln!(f, "no operation is open"),
            0 => Ok(()),
            more => writeln!(f, "and {more} newer ones"),
        }
    }
}

impl OpenOperation {
    fn write(&self, f: &mut fmt::Formatter<'_>, parent: Option<&OwnedEvent>, depth: usize) -> fmt::Result {
        let event = &self.event;
        let mut line = format!("{}{}  {:.1} s ", "  ".repeat(depth), event.name(), self.age.as_secs_f64());
        for (key, value) in event.payload().iter() {
            line += &format!(" {key}={value}");
        }
        for (key, value) in event.context().iter() {
            if parent.is_none_or(|parent| parent.context().get(key) != Some(value)) {
                line += &format!(" @{key}={value}");
            }
        }
        if parent.is_none() {
            line += &format!("  trace {}", event.trace_id());
        }
        for letter in line.trim_end().chars() {
            if needs_escape(letter) {
                write!(f, "{}", letter.escape_default())
            } else {
                write!(f, "{letter}")
            }?;
        }
        writeln!(f)?;
        self.children.iter().try_for_each(|child| child.write(f, Some(event), depth + 1))
    }
}

impl Serialize for OpenTree {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(Some(2))?;
        map.serialize_entry("operations", &self.operations)?;
        map.serialize_entry("notListed", &self.not_listed)?;
        map.end()
    }
}

/// The fields of its event, `ageMs` and `children`.
impl Serialize for OpenOperation {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut map = out.serialize_map(None)?;
        self.event.serialize_fields(&mut map)?;
        map.serialize_entry("ageMs", &(self.age.as_micros() as f64 / 1000.0))?;
        map.serialize_entry("children", &self.children)?;
        map.end()
    }
}
