//! Tests that hear only their own events, and so run side by side.

mod bounds;
mod closing;
mod contract;
#[cfg(feature = "macros")]
mod drop_order;
mod errors;
#[cfg(not(target_family = "wasm"))]
mod executors;
mod filter;
mod late;
mod parents;
mod privacy;
mod quotes;
mod scrubbing;
mod secrets;
#[cfg(feature = "macros")]
mod traced;
mod w3c;

#[cfg(not(target_family = "wasm"))]
use std::prelude::v1::test;
#[cfg(target_family = "wasm")]
use wasm_bindgen_test::wasm_bindgen_test as test;

use std::task::{Context, Poll, Waker};

/// Lets the executor run something else.
async fn pause() {
    let mut paused = false;
    std::future::poll_fn(|task| {
        task.waker().wake_by_ref();
        if std::mem::replace(&mut paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    std::pin::Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

fn tree(work: impl FnOnce()) -> String {
    spanbus::testing::capture(work).1.tree()
}

/// The payload as listeners would get it.
fn seen(payload: impl FnOnce() -> spanbus::Payload) -> serde_json::Value {
    serde_json::to_value(spanbus::testing::capture(payload).0.fields()).unwrap()
}

fn ok<T>(value: T) -> Result<T, String> {
    Ok(value)
}
