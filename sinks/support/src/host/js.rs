//! Reaching the host's objects by name, so that one which is missing or throws is an `Err`.

use std::time::Duration;

use js_sys::{Array, Function, Promise, Reflect};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;

/// `object[key]`, or `undefined` if that throws.
pub(crate) fn get(object: &JsValue, key: &str) -> JsValue {
    Reflect::get(object, &key.into()).unwrap_or_default()
}

/// For an object of our own making, which cannot refuse.
pub(crate) fn set(object: &JsValue, key: &str, value: &JsValue) {
    let _ = Reflect::set(object, &key.into(), value);
}

pub(crate) fn global(name: &str) -> JsValue {
    get(&js_sys::global(), name)
}

fn function(object: &JsValue, name: &str) -> Result<Function, JsValue> {
    get(object, name).dyn_into().map_err(|_| format!("this host has no `{name}`").into())
}

pub(crate) fn call(object: &JsValue, method: &str, arguments: &[&JsValue]) -> Result<JsValue, JsValue> {
    function(object, method)?.apply(object, &arguments.iter().collect())
}

pub(crate) fn construct(class: &str) -> Result<JsValue, JsValue> {
    Reflect::construct(&function(&js_sys::global(), class)?, &Array::new())
}

/// JavaScript's `await`.
pub(crate) fn settled(value: JsValue) -> impl Future<Output = Result<JsValue, JsValue>> {
    let promise: Promise = Promise::resolve(&value);
    JsFuture::from(promise)
}

/// What was thrown, in words. Node keeps the telling part in `cause`.
pub(crate) fn describe(thrown: &JsValue) -> String {
    let parts = [thrown.clone(), get(thrown, "message"), get(&get(thrown, "cause"), "message")];
    parts.iter().filter_map(JsValue::as_string).collect::<Vec<_>>().join(": ")
}

/// A `setTimeout`, which is cleared when this drops.
pub(crate) struct Timer {
    id: JsValue,
    _callback: Closure<dyn Fn()>,
}

impl Timer {
    pub(crate) fn new(time: Duration, callback: impl Fn() + 'static) -> Self {
        // Hosts take a longer time for none at all.
        let millis = (time.as_secs_f64() * 1000.0).ceil().min(f64::from(i32::MAX));
        let callback = Closure::<dyn Fn()>::new(callback);
        let id = call(&js_sys::global(), "setTimeout", &[callback.as_ref(), &millis.into()]);
        Self { id: id.unwrap_or_default(), _callback: callback }
    }

    /// One that lets the process end before it is due.
    pub(crate) fn in_background(time: Duration, callback: impl Fn() + 'static) -> Self {
        let timer = Self::new(time, callback);
        // Node and Bun have the first, Deno the second, and other hosts need neither.
        let _ = call(&timer.id, "unref", &[]).or_else(|_| call(&global("Deno"), "unrefTimer", &[&timer.id]));
        timer
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        let _ = call(&js_sys::global(), "clearTimeout", &[&self.id]);
    }
}
