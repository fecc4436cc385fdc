//! The threads that sinks start. Nothing that they do is traced, and they never wait for a queue.

use std::cell::Cell;
use std::io;

use spanbus::isolate;

thread_local! {
    static IS_A_SINKS: Cell<bool> = const { Cell::new(false) };
}

/// Starts the thread `spanbus-{name}`.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let builder = std::thread::Builder::new().name(format!("spanbus-{}", name.replace('\0', "")));
    builder.spawn(|| {
        IS_A_SINKS.set(true);
        isolate("a sink", work);
    })?;
    Ok(())
}

/// Whether this thread is one of them.
pub(crate) fn is_a_sinks() -> bool {
    IS_A_SINKS.get()
}
