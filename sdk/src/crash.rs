//! Getting events out of a process that aborts on a panic, where no guard is ever dropped.

use std::sync::Once;
use std::time::Duration;

use spanbus::{ErrorInfo, emit, payload};

/// Adds to the panic hook, once. Where panics unwind there is no need, and the hook is left alone.
pub(crate) fn flush_on_abort(timeout: Duration) {
    static HOOK: Once = Once::new();
    if cfg!(panic = "abort") {
        HOOK.call_once(|| {
            let earlier = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                earlier(panic);
                let error = ErrorInfo::new("panic", panic.payload_as_str().unwrap_or_default());
                emit("panic", payload! { "level" => "error", "message" => error.message(), "location" => panic.location().map(ToString::to_string) });
                spanbus::shutdown(timeout);
            }));
        });
    }
}
