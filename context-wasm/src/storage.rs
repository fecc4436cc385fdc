//! `AsyncLocalStorage` as a context adapter. It uses only `run` and `getStore`, which Workers have.

use std::cell::{Cell, OnceCell};

use spanbus::{Context, ContextAdapter};
use wasm_bindgen::prelude::*;

use crate::handle::{from_handle, to_handle};

#[wasm_bindgen]
extern "C" {
    type Storage;

    #[wasm_bindgen(method, catch)]
    fn run(this: &Storage, store: &JsValue, f: &mut dyn FnMut()) -> Result<JsValue, JsValue>;

    #[wasm_bindgen(method, catch, js_name = getStore)]
    fn store(this: &Storage) -> Result<JsValue, JsValue>;
}

thread_local! {
    static STORAGE: OnceCell<Storage> = const { OnceCell::new() };
    /// The handle of the context that Rust is running in.
    static ENTERED: Cell<JsValue> = const { Cell::new(JsValue::UNDEFINED) };
}

/// Keeps the storage that `make` gives, unless there is one. Says whether there is one now.
pub(crate) fn adopt(make: impl FnOnce() -> Option<JsValue>) -> bool {
    STORAGE.with(|storage| {
        if storage.get().is_none()
            && let Some(made) = make()
        {
            crate::microtask::keep_out_of(storage.get_or_init(|| made.unchecked_into()));
        }
        storage.get().is_some()
    })
}

/// Runs `f` with `store` as the storage's value, if there is a storage.
pub(crate) fn with_store<R>(store: &JsValue, f: impl FnOnce() -> R) -> R {
    let (mut f, mut result) = (Some(f), None);
    let mut run = || result = result.take().or_else(|| f.take().map(|f| f()));
    STORAGE.with(|storage| storage.get().map(|storage| storage.run(store, &mut run)));
    run();
    result.expect("`run` has run")
}

pub(crate) struct Adapter;

impl ContextAdapter for Adapter {
    fn current(&self, _: &Context) -> Option<Context> {
        let (store, entered) = (STORAGE.with(|storage| storage.get()?.store().ok())?, ENTERED.take());
        let is_held = store == entered;
        ENTERED.set(entered);
        if is_held { None } else { from_handle(&store) }
    }

    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let handle = to_handle(context.clone());
        let outer = ENTERED.replace(handle.clone());
        with_store(&handle, run);
        ENTERED.set(outer);
    }
}
