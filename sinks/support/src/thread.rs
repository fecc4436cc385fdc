//! The threads that sinks start. Nothing that they do is traced, and they never wait for a queue.

use std::cell::Cell;
use std::io;

use spanbus::internal::callback::isolate;

#[cfg(unix)]
pub use crate::exit::with_signals_blocked;

thread_local! {
    static IS_SINK_THREAD: Cell<bool> = const { Cell::new(false) };
}

/// Starts the thread `spanbus-{name}`.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    spawn_plain(name, || {
        IS_SINK_THREAD.set(true);
        isolate("a sink", work);
    })
}

/// Starts the thread `spanbus-{name}` for work that is no sink's. It takes none of the program's signals.
pub fn spawn_plain(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let builder = std::thread::Builder::new().name(format!("spanbus-{}", name.replace('\0', "")));
    with_signals_blocked(|| builder.spawn(work))?;
    Ok(())
}

/// Runs `spawn`. Only Unix has signals that its threads could take.
#[cfg(not(unix))]
pub fn with_signals_blocked<T>(spawn: impl FnOnce() -> T) -> T {
    spawn()
}

/// Whether this thread is one of them.
pub(crate) fn is_sink_thread() -> bool {
    IS_SINK_THREAD.get()
}
