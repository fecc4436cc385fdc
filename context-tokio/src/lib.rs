//! Carries spanbus context across tokio's task boundaries.
//!
//! Within a task, spanbus needs no help. A new task starts with no context unless it is spawned by
//! one of these functions, or its future is one that spanbus made.
//!
//! ```
//! use spanbus::{Context, context, run_with_context_async};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! let users = run_with_context_async(context! { "userId" => "u1" }, || async {
//!     spanbus_tokio::spawn(async { Context::current().user().len() }).await.unwrap()
//! });
//! assert_eq!(users.await, 1);
//! # }
//! ```
//!
//! With `--cfg tokio_unstable`, `inherit_context` makes plain `tokio::spawn` do the same.

mod events;
mod flush;
#[cfg(tokio_unstable)]
mod hooks;
mod join_set;
mod spawn;

pub use crate::events::{Events, events};
pub use crate::flush::{flush, shutdown};
#[cfg(tokio_unstable)]
pub use crate::hooks::inherit_context;
pub use crate::join_set::JoinSet;
pub use crate::spawn::{spawn, spawn_blocking, spawn_local};
