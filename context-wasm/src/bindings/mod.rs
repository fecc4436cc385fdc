//! The functions that JavaScript gets. Their types and docs are in `spanbus.d.ts`.
#![allow(missing_docs, unreachable_pub)]

mod fields;
#[cfg(any(feature = "otlp", feature = "sentry"))]
mod sinks;
mod streams;

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use js_sys::{Array, Function, Promise, Reflect};
use spanbus::internal::span::{emit_from, without_source};
use spanbus::{Context, Diagnostic, ErrorInfo, Operation, Payload, Serde, Source, Span, SpanKind};
use wasm_bindgen::prelude::*;

use self::fields::Js;
use crate::host::{call, get, global};
use crate::request::{self, Handling, Watched};
use crate::{to_handle, to_object};

#[wasm_bindgen(typescript_custom_section)]
const TYPES: &str = include_str!("spanbus.d.ts");

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = String, catch)]
    fn to_string(value: &JsValue) -> Result<String, JsValue>;
}

fn function(f: impl Fn(JsValue) -> Result<JsValue, JsValue> + 'static) -> JsValue {
    Closure::<dyn Fn(JsValue) -> Result<JsValue, JsValue>>::new(f).into_js_value()
}

/// Checked here, since a wrong type would otherwise throw through Rust's frames.
fn expect_function(value: &JsValue, of: &str) -> Result<Function, JsValue> {
    value.clone().dyn_into().map_err(|_| js_sys::TypeError::new(&format!("{of} expects a function")).into())
}

fn text(value: &JsValue) -> String {
    value.as_string().or_else(|| to_string(value).ok()).unwrap_or_default()
}

fn payload(fields: &JsValue) -> Payload {
    if spanbus::has_subscribers() && fields.is_object() {
        Serde(Js(fields.clone())).into()
    } else {
        Payload::new()
    }
}

fn error_info(thrown: &JsValue) -> ErrorInfo {
    let name = get(thrown, "name").as_string().unwrap_or_else(|| text(&thrown.js_typeof()));
    ErrorInfo::new(name, get(thrown, "message").as_string().unwrap_or_else(|| text(thrown)))
}

#[wasm_bindgen(js_name = install, skip_typescript)]
pub fn js_install(options: &JsValue) -> bool {
    if get(options, "diagnosticsChannel").is_truthy() {
        crate::publish_on_diagnostics_channel();
    }
    crate::install_with(&get(options, "AsyncLocalStorage"))
}

#[wasm_bindgen(js_name = subscribe, skip_typescript)]
pub fn js_subscribe(listener: &JsValue) -> Result<JsValue, JsValue> {
    let (listener, once) = (expect_function(listener, "subscribe")?, std::sync::Once::new());
    let complain: Function = function(move |thrown| {
        once.call_once(|| {
            spanbus::diagnose(Diagnostic::warning(
                "spanbus",
                format!("a JavaScript listener threw {}", error_info(&thrown)),
            ))
        });
        Ok(JsValue::UNDEFINED)
    })
    .unchecked_into();
    let subscription = Cell::new(Some(spanbus::subscribe(move |event| {
        // In an untraced context, so that what an async listener does later emits nothing either.
        let _ = match Context::current().run(|| listener.call1(&JsValue::UNDEFINED, &to_object(event))) {
            Ok(returned) if returned.is_instance_of::<Promise>() => call(&returned, "catch", &[&complain]),
            Ok(returned) => Ok(returned),
            Err(thrown) => complain.call1(&JsValue::UNDEFINED, &thrown),
        };
    })));
    // A listener stays even if the function that would remove it is collected.
    let subscription = std::mem::ManuallyDrop::new(subscription);
    Ok(function(move |_| {
        drop(subscription.take());
        Ok(JsValue::UNDEFINED)
    }))
}

#[wasm_bindgen(js_name = currentContext, skip_typescript)]
pub fn js_current_context() -> JsValue {
    to_handle(Context::current())
}

fn call_in(context: &Context, f: &Function) -> Result<JsValue, JsValue> {
    context.run(|| f.call1(&JsValue::UNDEFINED, &to_handle(context.clone())))
}

#[wasm_bindgen(js_name = runWithContext, skip_typescript)]
pub fn js_run_with_context(user: &JsValue, f: &JsValue) -> Result<JsValue, JsValue> {
    let (f, context) = (expect_function(f, "runWithContext")?, Context::current());
    call_in(&if user.is_object() { context.with_user(Serde(Js(user.clone()))) } else { context }, &f)
}

#[wasm_bindgen(js_name = traceOperation, skip_typescript)]
pub fn js_trace_operation(name: &JsValue, fields: &JsValue, f: &JsValue) -> Result<JsValue, JsValue> {
    let f = expect_function(f, "traceOperation")?;
    let span = operation(name).payload(payload(fields)).start();
    if !span.is_recording() {
        return call_in(span.context(), &f);
    }
    run_in(&span.context().clone(), Open { span, request: None }, &f)
}

