use spanbus::Context;
use tokio::task::JoinHandle;

/// [`tokio::spawn`], in the caller's span and user context.
#[track_caller]
pub fn spawn<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send> + Send + 'static,
{
    tokio::spawn(Context::current().bind(future))
}

/// [`tokio::task::spawn_local`], in the caller's span and user context.
#[track_caller]
pub fn spawn_local<F: Future + 'static>(future: F) -> JoinHandle<F::Output> {
    tokio::task::spawn_local(Context::current().bind(future))
}

/// [`tokio::task::spawn_blocking`], in the caller's span and user context.
#[track_caller]
pub fn spawn_blocking<R: Send + 'static>(f: impl FnOnce() -> R + Send + 'static) -> JoinHandle<R> {
    tokio::task::spawn_blocking(Context::current().bind_once(f))
}
