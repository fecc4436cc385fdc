//! A look at what open spans have recorded so far, which no event says until they close.
//!
//! A span tells its subscribers the first time that it records anything, by a weak reference. So recording makes
//! no event, and a span that has closed is gone from here without a word.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Mutex, Weak};

use crate::event::{Event, OwnedEvent};
use crate::ground::id::SpanId;
use crate::ground::lock;

const SHARDS: usize = 8;
const MAX_PER_SHARD: usize = 1 << 14;
const MIN_BETWEEN_SWEEPS: usize = 32;

/// What one span has recorded.
pub(crate) trait Recorded: Send + Sync {
    fn add_to(&self, start: &mut OwnedEvent);
}

/// Where a [`Subscriber`](crate::Subscriber::recordings) keeps its way to what open spans have recorded: fields,
/// user context, links and an error. It follows up to 131,072 spans at once.
#[derive(Default)]
pub struct Recordings(Box<[Shard; SHARDS]>);

/// On cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<Spans>);

#[derive(Default)]
struct Spans {
    all: Vec<(SpanId, Weak<dyn Recorded>)>,
    until_sweep: usize,
}

impl Recordings {
    pub(crate) fn add(&self, span_id: SpanId, recorded: Weak<dyn Recorded>) {
        let mut spans = lock(&self.0[span_id.get() as usize % SHARDS].0);
        // The last span has most often closed, and its memory is of use to the next.
        spans.all.pop_if(|(_, last)| last.strong_count() == 0);
        if spans.until_sweep == 0 {
            spans.all.retain(|(_, recorded)| recorded.strong_count() > 0);
            spans.until_sweep = spans.all.len().max(MIN_BETWEEN_SWEEPS);
        }
        spans.until_sweep -= 1;
        if spans.all.len() < MAX_PER_SHARD {
            spans.all.push((span_id, recorded));
        }
    }

    /// A function from a span's `start` to that event with all that the span has recorded. An error is in the
    /// fields `error.type` and `error.message`. Make one for many spans, since making it reads the whole list.
    pub fn so_far(&self) -> impl Fn(OwnedEvent) -> OwnedEvent + use<> {
        let mut by_span = HashMap::new();
        for shard in self.0.iter() {
            by_span.extend(
                lock(&shard.0).all.iter().filter(|(_, recorded)| recorded.strong_count() > 0).cloned(),
            );
        }
        move |mut start: Event<'static>| {
            if let Some(recorded) = start.span_id().and_then(|span_id| by_span.get(&span_id)?.upgrade()) {
                recorded.add_to(&mut start);
            }
            start
        }
    }
}

impl fmt::Debug for Recordings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recordings").finish_non_exhaustive()
    }
}
