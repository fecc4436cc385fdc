//! Running futures straight from the host's callbacks.
//!
//! `wasm-bindgen-futures` polls every task in one shared microtask, which runs on behalf of whoever
//! scheduled it. Here a task is polled inside the callback that wakes it, in no one's context.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{self, Wake, Waker};

use spanbus::Context;
use spanbus::internal::callback::isolate;

type Task = Pin<Box<dyn Future<Output = ()>>>;

thread_local! {
    /// A task is out of here while it is being polled.
    static ASLEEP: RefCell<BTreeMap<u64, Task>> = const { RefCell::new(BTreeMap::new()) };
    static LAST_ID: Cell<u64> = const { Cell::new(0) };
}

struct Handle {
    id: u64,
    is_woken: AtomicBool,
}

/// Runs `future` up to its first wait, and later to its end.
pub(crate) fn spawn(future: impl Future<Output = ()> + 'static) {
    let id = LAST_ID.get() + 1;
    LAST_ID.set(id);
    ASLEEP.with_borrow_mut(|asleep| asleep.insert(id, Box::pin(future)));
    Arc::new(Handle { id, is_woken: AtomicBool::new(false) }).wake();
}

impl Wake for Handle {
    fn wake(self: Arc<Self>) {
        self.is_woken.store(true, Relaxed);
        let Some(mut task) = ASLEEP.with_borrow_mut(|asleep| asleep.remove(&self.id)) else { return };
        let waker = Waker::from(self.clone());
        while self.is_woken.swap(false, Relaxed) {
            let poll = || isolate("a sink", || task.as_mut().poll(&mut task::Context::from_waker(&waker)));
            if Context::default().run(poll).is_none_or(|state| state.is_ready()) {
                return;
            }
        }
        ASLEEP.with_borrow_mut(|asleep| asleep.insert(self.id, task));
    }
}
