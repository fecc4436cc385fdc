//! Tests that hear only their own events, under the default settings.

#[cfg(feature = "macros")]
mod attributes;
mod chunks;
mod fingerprints;
mod operations;
mod providers;
#[cfg(feature = "redact")]
mod redaction;

#[cfg(not(target_family = "wasm"))]
use std::prelude::v1::test;
#[cfg(target_family = "wasm")]
use wasm_bindgen_test::wasm_bindgen_test as test;

/// The tree that `work` makes, with the common prefix of keys left out.
fn tree(work: impl FnOnce()) -> String {
    spanbus::testing::capture(work).1.tree().replace("gen_ai.", "").replace('"', "")
}

/// The closing payload of the last span of `work`.
fn closing(work: impl FnOnce()) -> serde_json::Value {
    serde_json::to_value(spanbus::testing::capture(work).1.spans().last().unwrap().payload()).unwrap()
}
