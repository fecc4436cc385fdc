//! The threads that sinks start. Nothing that they do is traced, and they never wait for a queue.

use std::cell::Cell;
use std::io;

use spanbus::isolate;

#[cfg(unix)]
use crate::exit::with_signals_blocked;

thread_local! {
    static IS_A_SINKS: Cell<bool> = const { Cell::new(false) };
}

/// Starts the thread `spanbus-{name}`.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    spawn_plain(name, || {
        IS_A_SINKS.set(true);
        isolate("a sink", work);
    })
}

/// Starts the thread `spanbus-{name}` for work that is no sink's. It takes none of the program's signals.
pub fn spawn_plain(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let builder = std::thread::Builder::new().name(format!("spanbus-{}", name.replace('\0', "")));
    with_signals_blocked(|| builder.spawn(work))?;
    Ok(())
}

#[cfg(not(unix))]
fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}

/// Whether this thread is one of them.
pub(crate) fn is_a_sinks() -> bool {
    IS_A_SINKS.get()
}
