use std::time::Duration;

use spanbus::Report;

/// [`spanbus::flush`] on the blocking pool, so its time counts from when that has a thread free.
/// Unlike [`spanbus::flush_async`], it keeps the runtime free while a sink without a worker exports.
pub async fn flush(timeout: Duration) -> Report {
    off_thread(spanbus::flush, timeout).await
}

/// [`spanbus::shutdown`] on the blocking pool, like [`flush`].
pub async fn shutdown(timeout: Duration) -> Report {
    off_thread(spanbus::shutdown, timeout).await
}

async fn off_thread(work: fn(Duration) -> Report, timeout: Duration) -> Report {
    // A runtime that is shutting down runs no more blocking tasks, and the events still matter.
    tokio::task::spawn_blocking(move || work(timeout)).await.unwrap_or_else(|_| work(timeout))
}
