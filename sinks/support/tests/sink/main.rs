//! Sinks that are fed directly, so that these tests run side by side.

mod assembly;
mod delivery;
#[cfg(feature = "http")]
mod destination;
mod pace;
