//! Keeping callers' contexts out of the microtask in which all Rust futures are polled.
//!
//! A microtask inherits the storage's value from whoever schedules it. Calling an exported `async fn` schedules
//! that one, with no code of ours on the way, so every future in it would run as that caller. The only place
//! to step in is the host's `queueMicrotask`. It is wrapped, and schedules this one task with no value.

use std::cell::Cell;
use std::rc::Rc;

use js_sys::Function;
use wasm_bindgen::prelude::*;

/// JavaScript and not a Rust closure, so that the host's own microtasks never depend on this module's state.
/// It returns a function that calls `schedule`, takes the task that this schedules for the shared one, and says
/// whether there was any.
const WRAP: &str = "
    const queue = globalThis.queueMicrotask;
    let shared, isLearning;
    globalThis.queueMicrotask = function queueMicrotask(task) {
        if (isLearning) shared = task;
        return shared && task === shared ? storage.run(undefined, queue, task) : queue(task);
    };
    return (schedule) => {
        isLearning = true;
        try { schedule(); } finally { isLearning = false; }
        return shared !== undefined;
    };";

/// Does nothing in a host that forbids making a function from text.
pub(crate) fn keep_out_of(storage: &JsValue) {
    let wrap = crate::host::call(&js_sys::global(), "Function", &[&"storage".into(), &WRAP.into()]);
    if let Ok(learn) =
        wrap.and_then(|wrap| wrap.unchecked_into::<Function>().call1(&JsValue::UNDEFINED, storage))
    {
        find_shared_task(learn.unchecked_into());
    }
}

/// Spawning a future schedules the shared task, unless it is scheduled already. The future then tries again.
fn find_shared_task(learn: Function) {
    let is_found = Rc::new(Cell::new(false));
    let (was_found, learn_later) = (is_found.clone(), learn.clone());
    let spawn = Closure::once_into_js(move || {
        wasm_bindgen_futures::spawn_local(async move {
            if !was_found.get() {
                find_shared_task(learn_later);
            }
        });
    });
    is_found.set(learn.call1(&JsValue::UNDEFINED, &spawn).is_ok_and(|found| found.is_truthy()));
}
