//! Asserting on what code emits.
//!
//! A capture hears only the closure or future that it is given, and what that carries its context
//! to. Global subscribers and the sampler are left out, so tests can run side by side.
//! The privacy policy and the limits still apply.
//!
//! ```
//! use spanbus::{Operation, emit, payload, testing};
//!
//! let ((), captured) = testing::capture(|| {
//!     Operation::new("save").payload(payload! { "rows" => 2 }).run(|| emit("flushed", payload! {}))
//! });
//! assert_eq!(captured.tree(), "save rows=2\n  · flushed\n");
//! ```

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::sync::{Arc, Mutex};

use crate::bus::registry::{Capture, Entry, Listening};
use crate::bus::subscriber::listener;
use crate::event::{Event, EventType, Outcome, OwnedEvent};
use crate::ground::diagnostics::Diagnostic;
use crate::ground::lock;
use crate::span::context::Context;
use crate::{Fields, SpanId};

/// The fields that spanbus's own layers fill with an id, a time or a keyed hash.
const VARYING: [&str; 13] = [
    "gen_ai.evaluation.batch.id",
    "gen_ai.fingerprint.history",
    "gen_ai.fingerprint.key_id",
    "gen_ai.fingerprint.system",
    "gen_ai.fingerprint.tools",
    "gen_ai.response.id",
    "gen_ai.response.time_to_first_chunk",
    "gen_ai.run.id",
    "gen_ai.run.parent_id",
    "gen_ai.time_to_first_token_ms",
    "gen_ai.tool.call.id",
    "jsonrpc.request.id",
    "mcp.session.id",
];

/// Runs `f`, and returns its result with the events that it made.
pub fn capture<T>(f: impl FnOnce() -> T) -> (T, Captured) {
    let session = Session::begin();
    (session.context.run(f), session.end())
}

/// [`capture`] for a future.
pub fn capture_async<W: Future>(f: impl FnOnce() -> W) -> impl Future<Output = (W::Output, Captured)> {
    let session = Session::begin();
    let work = session.context.clone().bind(session.context.run(f));
    async move {
        let result = work.await;
        (result, session.end())
    }
}

struct Session {
    context: Context,
    capture: Arc<Capture>,
    events: Arc<Mutex<Vec<OwnedEvent>>>,
    _listening: Listening,
}

impl Session {
    fn begin() -> Self {
        let events = Arc::<Mutex<Vec<OwnedEvent>>>::default();
        let kept = events.clone();
        let listener = listener(move |event: &Event<'_>| lock(&kept).push(event.to_owned()));
        let subscribers = [Entry::new(0, Box::new(listener)).0];
        let capture = Arc::new(Capture { subscribers, violations: Default::default() });
        let context = Context::of_capture(capture.clone());
        Self { context, capture, events, _listening: Listening::begin() }
    }

    fn end(self) -> Captured {
        Captured {
            events: std::mem::take(&mut lock(&self.events)),
            violations: self.capture.violations.take(),
        }
    }
}

/// Events, in the order they were made.
#[derive(Clone, Debug, Default)]
pub struct Captured {
    events: Vec<OwnedEvent>,
    violations: Vec<Diagnostic>,
}

impl Captured {
    /// Every event.
    pub fn events(&self) -> &[OwnedEvent] {
        &self.events
    }

    /// The closing event of the first span to close with this name.
    ///
    /// # Panics
    /// If there is none.
    #[track_caller]
    pub fn span(&self, name: &str) -> &OwnedEvent {
        match self.spans().find(|event| event.name() == name) {
            Some(event) => event,
            None => panic!("no span named `{name}` has closed; captured:\n{}", self.tree()),
        }
    }

    /// The closing event of every span.
    pub fn spans(&self) -> impl Iterator<Item = &OwnedEvent> {
        self.events.iter().filter(|event| event.outcome().is_some())
    }

    /// The [violations](Diagnostic::violation) reported inside the capture.
    pub fn violations(&self) -> &[Diagnostic] {
        &self.violations
    }