#[wasm_bindgen(js_name = traceRequest, skip_typescript)]
pub fn js_trace_request(
    name: &JsValue,
    fields: &JsValue,
    host: &JsValue,
    f: &JsValue,
    incoming: &JsValue,
) -> Result<JsValue, JsValue> {
    let f = expect_function(f, "traceRequest")?;
    expect_function(&get(host, "waitUntil"), "the `waitUntil` of traceRequest's third argument")?;
    let (here, state) = (Context::current(), header(incoming, "tracestate"));
    let caller = header(incoming, "traceparent")
        .and_then(|parent| here.with_traceparent(&parent, state.as_deref()).ok());
    let span = operation(name)
        .kind(SpanKind::Server)
        .parent(caller.unwrap_or(here))
        .payload(payload(fields))
        .start();
    let Watched { inside, handling, flushed } = request::watch(&span);
    call(host, "waitUntil", &[&flushed])?;
    run_in(&inside, Open { span, request: Some((inside.clone(), handling)) }, &f)
}

/// Of a `Request` or a `Response`.
fn header(message: &JsValue, name: &str) -> Option<String> {
    call(&get(message, "headers"), "get", &[&name.into()]).ok()?.as_string()
}

/// Its place is in JavaScript, which a source cannot name.
fn operation(name: &JsValue) -> Operation {
    without_source(Operation::new(text(name)))
}

/// A span that JavaScript's work is yet to close, and what is to hear of that.
struct Open {
    span: Span,
    /// For a Worker's request: the context of its handler, and what flushes when it is dropped, after the span.
    request: Option<(Context, Handling)>,
}

/// Calls `f` in the span, which lasts until a promise that it returns has settled.
fn run_in(inside: &Context, open: Open, f: &Function) -> Result<JsValue, JsValue> {
    let (result, is_request) = (call_in(inside, f), open.request.is_some());
    let span = Rc::new(Cell::new(Some(open)));
    match result {
        Ok(promise) if promise.is_instance_of::<Promise>() => {
            let fulfilled = span.clone();
            let then = |rethrow: bool| {
                let rejected = function(move |thrown| {
                    close(&span, Err(thrown)).or_else(|thrown| if rethrow { Err(thrown) } else { Ok(thrown) })
                });
                call(&promise, "then", &[&function(move |value| close(&fulfilled, Ok(value))), &rejected])
            };
            // A new promise keeps an unhandled rejection unhandled, but would lack this one's own methods.
            let is_plain = get(&promise, "constructor") == global("Promise")
                && js_sys::Object::keys(promise.unchecked_ref::<js_sys::Object>()).length() == 0;
            if is_plain || is_request { then(true) } else { then(false).and(Ok(promise.clone())) }
        }
        result => close(&span, result),
    }
}

fn close(open: &Cell<Option<Open>>, result: Result<JsValue, JsValue>) -> Result<JsValue, JsValue> {
    let Some(open) = open.take() else { return result };
    if let (Ok(response), Some((inside, _))) = (&result, &open.request)
        && open.span.is_recording()
        && let Some(reader) = streams::reader_of(response)
    {
        let body = streams::pass_on(reader, inside.clone(), open)?;
        return Reflect::construct(
            global("Response").unchecked_ref::<Function>(),
            &Array::of2(&body, response),
        );
    }
    match &result {
        Ok(_) => open.span.finish(),
        Err(thrown) => open.span.fail_with(error_info(thrown)),
    }
    result
}

#[wasm_bindgen(js_name = record, skip_typescript)]
pub fn js_record(fields: &JsValue) {
    spanbus::record(payload(fields));
}

#[wasm_bindgen(js_name = emit, skip_typescript)]
pub fn js_emit(name: &JsValue, fields: &JsValue) {
    emit_from(Source::default(), &Context::current(), text(name), payload(fields));
}

#[wasm_bindgen(js_name = flush, skip_typescript)]
pub fn js_flush(timeout_ms: Option<f64>) -> Promise {
    let seconds = timeout_ms.unwrap_or(5000.0).max(0.0) / 1000.0;
    let flush = spanbus::flush_async(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX));
    crate::promise(async {
        let report = flush.await;
        let sink = |sink: &spanbus::SinkReport| {
            let spanbus::SinkReport { name, delivered, dropped, failed, skipped, pending, .. } = sink;
            serde_json::json!({ "name": name, "delivered": delivered, "dropped": dropped, "failed": failed, "skipped": skipped, "pending": pending })
        };
        js_sys::JSON::parse(&serde_json::json!({ "incomplete": report.incomplete, "sinks": report.sinks.iter().map(sink).collect::<Vec<_>>() }).to_string())
    })
}
