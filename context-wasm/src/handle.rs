use std::cell::Cell;

use js_sys::Function;
use spanbus::Context;
use wasm_bindgen::prelude::*;

thread_local! {
    static LENT: Cell<Option<Context>> = const { Cell::new(None) };
}

/// A span and user context. The garbage collector frees it.
#[derive(Debug)]
#[wasm_bindgen(js_name = SpanbusContext)]
pub struct Handle(Context);

#[wasm_bindgen(js_class = SpanbusContext)]
impl Handle {
    /// Calls `f` in this context, and returns or throws what it does.
    #[wasm_bindgen(skip_typescript)]
    pub fn run(&self, f: &Function) -> Result<JsValue, JsValue> {
        self.0.run(|| f.call0(&JsValue::UNDEFINED))
    }

    /// The W3C `traceparent` header for a call made from here, if there is a trace.
    #[wasm_bindgen(getter)]
    pub fn traceparent(&self) -> Option<String> {
        self.0.traceparent()
    }

    /// Rust cannot borrow its own struct from a `JsValue`, but can call a method that lends it.
    #[wasm_bindgen(js_name = _lend, skip_typescript)]
    pub fn lend(&self) {
        LENT.set(Some(self.0.clone()));
    }
}

#[wasm_bindgen(typescript_custom_section)]
const RUN: &str = "export interface SpanbusContext {
  /** Calls `f` in this context, and returns or throws what it does. */
  run<T>(f: () => T): T;
}";

/// `context` as a handle for JavaScript, whose `run(f)` calls `f` in it.
pub fn to_handle(context: Context) -> JsValue {
    Handle(context).into()
}

pub(crate) fn from_handle(handle: &JsValue) -> Option<Context> {
    handle.is_object().then(|| crate::host::call(handle, "_lend", &[]))?.ok().and_then(|_| LENT.take())
}
