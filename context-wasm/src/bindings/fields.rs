//! JavaScript values as `Serialize`, so that they get the same privacy pass and limits as Rust's.
//! Every look at one may throw, through a getter or a proxy, and is caught.

use js_sys::{Array, ArrayBuffer, Reflect};
use serde::ser::{Serialize, Serializer};
use wasm_bindgen::prelude::*;

use crate::host::{call, get};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_namespace = Object, catch)]
    fn keys(object: &JsValue) -> Result<Array, JsValue>;

    #[wasm_bindgen(js_namespace = Object, js_name = fromEntries, catch)]
    fn from_entries(map: &JsValue) -> Result<JsValue, JsValue>;

    #[wasm_bindgen(js_namespace = Array, js_name = isArray, catch)]
    fn is_array(value: &JsValue) -> Result<bool, JsValue>;
}

const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;

pub(super) struct Js(pub(super) JsValue);

/// A property that is read only if the pass wants its value.
struct Property<'a>(&'a JsValue, JsValue);

impl Serialize for Property<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Js(Reflect::get(self.0, &self.1).unwrap_or_default()).serialize(out)
    }
}

impl Serialize for Js {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let value = &self.0;
        let count = |key| get(value, key).as_f64().unwrap_or(0.0) as u32;
        if let Some(text) = value.as_string() {
            out.serialize_str(&text)
        } else if let Some(flag) = value.as_bool() {
            out.serialize_bool(flag)
        } else if let Some(number) = value.as_f64() {
            if number.fract() == 0.0 && number.abs() <= MAX_SAFE_INTEGER {
                out.serialize_i64(number as i64)
            } else {
                out.serialize_f64(number)
            }
        } else if value.is_bigint() {
            let digits = super::text(value);
            if let Ok(number) = digits.parse() {
                out.serialize_i128(number)
            } else {
                out.serialize_str(&digits)
            }
        } else if !value.is_object() {
            out.serialize_unit()
        } else if ArrayBuffer::is_view(value) || value.is_instance_of::<ArrayBuffer>() {
            serde_json::json!({ "type": "bytes", "length": count("byteLength") }).serialize(out)
        } else if is_array(value) == Ok(true) {
            out.collect_seq((0..count("length")).map(|index| Property(value, index.into())))
        } else if value.is_instance_of::<js_sys::Error>() {
            super::error_info(value).serialize(out)
        } else {
            // `toJSON` is followed once: what it gives is not asked again.
            let plain = if value.is_instance_of::<js_sys::Map>() {
                from_entries(value)
            } else {
                call(value, "toJSON", &[])
            };
            match plain.unwrap_or_else(|_| value.clone()) {
                plain if !plain.is_object() => Self(plain).serialize(out),
                object => out.collect_map(
                    keys(&object)
                        .unwrap_or_default()
                        .iter()
                        .map(|key| (super::text(&key), Property(&object, key))),
                ),
            }
        }
    }
}
