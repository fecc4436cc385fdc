//! A `ReadableStream` in a span. Nothing is read ahead of the consumer, and chunks pass untouched.

use std::cell::Cell;
use std::rc::Rc;

use js_sys::{Array, Object, Reflect};
use spanbus::Context;
use wasm_bindgen::prelude::*;

use super::{Open, error_info, expect_function, function, header, operation, payload};
use crate::host::{call, get, global};

/// What the outer stream's callbacks share.
struct Source {
    reader: JsValue,
    inside: Context,
    open: Cell<Option<Open>>,
}

impl Source {
    fn pull(self: &Rc<Self>, controller: JsValue) -> Result<JsValue, JsValue> {
        let (for_chunk, for_error) = (self.clone(), self.clone());
        let pass_on = function(move |next| {
            if !get(&next, "done").is_truthy() {
                return call(&controller, "enqueue", &[&get(&next, "value")]);
            }
            // After a cancellation there is no span, and nothing left to close.
            let Some(open) = for_chunk.open.take() else { return Ok(JsValue::UNDEFINED) };
            open.span.finish();
            call(&controller, "close", &[])
        });
        let fail = function(move |thrown| {
            if let Some(open) = for_error.open.take() {
                open.span.fail_with(error_info(&thrown));
            }
            Err(thrown)
        });
        let next = self.inside.run(|| call(&self.reader, "read", &[]))?;
        call(&next, "then", &[&pass_on, &fail])
    }

    fn cancel(&self, reason: &JsValue) -> Result<JsValue, JsValue> {
        let _closes_as_cancelled = self.open.take();
        self.inside.run(|| call(&self.reader, "cancel", &[reason]))
    }
}

#[wasm_bindgen(js_name = traceStream, skip_typescript)]
pub fn js_trace_stream(name: &JsValue, fields: &JsValue, f: &JsValue) -> Result<JsValue, JsValue> {
    let f = expect_function(f, "traceStream")?;
    let span = operation(name).payload(payload(fields)).start();
    let opened = super::call_in(span.context(), &f).and_then(|stream| {
        let not_a_stream =
            |_| js_sys::TypeError::new("traceStream expects a function that returns an unlocked stream");
        Ok(call(&stream, "getReader", &[]).map_err(not_a_stream)?)
    });
    let reader = match opened {
        Ok(reader) => reader,
        Err(thrown) => {
            span.fail_with(error_info(&thrown));
            return Err(thrown);
        }
    };
    pass_on(reader, span.context().clone(), Open { span, request: None })
}

/// A reader of the response's body, unless that seems to be whole: passing it on would lose its length.
pub(super) fn reader_of(response: &JsValue) -> Option<JsValue> {
    // A host gives these types to a body that is a string, or from `Response.json`.
    let is_whole = header(response, "content-length").is_some()
        || matches!(
            header(response, "content-type").as_deref(),
            Some("text/plain;charset=UTF-8" | "application/json")
        );
    if is_whole || get(response, "constructor") != global("Response") {
        return None;
    }
    call(&get(response, "body"), "getReader", &[]).ok()
}

/// A stream of what `reader` gives, with which the span closes.
pub(super) fn pass_on(reader: JsValue, inside: Context, open: Open) -> Result<JsValue, JsValue> {
    let source = Rc::new(Source { reader, inside, open: Cell::new(Some(open)) });
    let for_cancel = source.clone();
    let (callbacks, strategy) = (Object::new(), Object::new());
    Reflect::set(&callbacks, &"pull".into(), &function(move |controller| source.pull(controller)))?;
    Reflect::set(&callbacks, &"cancel".into(), &function(move |reason| for_cancel.cancel(&reason)))?;
    Reflect::set(&strategy, &"highWaterMark".into(), &0.into())?;
    Reflect::construct(
        &expect_function(&global("ReadableStream"), "traceStream")?,
        &Array::of2(&callbacks, &strategy),
    )
}
