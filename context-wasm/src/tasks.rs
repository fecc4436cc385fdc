//! Tasks, promises and callbacks that keep their parent and user context.

use js_sys::Promise;
use spanbus::Context;
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

use crate::storage::with_store;

/// All Rust futures are polled in one microtask, which inherits the storage's value from whoever
/// schedules it. Ours schedule it with none, so that no one's context leaks to another's future.
pub(crate) fn outside_storage<R>(f: impl FnOnce() -> R) -> R {
    with_store(&JsValue::UNDEFINED, f)
}

/// Runs `future` on the host's event loop, in the caller's span and user context.
pub fn spawn_local(future: impl Future<Output = ()> + 'static) {
    let future = Context::current().bind(future);
    outside_storage(|| wasm_bindgen_futures::spawn_local(future));
}

/// A promise of `future`, which runs in the caller's span and user context.
pub fn promise(future: impl Future<Output = Result<JsValue, JsValue>> + 'static) -> Promise {
    let future = Context::current().bind(future);
    outside_storage(|| wasm_bindgen_futures::future_to_promise(future))
}

/// JavaScript's `await`: waits for a promise, and takes any other value as it is.
pub fn wait(value: impl Into<JsValue>) -> impl Future<Output = Result<JsValue, JsValue>> {
    let promise: Promise = Promise::resolve(&value.into());
    outside_storage(|| JsFuture::from(promise))
}

/// A JavaScript function that runs `f` in the caller's span and user context, whoever calls it.
/// The garbage collector frees it.
pub fn callback(f: impl Fn(JsValue) -> Result<JsValue, JsValue> + 'static) -> js_sys::Function {
    Closure::<dyn Fn(JsValue) -> Result<JsValue, JsValue>>::new(Context::current().bind_fn(f))
        .into_js_value()
        .unchecked_into()
}
