//! Ids, from generators that each thread seeds from the host.

use std::cell::Cell;
use std::sync::Arc;

use fastrand::Rng;

use super::callback::isolate;
use super::id::{SpanId, TraceId};
use super::installed::Installed;

/// A source of ids.
pub trait IdSource: Send + Sync + 'static {
    /// 64 random bits. A span id takes one draw and a trace id two.
    fn next_u64(&self) -> u64;
}

pub(crate) static ID_SOURCE: Installed<Arc<dyn IdSource>> = Installed::empty();

/// A generator's whole state, or `None` before its first draw.
type State = Cell<Option<u64>>;

// A generator has 64 bits of state and a trace id has 128, so there are two.
thread_local! {
    static HIGH_HALVES: State = const { Cell::new(None) };
    static OTHER_BITS: State = const { Cell::new(None) };
}

#[inline]
pub(crate) fn span_id() -> SpanId {
    SpanId::new(OTHER_BITS.with(draw)).unwrap_or(SpanId::MIN)
}

#[inline]
pub(crate) fn trace_id() -> TraceId {
    let high = u128::from(HIGH_HALVES.with(draw));
    let low = u128::from(OTHER_BITS.with(draw));
    TraceId::new(high << 64 | low).unwrap_or(TraceId::MIN)
}

#[inline]
fn draw(state: &State) -> u64 {
    if ID_SOURCE.is_set()
        && let Some(bits) = draw_from_installed()
    {
        return bits;
    }
    let mut generator = Rng::with_seed(state.get().unwrap_or_else(seed));
    let bits = generator.u64(..);
    state.set(Some(generator.get_seed()));
    bits
}

#[cold]
fn draw_from_installed() -> Option<u64> {
    ID_SOURCE.with(|source| isolate("the id source", || Some(source?.next_u64()))?)
}

/// The standard library keys each thread's hashers from the operating system.
#[cold]
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
fn seed() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    #[cfg(unix)]
    let salt = fork::salt();
    #[cfg(not(unix))]
    let salt = ();
    RandomState::new().hash_one(salt)
}

/// A forked child begins as a copy of its parent, generators and hashers' keys included.
#[cfg(unix)]
mod fork {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use std::time::SystemTime;

    static IS_WATCHING: AtomicBool = AtomicBool::new(false);

    /// What tells this process from its relatives. From now on, a child seeds again.
    #[allow(unsafe_code)]
    pub(super) fn salt() -> (u32, SystemTime) {
        if !IS_WATCHING.swap(true, Relaxed) {
            // SAFETY: the handler only writes two thread-locals that need no set-up.
            unsafe { libc::pthread_atfork(None, None, Some(forget_seeds)) };
        }
        (std::process::id(), SystemTime::now())
    }

    /// Runs in the child, on the only thread that it has.
    extern "C" fn forget_seeds() {
        super::HIGH_HALVES.set(None);
        super::OTHER_BITS.set(None);
    }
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

/// Bits for a secret key, which no id gives away. `None` on a host that has no such source.
#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub fn secret() -> Option<[u8; 16]> {
    Some((u128::from(seed()) << 64 | u128::from(seed())).to_le_bytes())
}

/// Bits for a secret key, which no id gives away. `None` on a host that has no such source.
#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub fn secret() -> Option<[u8; 16]> {
    #[wasm_bindgen::prelude::wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(catch, js_namespace = crypto, js_name = getRandomValues)]
        fn fill(bytes: &mut [u8]) -> Result<(), wasm_bindgen::JsValue>;
    }
    let mut bytes = [0; 16];
    fill(&mut bytes).ok().map(|()| bytes)
}