    /// The spans as an indented tree without ids or times, for snapshots. A span's line has its
    /// name, any outcome but `ok`, its fields, and its user context where that differs from its
    /// parent's. Point events begin with `·`, and a link is `→` and the name of its span. Fields that
    /// differ in each run are left out, such as a reply's id and the time to its first token.
    pub fn tree(&self) -> String {
        let closings: HashMap<_, _> = self.spans().map(|event| (event.span_id(), event)).collect();
        let spans = self.events.iter().filter(|event| event.event_type() != EventType::Event);
        let names = spans.map(|event| (event.span_id(), event.name())).collect();
        let mut children = self.openings_by_parent();
        let mut out = String::new();
        // A stack, and no recursion, since spans may nest to any depth. The next line is on top.
        let mut stack = Vec::new();
        for event in children.remove(&None).unwrap_or_default().into_iter().rev() {
            stack.push(Branch { event, depth: 0, outer_context: None });
        }
        while let Some(Branch { event, depth, outer_context }) = stack.pop() {
            let mut shown = event;
            if event.event_type() == EventType::Start {
                if let Some(closing) = closings.get(&event.span_id()) {
                    shown = closing;
                }
                for child in children.remove(&event.span_id()).unwrap_or_default().into_iter().rev() {
                    stack.push(Branch {
                        event: child,
                        depth: depth + 1,
                        outer_context: Some(shown.context()),
                    });
                }
            }
            // Writing to a string cannot fail.
            let shows_context = outer_context != Some(shown.context());
            let _ = line(&mut out, shown, depth, shows_context, &names);
        }
        out
    }

    /// The starts and point events in each span. Those whose span did not start here are under `None`.
    fn openings_by_parent(&self) -> HashMap<Option<SpanId>, Vec<&OwnedEvent>> {
        let mut children: HashMap<_, Vec<_>> = HashMap::new();
        let mut started = HashSet::new();
        for event in self.events.iter().filter(|event| event.outcome().is_none()) {
            let is_span = event.event_type() == EventType::Start;
            let parent = if is_span { event.parent_span_id() } else { event.span_id() };
            children.entry(parent.filter(|id| started.contains(id))).or_default().push(event);
            if is_span && let Some(id) = event.span_id() {
                started.insert(id);
            }
        }
        children
    }
}

/// A start or point event that waits for its line in the tree.
struct Branch<'a> {
    event: &'a OwnedEvent,
    depth: usize,
    /// The user context of the span around it.
    outer_context: Option<&'a Fields>,
}

impl From<Vec<OwnedEvent>> for Captured {
    fn from(events: Vec<OwnedEvent>) -> Self {
        Self { events, violations: Vec::new() }
    }
}

fn line(
    out: &mut String,
    event: &OwnedEvent,
    depth: usize,
    show_context: bool,
    names: &HashMap<Option<SpanId>, &str>,
) -> std::fmt::Result {
    let bullet = if event.event_type() == EventType::Event { "· " } else { "" };
    write!(out, "{}{bullet}{}", "  ".repeat(depth), event.name())?;
    match (event.outcome(), event.error()) {
        (Some(Outcome::Ok), _) => {}
        (Some(outcome), Some(error)) => write!(out, " [{} {error}]", outcome.as_str())?,
        (Some(outcome), None) => write!(out, " [{}]", outcome.as_str())?,
        (None, _) if bullet.is_empty() => out.push_str(" [open]"),
        (None, _) => {}
    }
    for (key, value) in event.payload().iter().filter(|(key, _)| !VARYING.contains(&key.as_str())) {
        write!(out, " {key}={value}")?;
    }
    for link in event.links() {
        write!(out, " →{}", names.get(&Some(link.span_id)).unwrap_or(&"(elsewhere)"))?;
    }
    if show_context {
        for (key, value) in event.context().iter() {
            write!(out, " @{key}={value}")?;
        }
    }
    writeln!(out)
}
