//! Finding what the host has, without importing anything.

use std::cell::RefCell;
use std::time::Duration;

use js_sys::{Array, BigUint64Array, Function, Reflect};
use spanbus::{Clock, Config, IdSource};
use wasm_bindgen::prelude::*;

use crate::storage;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = performance, js_name = now, catch)]
    fn now() -> Result<f64, JsValue>;
}

/// An exception must not pass through the bus's frames.
fn performance_now() -> f64 {
    now().unwrap_or(0.0)
}

/// `object[key]`, or `undefined` if that throws.
pub(crate) fn get(object: &JsValue, key: &str) -> JsValue {
    Reflect::get(object, &key.into()).unwrap_or_default()
}

pub(crate) fn call(object: &JsValue, method: &str, arguments: &[&JsValue]) -> Result<JsValue, JsValue> {
    get(object, method).dyn_into::<Function>()?.apply(object, &arguments.iter().collect())
}

pub(crate) fn global(name: &str) -> JsValue {
    get(&js_sys::global(), name)
}

/// One of Node's modules, where the host has them. No bundler sees this as an import.
pub(crate) fn node_module(name: &str) -> JsValue {
    call(&global("process"), "getBuiltinModule", &[&name.into()]).unwrap_or_default()
}

/// Takes the clock from `performance` and ids from `crypto`, sends diagnostics to `console.warn`,
/// and joins `AsyncLocalStorage` if the host has it. Returns whether it has.
///
/// Outside WebAssembly it does nothing.
pub fn install() -> bool {
    cfg!(target_family = "wasm") && install_with(&JsValue::UNDEFINED)
}

/// [`install`] with the `AsyncLocalStorage` class given, for a host where it has to be imported:
/// Workers with `nodejs_als`, or Node before 20.16.
pub fn install_with(async_local_storage: &JsValue) -> bool {
    let mut config = Config::new()
        .diagnostics(|note| drop(call(&global("console"), "warn", &[&format!("[spanbus] {note}").into()])));
    if get(&global("performance"), "now").is_function() {
        config = config
            .clock(Performance { origin: get(&global("performance"), "timeOrigin").as_f64().unwrap_or(0.0) });
    }
    if get(&global("crypto"), "getRandomValues").is_function() {
        config = config.id_source(Crypto);
    }
    let classes = [
        async_local_storage.clone(),
        global("AsyncLocalStorage"),
        get(&node_module("node:async_hooks"), "AsyncLocalStorage"),
    ];
    let has_storage = storage::adopt(|| {
        classes.iter().find_map(|class| Reflect::construct(class.dyn_ref::<Function>()?, &Array::new()).ok())
    });
    spanbus::configure(if has_storage { config.adapter(storage::Adapter) } else { config });
    has_storage
}

struct Performance {
    origin: f64,
}

fn millis(millis: f64) -> Duration {
    Duration::from_nanos((millis * 1e6) as u64)
}

impl Clock for Performance {
    /// `performance` is the finer clock, but stands still while the machine sleeps.
    fn wall(&self) -> Duration {
        let (fine, coarse) = (self.origin + performance_now(), js_sys::Date::now());
        millis(if (fine - coarse).abs() < 100.0 { fine } else { coarse })
    }

    fn monotonic(&self) -> Duration {
        millis(performance_now())
    }
}

struct Crypto;

impl IdSource for Crypto {
    fn next_u64(&self) -> u64 {
        thread_local! {
            static DRAWN: RefCell<Vec<u64>> = const { RefCell::new(Vec::new()) };
        }
        let draw = || {
            let fresh = BigUint64Array::new_with_length(256);
            call(&global("crypto"), "getRandomValues", &[&fresh]).ok()?;
            DRAWN.set(fresh.to_vec());
            DRAWN.with_borrow_mut(Vec::pop)
        };
        // Workers refuse `crypto` outside a request.
        let half = || (js_sys::Math::random() * 4_294_967_296.0) as u64;
        DRAWN.with_borrow_mut(Vec::pop).or_else(draw).unwrap_or_else(|| half() << 32 | half())
    }
}
