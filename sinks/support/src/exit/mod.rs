//! Getting events out of a process that ends without dropping its sinks: by `process::exit`, by a return
//! from `main` past a detached subscription, by a signal, or by a panic that aborts.
//!
//! Each way has a hook, which the first sink installs and which stays. The hooks shut the bus down, under
//! the [`AtExit`] that is in force then.

#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::sync::{Arc, Mutex, Once, Weak, mpsc};
use std::time::Duration;

#[cfg(unix)]
use self::unix as system;
#[cfg(unix)]
pub use self::unix::{end_by, is_ignored, with_signals_blocked};
#[cfg(windows)]
use self::windows as system;
use crate::ledger::LAST_TICKET;
use crate::stage::{Link, Shared};
use crate::waiter::Deadline;
use crate::{fork, lock};

/// With its grace, this keeps someone who has pressed Ctrl-C waiting for under a second.
const CTRL_C_TIMEOUT: Duration = Duration::from_millis(700);

static IN_FORCE: Mutex<AtExit> = Mutex::new(AtExit::new());
/// Each living sink, with the [generation](fork::generation) of the process that it runs in.
static SINKS: Mutex<Vec<(u32, Weak<Shared>)>> = Mutex::new(Vec::new());

/// How sinks are flushed when the process ends without dropping them. It belongs to the whole process.
///
/// A signal that the program handles, ignores or waits for is left to it, whether it arranged that before or after
/// the first sink started. The program runs on during a signal's flush. As PID 1, a signal only flushes, since the
/// system does not end that process for a signal that it does not handle.
///
/// ```
/// spanbus_sink::AtExit::new().timeout(std::time::Duration::from_secs(10)).install();
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use = "call `install`"]
pub struct AtExit {
    timeout: Duration,
    flush_on_signal: bool,
}

impl AtExit {
    /// The defaults.
    pub const fn new() -> Self {
        Self { timeout: Duration::from_secs(5), flush_on_signal: true }
    }

    /// The settings that are in force.
    pub fn current() -> Self {
        *lock(&IN_FORCE)
    }

    /// The longest that the sinks may take. Default 5 s. After Ctrl-C they get under a second.
    pub const fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether to flush on SIGTERM, SIGINT and SIGHUP, which then end the process. Default `true`. With
    /// `false` in force before the first sink starts, no handler is installed.
    pub const fn flush_on_signal(self, flush_on_signal: bool) -> Self {
        Self { flush_on_signal, ..self }
    }

    /// Puts these settings in force.
    pub fn install(self) {
        *lock(&IN_FORCE) = self;
    }
}

impl Default for AtExit {
    fn default() -> Self {
        Self::new()
    }
}

/// Notes a sink that is starting, and installs the hooks that are missing.
pub(crate) fn watch(link: &Link) {
    static HOOKS: Once = Once::new();
    // First, so that a panic is an event before the flush.
    crate::panics::watch();
    HOOKS.call_once(|| {
        flush_on_abort();
        system::flush_on_exit();
    });
    let mut sinks = lock(&SINKS);
    sinks.retain(|(_, sink)| sink.strong_count() > 0);
    sinks.push((fork::generation(), Arc::downgrade(&link.0)));
    // Under the lock, so that two sinks do not both install the handlers.
    let installed = if AtExit::current().flush_on_signal { system::flush_on_signals() } else { Ok(()) };
    drop(sinks);
    if let Err(error) = installed {
        link.warn(&format!("a signal will end the process with no flush: {error}"));
    }
}

/// Shuts the bus down, and waits too for the sinks that have left it and are still sending.
fn shut_down(timeout: Duration) {
    let deadline = Deadline::after(timeout);
    spanbus::shutdown(timeout);
    let sinks = lock(&SINKS).clone();
    for (generation, sink) in sinks {
        if let Some(sink) = sink.upgrade()
            && generation == fork::generation()
            && sink.queue.is_closed()
            && !sink.ledger.is_abandoned()
        {
            sink.ledger.wait_for(LAST_TICKET, deadline.left());
        }
    }
}

/// Runs `work` on a thread of its own, and waits for `timeout` and a short grace in which to report. The
/// caller's thread-locals may be gone, it may be inside a sink, and any subscriber may hang.
fn within(timeout: Duration, work: fn(Duration)) {
    let grace = (timeout / 5).clamp(Duration::from_millis(100), Duration::from_secs(1));
    let (finished, has_finished) = mpsc::channel();
    let spawned = crate::thread::spawn_plain("exit", move || {
        work(timeout);
        let _ = finished.send(());
    });
    if spawned.is_ok() {
        // The process ends either way.
        let _ = has_finished.recv_timeout(timeout.saturating_add(grace));
    }
}

extern "C" fn at_exit() {
    // A panic must not leave a C callback.
    let _ = std::panic::catch_unwind(|| within(AtExit::current().timeout, shut_down));
}

/// Adds to the panic hook. Where panics unwind there is no need.
fn flush_on_abort() {
    if !cfg!(panic = "abort") {
        return;
    }
    let earlier = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        earlier(panic);
        within(AtExit::current().timeout, shut_down);
    }));
}
