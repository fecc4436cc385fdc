//! Getting events out of a process that ends without dropping its guard: by `process::exit`, by a
//! signal, or by a panic that aborts.
//!
//! Each way has a hook that is installed once and stays. The hooks act on whichever guard is alive then.

#[cfg(unix)]
mod signals;

use std::sync::{Arc, Mutex, Once, Weak, mpsc};
use std::time::Duration;

use spanbus::__private::lock;
use spanbus::{ErrorInfo, emit, payload};

use crate::running::Running;

/// What a shutdown may take beyond its timeout, to count and report.
const GRACE: Duration = Duration::from_secs(1);

static CURRENT: Mutex<Weak<Running>> = Mutex::new(Weak::new());

/// Makes `running` the one that the hooks shut down, until it is dropped.
pub(crate) fn watch(running: &Arc<Running>) {
    static HOOKS: Once = Once::new();
    *lock(&CURRENT) = Arc::downgrade(running);
    HOOKS.call_once(|| {
        on_abort();
        on_exit();
    });
    if running.flush_on_signal {
        #[cfg(unix)]
        let installed = signals::install();
        #[cfg(not(unix))]
        let installed = Err::<(), _>("this system has no such signals");
        if let Err(error) = installed {
            spanbus::diagnose(spanbus::Diagnostic::warning(
                "config",
                format!("`flush_on_signal` has no effect: {error}"),
            ));
        }
    }
}

fn current() -> Option<Arc<Running>> {
    lock(&CURRENT).upgrade()
}

/// On a thread of its own: by now the caller's thread-locals are gone, and it may be inside a sink.
#[cfg_attr(not(any(unix, windows)), expect(dead_code))]
fn shut_down(running: Arc<Running>) {
    let patience = running.timeout.saturating_add(GRACE);
    let (finished, has_finished) = mpsc::channel();
    let thread = std::thread::Builder::new().name("spanbus-exit".into());
    if thread.spawn(move || finished.send(running.close())).is_ok() {
        // The process ends either way.
        let _ = has_finished.recv_timeout(patience);
    }
}

#[cfg(not(any(unix, windows)))]
fn on_exit() {}

#[cfg(any(unix, windows))]
#[allow(unsafe_code, reason = "the standard library has no `atexit`")]
fn on_exit() {
    extern "C" fn at_exit() {
        // A panic must not leave a C callback.
        let _ = std::panic::catch_unwind(|| current().map(shut_down));
    }

    // SAFETY: `at_exit` takes no argument and cannot unwind.
    unsafe { libc::atexit(at_exit) };
}

/// Adds to the panic hook. Where panics unwind there is no need, and the hook is left alone.
fn on_abort() {
    if !cfg!(panic = "abort") {
        return;
    }
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        earlier(panic);
        let Some(running) = current() else { return };
        let error = ErrorInfo::new("panic", panic.payload_as_str().unwrap_or_default());
        let error = spanbus::__private::without_quotes(&error, &spanbus::Context::current());
        let location = panic.location().map(ToString::to_string);
        emit("panic", payload! { "level" => "error", "message" => error.message(), "location" => location });
        spanbus::shutdown(running.timeout);
    }));
}
