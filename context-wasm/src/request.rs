//! Flushing when a request's work is done, which can be long after its handler has returned.
//!
//! The handler runs in a context with an observer, which hears of each span that opens or closes under it.

use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::time::Duration;

use js_sys::Promise;
use spanbus::internal::span::{SpanObserver, try_cover};
use spanbus::internal::sync::lock;
use spanbus::{Context, Failure, Operation, Span};
use wasm_bindgen::JsValue;

use crate::host::call;
use crate::tasks::{outside_storage, promise};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Progress {
    is_handled: bool,
    open_spans: usize,
    /// Whether a span has closed since the last flush began.
    needs_flush: bool,
    waiter: Option<Waker>,
}

/// Clones are the same request.
#[derive(Clone, Default)]
struct Request(Arc<Mutex<Progress>>);

impl Request {
    fn update(&self, change: impl FnOnce(&mut Progress)) {
        let mut progress = lock(&self.0);
        change(&mut progress);
        let waiter = progress.waiter.take();
        drop(progress);
        if let Some(waiter) = waiter {
            outside_storage(|| waiter.wake());
        }
    }

    fn observer(&self) -> SpanObserver {
        let (opening, closing) = (self.clone(), self.clone());
        SpanObserver {
            on_open: Arc::new(move || opening.update(|progress| progress.open_spans += 1)),
            on_close: Arc::new(move || {
                closing.update(|progress| {
                    progress.open_spans = progress.open_spans.saturating_sub(1);
                    progress.needs_flush = true;
                });
            }),
        }
    }

    async fn until(&self, holds: fn(&Progress) -> bool) {
        std::future::poll_fn(|task| {
            let mut progress = lock(&self.0);
            if holds(&progress) {
                return Poll::Ready(());
            }
            progress.waiter = Some(task.waker().clone());
            Poll::Pending
        })
        .await;
    }

    /// At most twice, since each flush takes from the request's allowance of subrequests.
    async fn flush_all(self) {
        self.until(|progress| progress.is_handled).await;
        lock(&self.0).needs_flush = false;
        spanbus::flush_async(FLUSH_TIMEOUT).await;
        while lock(&self.0).open_spans > 0 {
            self.until(|progress| progress.open_spans == 0).await;
            // Between two spans that are awaited in turn, none is open for a moment.
            let next_turn =
                Promise::new(&mut |resolve, _| drop(call(&js_sys::global(), "setTimeout", &[&resolve])));
            let _ = crate::wait(next_turn).await;
        }
        if lock(&self.0).needs_flush {
            spanbus::flush_async(FLUSH_TIMEOUT).await;
        }
    }
}

/// Drop it when the handler is done, and its span has closed.
pub(crate) struct Handling(Request);

impl Drop for Handling {
    fn drop(&mut self) {
        self.0.update(|progress| progress.is_handled = true);
    }
}

/// A request that is being watched.
pub(crate) struct Watched {
    /// For the handler to run in.
    pub(crate) inside: Context,
    pub(crate) handling: Handling,
    pub(crate) flushed: Promise,
}

pub(crate) fn watch(span: &Span) -> Watched {
    let request = Request::default();
    let for_flush = request.clone();
    let flushed = Context::default().run(|| {
        promise(async {
            for_flush.flush_all().await;
            Ok(JsValue::UNDEFINED)
        })
    });
    Watched {
        inside: span.context().clone().with_value(Arc::new(request.observer())),
        handling: Handling(request),
        flushed,
    }
}

/// Runs a Worker's `handler` in the span of `operation`. Gives its future, and a promise for `waitUntil`.
///
/// The promise flushes when the handler is done. If spans inside it are still open then, as that of a
/// streamed body is, it flushes again when the last has closed. It never rejects.
pub fn trace_request<W, T, E, How>(
    operation: Operation,
    handler: impl FnOnce() -> W,
) -> (impl Future<Output = Result<T, E>>, Promise)
where
    W: Future<Output = Result<T, E>>,
    E: Failure<How>,
{
    let span = operation.start();
    let Watched { inside, handling, flushed } = watch(&span);
    let work = inside.run(handler);
    let traced = try_cover(span, inside.bind(work));
    let handled = async move {
        let _dropped_after_the_span_closes = handling;
        traced.await
    };
    (handled, flushed)
}
