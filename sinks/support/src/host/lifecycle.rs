//! How long the host lets us live, and flushing when that may be about to end.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{LazyLock, Once};
use std::time::Duration;

use wasm_bindgen::prelude::*;

use super::js::{call, get, global};

const FLUSH_TIMEOUT: Duration = Duration::from_secs(5);

/// Some browsers leave a page without hiding it first.
static IS_BEING_LEFT: AtomicBool = AtomicBool::new(false);

/// The process has run out of work, and has made no event since.
static IS_ENDING: AtomicBool = AtomicBool::new(false);

pub(crate) fn note_activity() {
    IS_ENDING.store(false, Relaxed);
}

/// Whether requests may start that no flush waits for. One sink's would keep an ending process alive
/// for another's, without end.
pub(crate) fn allows_background() -> bool {
    !is_request_scoped() && !IS_ENDING.load(Relaxed)
}

pub(crate) fn is_page() -> bool {
    global("document").is_object()
}

/// Whether this is a Worker, where I/O ends with the incoming request that started it.
pub(crate) fn is_request_scoped() -> bool {
    static IS_WORKERD: LazyLock<bool> = LazyLock::new(|| global("WebSocketPair").is_function());
    *IS_WORKERD
}

pub(crate) fn is_page_hidden() -> bool {
    IS_BEING_LEFT.load(Relaxed) || get(&global("document"), "visibilityState") == "hidden"
}

/// From now on the bus is flushed when a page is hidden, and when a process first runs out of work.
pub(crate) fn watch() {
    static WATCHING: Once = Once::new();
    WATCHING.call_once(|| {
        if is_request_scoped() {
            return;
        }
        listen(&global("document"), "addEventListener", "visibilitychange", || {
            if is_page_hidden() {
                flush();
            }
        });
        listen(&js_sys::global(), "addEventListener", "pagehide", || {
            IS_BEING_LEFT.store(true, Relaxed);
            flush();
        });
        listen(&js_sys::global(), "addEventListener", "pageshow", || IS_BEING_LEFT.store(false, Relaxed));
        // Only once: a flush is work, so in an outage the process would never end.
        listen(&global("process"), "once", "beforeExit", || {
            IS_ENDING.store(true, Relaxed);
            flush();
        });
    });
}

fn flush() {
    // The work starts with the call.
    drop(spanbus::flush_async(FLUSH_TIMEOUT));
}

/// A host that lacks `target` has no such event.
fn listen(target: &JsValue, method: &str, event: &str, listener: fn()) {
    let listener = Closure::<dyn Fn()>::new(listener).into_js_value();
    let _ = call(target, method, &[&event.into(), &listener]);
}
