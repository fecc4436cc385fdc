//! The work that `index.html` draws: counting primes in ranges, several at once.

use js_sys::{Function, Promise};
use spanbus::{context, payload, record, run_with_context_async, traced};
use wasm_bindgen::prelude::*;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(js_name = setTimeout)]
    fn set_timeout(f: &Function, millis: u32);
}

#[wasm_bindgen(start)]
fn start() {
    spanbus_wasm::install();
}

/// Counts the primes below each of `limits`, for one user.
#[wasm_bindgen]
pub fn serve(user: &str, limits: Vec<u32>) -> Promise {
    let report = run_with_context_async(context! { "userId" => user }, || report(limits));
    spanbus_wasm::promise(async { Ok(report.await.into()) })
}

#[traced(fields("ranges" => limits.len()))]
async fn report(limits: Vec<u32>) -> usize {
    pause(20).await;
    futures::future::join_all(limits.into_iter().map(range)).await.into_iter().flatten().sum()
}

#[traced(fields(limit))]
async fn range(limit: u32) -> Result<usize, String> {
    pause(limit % 97).await;
    if limit > 1_000_000 { Err(format!("{limit} is over the quota")) } else { Ok(count_primes(limit)) }
}

/// Stands for the network.
#[traced(fields(millis))]
async fn pause(millis: u32) {
    let _never_rejects =
        spanbus_wasm::wait(Promise::new(&mut |resolve, _| set_timeout(&resolve, millis))).await;
}

#[traced]
fn count_primes(limit: u32) -> usize {
    let primes = (2..limit).filter(|number| (2..=number.isqrt()).all(|factor| number % factor != 0)).count();
    record(payload! { "primes" => primes });
    primes
}
