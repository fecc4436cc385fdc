//! Time, in nanoseconds: from the application's [`Clock`] if it installed one, or else the host's.

#[cfg(target_arch = "x86_64")]
mod tsc;

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use super::callback::isolate;
use super::installed::Installed;

/// A source of time. The wall clock places a local root, and the monotonic one all inside it, unless
/// the two have since moved apart by half a second, as after a sleep.
pub trait Clock: Send + Sync + 'static {
    /// The time since the Unix epoch.
    fn wall(&self) -> Duration;

    /// The time since any fixed moment. It may stand still.
    fn monotonic(&self) -> Duration;
}

pub(crate) static CLOCK: Installed<Arc<dyn Clock>> = Installed::empty();

#[inline]
pub(crate) fn monotonic() -> u64 {
    if CLOCK.is_set()
        && let Some(time) = read_installed(|clock| clock.monotonic())
    {
        return time;
    }
    #[cfg(target_arch = "x86_64")]
    return tsc::monotonic();
    #[cfg(not(target_arch = "x86_64"))]
    return system::monotonic();
}

#[inline]
pub(crate) fn wall() -> u64 {
    if CLOCK.is_set()
        && let Some(time) = read_installed(|clock| clock.wall())
    {
        return time;
    }
    system::wall()
}

/// The wall clock minus the monotonic one, which reads `now`. The host's are compared once a millisecond.
#[inline]
pub(crate) fn offset(now: u64) -> u64 {
    #[derive(Clone, Copy)]
    struct Comparison {
        offset: u64,
        holds_until: u64,
    }

    thread_local! {
        static LAST: Cell<Comparison> = const { Cell::new(Comparison { offset: 0, holds_until: 0 }) };
    }

    #[cold]
    fn compare(now: u64) -> u64 {
        let offset = wall().wrapping_sub(now);
        // A JavaScript host's monotonic clock can stand still for long.
        if !CLOCK.is_set() && !cfg!(target_family = "wasm") {
            LAST.set(Comparison { offset, holds_until: now + 1_000_000 });
        }
        offset
    }

    let last = LAST.get();
    if now < last.holds_until && !CLOCK.is_set() { last.offset } else { compare(now) }
}

#[cold]
fn read_installed(read: fn(&dyn Clock) -> Duration) -> Option<u64> {
    CLOCK.with(|clock| isolate("the clock", || Some(nanos(read(&**clock?))))?)
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}

#[cfg(not(all(target_family = "wasm", target_os = "unknown")))]
pub(crate) mod system {
    use std::sync::LazyLock;
    use std::time::{Instant, SystemTime};

    pub(crate) fn monotonic() -> u64 {
        static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
        super::nanos(ORIGIN.elapsed())
    }

    pub(crate) fn wall() -> u64 {
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, super::nanos)
    }
}

#[cfg(all(target_family = "wasm", target_os = "unknown"))]
pub(crate) mod system {
    use wasm_bindgen::prelude::wasm_bindgen;

    #[wasm_bindgen]
    extern "C" {
        #[wasm_bindgen(js_namespace = Date, js_name = now)]
        fn date_now() -> f64;
        #[wasm_bindgen(js_namespace = performance, js_name = now, catch)]
        fn performance_now() -> Result<f64, wasm_bindgen::JsValue>;
    }

    pub(crate) fn monotonic() -> u64 {
        performance_now().map_or_else(|_| wall(), |millis| (millis * 1e6) as u64)
    }

    pub(crate) fn wall() -> u64 {
        date_now() as u64 * 1_000_000
    }
}
