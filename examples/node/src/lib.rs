//! The Rust half of `main.mjs`.

use js_sys::{Function, Promise};
use spanbus::{Operation, payload, trace_operation};
use spanbus_console::ConsoleSink;
use spanbus_json::JsonSink;
use wasm_bindgen::prelude::*;

/// Prints with `console.log` until the returned function is called: JSON lines, or else trees.
#[wasm_bindgen]
pub fn print(json: bool) -> JsValue {
    let subscription =
        spanbus::attach(if json { JsonSink::stdout().build() } else { ConsoleSink::stdout().build() });
    Closure::once_into_js(move || drop(subscription))
}

/// Awaits JavaScript's `fetch` for an order's text, and then totals it.
#[wasm_bindgen(js_name = loadOrder)]
pub fn load_order(fetch: Function) -> Promise {
    spanbus_wasm::promise(Operation::new("rust.load_order").run_async(|| async move {
        let text = spanbus_wasm::wait(fetch.call0(&JsValue::NULL)?).await?;
        Ok(total(&text.as_string().unwrap_or_default())?.into())
    }))
}

/// Adds up prices that are set apart by commas.
///
/// # Errors
/// If one is no number.
#[wasm_bindgen]
pub fn total(prices: &str) -> Result<u32, JsError> {
    let sum = || {
        prices.split(',').try_fold(0_u32, |sum, price| price.parse().map(|price| sum.saturating_add(price)))
    };
    Ok(trace_operation("rust.total", payload! { "bytes" => prices.len() }, sum)?)
}

/// An exported `async fn` starts with no context, so this is a trace of its own. `load_order` shows how to
/// keep the caller's.
#[wasm_bindgen]
pub async fn sweep() {
    Operation::new("rust.sweep").run_async(|| async {}).await;
}

/// Writes an audit record from a task of its own, and returns a function that writes another. Both
/// belong to the caller's trace.
#[wasm_bindgen]
pub fn audit() -> Function {
    spanbus_wasm::spawn_local(async { spanbus::emit("rust.audit", payload! { "from" => "task" }) });
    spanbus_wasm::callback(|_| {
        spanbus::emit("rust.audit", payload! { "from" => "callback" });
        Ok(JsValue::UNDEFINED)
    })
}

/// Whether the bus has a subscriber, and so does any work.
#[wasm_bindgen(js_name = isListening)]
pub fn is_listening() -> bool {
    spanbus::has_subscribers()
}
