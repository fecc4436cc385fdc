//! A job [`queue`] that knows only the bus, and what a service puts around it: a [`histogram`] and a [`webhook`].
//!
//! ```sh
//! cargo run -p example-jobs -F serve --bin jobs-service -- 127.0.0.1:3000
//! curl -X POST -H 'x-tenant: acme' http://127.0.0.1:3000/mail
//! curl -X POST -H 'x-tenant: acme' http://127.0.0.1:3000/export
//! curl http://127.0.0.1:3000/debug/operations
//! curl http://127.0.0.1:3000/debug/durations
//! ```
//!
//! `jobs-incidents` makes things go wrong in several ways, to show what Sentry gets for each.

pub mod histogram;
pub mod queue;
pub mod webhook;

spanbus::library!("jobs", env!("CARGO_PKG_VERSION"));
