//! Flushing when a request's trace is complete, which can be long after its handler has returned.
//!
//! While any request is under way, a listener notes which spans are open in the requests' traces.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::task::{Poll, Waker};
use std::time::Duration;

use js_sys::Promise;
use spanbus::{Context, Event, EventType, Operation, Span, SpanId, Subscription, TraceId};
use wasm_bindgen::JsValue;

use crate::tasks::{outside_storage, promise};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

thread_local! {
    static TRACES: RefCell<BTreeMap<TraceId, Trace>> = const { RefCell::new(BTreeMap::new()) };
    static LISTENING: RefCell<Option<Subscription>> = const { RefCell::new(None) };
}

/// The trace of one request, or of several with the same caller.
#[derive(Default)]
struct Trace {
    /// Those that have started since the first request began.
    open_spans: BTreeSet<SpanId>,
    requests: usize,
    waiters: Vec<Waker>,
}

/// Runs a Worker's `handler` in the span of `operation`. Gives its future, and a promise for `waitUntil`.
///
/// The promise flushes when the handler is done. If spans of the trace are still open then, as that of a
/// streamed body is, it flushes again when the last has closed. It never rejects.
pub fn trace_request<W, T, E>(
    operation: Operation,
    handler: impl FnOnce() -> W,
) -> (impl Future<Output = Result<T, E>>, Promise)
where
    W: Future<Output = Result<T, E>>,
    E: Display,
{
    let span = operation.start();
    let (handling, flushed) = watch(&span);
    let work = span.run(handler);
    let traced = span.try_cover(work);
    // The span closes first, also if this is dropped unfinished.
    let in_order = (traced, handling);
    let handled = async move {
        let (traced, handling) = in_order;
        let _handling = handling;
        traced.await
    };
    (handled, flushed)
}

/// Drop it when the handler is done.
pub(crate) struct Handling(js_sys::Function);

impl Drop for Handling {
    fn drop(&mut self) {
        let _ = self.0.call0(&JsValue::UNDEFINED);
    }
}

/// Begins to watch the trace of a request's span, inside which nothing has started yet.
pub(crate) fn watch(span: &Span) -> (Handling, Promise) {
    let trace_id = span.context().trace_id().filter(|_| span.is_recording());
    if let Some(trace_id) = trace_id {
        TRACES.with_borrow_mut(|traces| traces.entry(trace_id).or_default().requests += 1);
        LISTENING.set(Some(LISTENING.take().unwrap_or_else(|| spanbus::subscribe(note))));
    }
    let mut resolve = None;
    let handled: Promise = Promise::new(&mut |own, _| resolve = Some(own));
    let handled = crate::wait(handled);
    let flushed = Context::default().run(|| {
        promise(async move {
            handled.await?;
            let was_complete = trace_id.is_none_or(is_complete);
            spanbus::flush_async(FLUSH_TIMEOUT).await;
            if let Some(trace_id) = trace_id {
                completion(trace_id).await;
                forget(trace_id);
            }
            if !was_complete {
                spanbus::flush_async(FLUSH_TIMEOUT).await;
            }
            Ok(JsValue::UNDEFINED)
        })
    });
    (Handling(resolve.expect("a promise calls its executor at once")), flushed)
}

fn note(event: &Event<'_>) {
    let waiters = TRACES.with_borrow_mut(|traces| {
        let (trace, span_id) = (traces.get_mut(&event.trace_id())?, event.span_id()?);
        if event.event_type() == EventType::Start {
            trace.open_spans.insert(span_id);
        } else if event.outcome().is_some() {
            trace.open_spans.remove(&span_id);
        }
        trace.open_spans.is_empty().then(|| std::mem::take(&mut trace.waiters))
    });
    for waiter in waiters.unwrap_or_default() {
        outside_storage(|| waiter.wake());
    }
}

fn is_complete(trace_id: TraceId) -> bool {
    TRACES.with_borrow(|traces| traces.get(&trace_id).is_none_or(|trace| trace.open_spans.is_empty()))
}

async fn completion(trace_id: TraceId) {
    std::future::poll_fn(|task| {
        if is_complete(trace_id) {
            return Poll::Ready(());
        }
        TRACES
            .with_borrow_mut(|traces| traces.entry(trace_id).or_default().waiters.push(task.waker().clone()));
        Poll::Pending
    })
    .await;
}

fn forget(trace_id: TraceId) {
    let is_last = TRACES.with_borrow_mut(|traces| {
        let trace = traces.entry(trace_id).or_default();
        trace.requests = trace.requests.saturating_sub(1);
        if trace.requests == 0 {
            traces.remove(&trace_id);
        }
        traces.is_empty()
    });
    if is_last {
        drop(LISTENING.take());
    }
}
