//! A scripted HTTP server on loopback, for tests. It stands in for no real receiver.

mod faults;
mod server;

pub use crate::faults::{Fault, check_faults, feed};
pub use crate::server::{Answer, Request, Server, serve};
