//! Ids, from a per-thread generator (xoroshiro128++) seeded by the host.

use std::cell::Cell;

use crate::config::{self, CUSTOM_IDS};
use crate::{SpanId, TraceId};

/// A source of ids.
pub trait IdSource: Send + Sync + 'static {
    /// 64 random bits. A span id takes one draw and a trace id two.
    fn next_u64(&self) -> u64;
}

thread_local! {
    static STATE: Cell<(u64, u64)> = const { Cell::new((0, 0)) };
}

#[inline]
fn draw(stir: u64) -> u64 {
    if CUSTOM_IDS.get()
        && let Some(bits) = custom()
    {
        return bits;
    }
    let (low, high) = match STATE.get() {
        (0, 0) => (seed(), seed()),
        state => state,
    };
    let low = low ^ stir;
    let mixed = low ^ high;
    STATE.set((low.rotate_left(49) ^ mixed ^ (mixed << 21), mixed.rotate_left(28)));
    low.wrapping_add(high).rotate_left(17).wrapping_add(low)
}

#[cold]
fn custom() -> Option<u64> {
    let config = config::installed()?;
    let ids = config.ids.as_deref()?;
    crate::isolate("the id source", || ids.next_u64())
}

#[cold]
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn seed() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    // The standard library keys each thread's hashers from the operating system.
    RandomState::new().hash_one(0u8)
}

#[cold]
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
fn seed() -> u64 {
    #[wasm_bindgen::prelude::wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(js_namespace = Math)]
        fn random() -> f64;
    }
    let half = || (random() * 4_294_967_296.0) as u64;
    half() << 32 | half()
}

#[inline]
pub(crate) fn span_id() -> SpanId {
    SpanId::new(draw(0)).unwrap_or(SpanId::MIN)
}

/// Stirring in the time keeps a forked process from repeating its parent's traces.
#[inline]
pub(crate) fn trace_id(now: u64) -> TraceId {
    TraceId::new(u128::from(draw(now)) << 64 | u128::from(draw(0))).unwrap_or(TraceId::MIN)
}
