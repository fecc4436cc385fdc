//! Callbacks for typed operations that have closed. They get the content that events may not.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use spanbus::{Context, Event, OwnedEvent, Subscriber, Subscription};

use crate::{Contents, Invocation, lock};

type Callback = dyn Fn(&Completed) + Send + Sync;

static CALLBACKS: Mutex<Vec<Weak<Callback>>> = Mutex::new(Vec::new());
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// A typed operation that has closed. It is cheap to clone.
#[derive(Clone)]
pub struct Completed(Arc<Parts>);

struct Parts {
    invocation: Invocation,
    event: OwnedEvent,
    context: Context,
}

impl Completed {
    /// The invocation, with its content as it was given: whether or not it was captured, and
    /// without redaction. Keep it in the process.
    pub fn invocation(&self) -> &Invocation {
        &self.0.invocation
    }

    /// The closing event, with the ids, outcome, error and duration.
    pub fn event(&self) -> &OwnedEvent {
        &self.0.event
    }

    /// The closed span's context.
    pub fn context(&self) -> &Context {
        &self.0.context
    }
}

impl std::fmt::Debug for Completed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Completed").field(self.event()).finish()
    }
}

/// Calls `callback` with each typed operation of a sampled trace that starts from now on, as it
/// closes, on the thread that closes it, until the subscription drops.
///
/// Operations that the callback itself runs are traced, but call no callback. A panic is caught.
pub fn on_completion(callback: impl Fn(&Completed) + Send + Sync + 'static) -> Subscription {
    let callback: Arc<Callback> = Arc::new(callback);
    lock(&CALLBACKS).push(Arc::downgrade(&callback));
    COUNT.fetch_add(1, Relaxed);
    spanbus::attach(Registered(callback))
}

/// Keeps the bus awake for a callback, and takes no events itself.
struct Registered(Arc<Callback>);

impl Subscriber for Registered {
    fn on_event(&self, _: &Event<'_>) {}

    fn enabled(&self, _: &str) -> bool {
        false
    }
}

impl Drop for Registered {
    fn drop(&mut self) {
        COUNT.fetch_sub(1, Relaxed);
        lock(&CALLBACKS).retain(|callback| !callback.ptr_eq(&Arc::downgrade(&self.0)));
    }
}

thread_local! {
    static IN_CALLBACK: Cell<bool> = const { Cell::new(false) };
}

#[inline]
pub(crate) fn is_awaited() -> bool {
    COUNT.load(Relaxed) > 0 && !IN_CALLBACK.get()
}

pub(crate) fn complete(context: &Context, event: &Event<'_>, capture: Option<bool>, content: Contents) {
    let Some(invocation) = Invocation::read(event) else { return };
    let completed = Completed(Arc::new(Parts {
        invocation: Invocation { content, capture, ..invocation },
        event: event.to_owned(),
        context: context.clone(),
    }));
    let callbacks: Vec<_> = lock(&CALLBACKS).iter().filter_map(Weak::upgrade).collect();
    let outer = IN_CALLBACK.replace(true);
    for callback in callbacks {
        // Not run inside `isolate`, which would silence the evaluations that it submits.
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| callback(&completed))) {
            spanbus::internal::callback::isolate("a completion callback", || resume_unwind(panic));
        }
    }
    IN_CALLBACK.set(outer);
}
