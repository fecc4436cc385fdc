//! Asserting on what code emits.
//!
//! A capture hears only the closure or future that it is given, and what that carries its context
//! to. Global subscribers and the sampler are left out, so tests can run side by side.
//!
//! ```
//! use spanbus::{Operation, emit, payload, testing};
//!
//! let ((), captured) = testing::capture(|| {
//!     Operation::new("save").payload(payload! { "rows" => 2 }).run(|| emit("flushed", payload! {}))
//! });
//! assert_eq!(captured.tree(), "save rows=2\n  · flushed\n");
//! ```

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::{Arc, Mutex};

use crate::bus::registry::{Capture, Entry, Listening};
use crate::bus::subscriber::Listener;
use crate::event::{Event, EventType, Outcome, OwnedEvent};
use crate::ground::diagnostics::Diagnostic;
use crate::ground::lock;
use crate::span::context::Context;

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
        let listener = Listener(move |event: &Event<'_>| lock(&kept).push(event.to_owned()));
        let subscribers = [Entry::new(0, Box::new(listener))];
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
    /// parent's. Point events begin with `·`.
    pub fn tree(&self) -> String {
        let closings: HashMap<_, _> = self.spans().map(|event| (event.span_id(), event)).collect();
        let mut children: HashMap<_, Vec<&OwnedEvent>> = HashMap::new();
        let mut started = std::collections::HashSet::new();
        for event in self.events.iter().filter(|event| event.outcome().is_none()) {
            let is_span = event.event_type() == EventType::Start;
            let parent = if is_span { event.parent_span_id() } else { event.span_id() };
            children.entry(parent.filter(|id| started.contains(id))).or_default().push(event);
            started.extend(event.span_id().filter(|_| is_span));
        }
        let mut out = String::new();
        let mut stack: Vec<_> =
            children.remove(&None).into_iter().flatten().rev().map(|event| (event, 0, None)).collect();
        while let Some((event, depth, outer)) = stack.pop() {
            let is_span = event.event_type() == EventType::Start;
            let last = closings.get(&event.span_id()).filter(|_| is_span).unwrap_or(&event);
            // Writing to a string cannot fail.
            let _ = line(&mut out, last, depth, outer != Some(event.context()));
            let inside = is_span.then(|| children.remove(&event.span_id())).flatten();
            stack.extend(
                inside.into_iter().flatten().rev().map(|child| (child, depth + 1, Some(event.context()))),
            );
        }
        out
    }
}

impl From<Vec<OwnedEvent>> for Captured {
    fn from(events: Vec<OwnedEvent>) -> Self {
        Self { events, violations: Vec::new() }
    }
}

fn line(out: &mut String, event: &OwnedEvent, depth: usize, show_context: bool) -> std::fmt::Result {
    let bullet = if event.event_type() == EventType::Event { "· " } else { "" };
    write!(out, "{}{bullet}{}", "  ".repeat(depth), event.name())?;
    match (event.outcome(), event.error()) {
        (Some(Outcome::Ok), _) => {}
        (Some(outcome), Some(error)) => write!(out, " [{} {error}]", outcome.as_str())?,
        (Some(outcome), None) => write!(out, " [{}]", outcome.as_str())?,
        (None, _) if bullet.is_empty() => out.push_str(" [open]"),
        (None, _) => {}
    }
    event.payload().iter().try_for_each(|(key, value)| write!(out, " {key}={value}"))?;
    event
        .context()
        .iter()
        .filter(|_| show_context)
        .try_for_each(|(key, value)| write!(out, " @{key}={value}"))?;
    writeln!(out)
}
