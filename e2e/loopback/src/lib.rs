//! Scripted servers on loopback and generated events, for tests. It stands in for no real receiver.

mod faults;
pub mod generated;
#[cfg(feature = "grpc")]
mod grpc;
mod http1;
mod server;
pub mod spells;
mod waiting;

pub use crate::faults::{OnLimit, check_faults, feed};
pub use crate::http1::serve;
pub use crate::server::{Answer, Request, Server};
pub use crate::waiting::{Warnings, wait_until};
