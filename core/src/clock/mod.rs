//! Time, in nanoseconds.

#[cfg(target_arch = "x86_64")]
mod tsc;

use std::time::Duration;

use crate::config::{self, CUSTOM_CLOCK};

/// A source of time. The wall clock is read once per local root; everything inside is placed by
/// the monotonic one.
pub trait Clock: Send + Sync + 'static {
    /// The time since the Unix epoch.
    fn wall(&self) -> Duration;

    /// The time since any fixed moment. It may stand still.
    fn monotonic(&self) -> Duration;
}

#[inline]
pub(crate) fn monotonic() -> u64 {
    #[cfg(not(target_arch = "x86_64"))]
    use system::monotonic as default;
    #[cfg(target_arch = "x86_64")]
    use tsc::monotonic as default;
    CUSTOM_CLOCK.get().then(|| custom(|clock| clock.monotonic())).flatten().unwrap_or_else(default)
}

#[inline]
pub(crate) fn wall() -> u64 {
    CUSTOM_CLOCK.get().then(|| custom(|clock| clock.wall())).flatten().unwrap_or_else(system::wall)
}

#[cold]
fn custom(read: fn(&dyn Clock) -> Duration) -> Option<u64> {
    let config = config::installed()?;
    let clock = config.clock.as_deref()?;
    crate::isolate("the clock", || nanos(read(clock)))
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
