//! For an integration that depends on a framework's `tracing` spans. It installs nothing: the one global subscriber is
//! the program's or the SDK's to set, before or after the framework's client is made.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spanbus::{Diagnostic, diagnose};

use crate::BusLayer;

static IS_EXPECTED: AtomicBool = AtomicBool::new(false);

/// Has every layer keep a framework's runs in their callers' traces.
pub fn expect_framework() {
    IS_EXPECTED.store(true, Relaxed);
}

pub(crate) fn is_expected() -> bool {
    IS_EXPECTED.load(Relaxed)
}

/// Warns, once, if the bus has listeners and no layer brings it the spans of the framework `name`.
pub fn warn_unless_heard(name: &str) {
    static WARNED: Once = Once::new();
    if spanbus::has_subscribers() && !tracing::dispatcher::get_default(|dispatch| dispatch.is::<BusLayer>()) {
        let advice = format!(
            "{name}'s runs and tools are not traced: turn on the SDK's `tracing` feature, or add \
             `.with(spanbus_tracing::layer())` to the program's `tracing` subscriber"
        );
        WARNED.call_once(|| diagnose(Diagnostic::warning("tracing", advice)));
    }
}
