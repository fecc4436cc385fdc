//! Tests that hear only their own events, and so run side by side.

mod headers;
mod layers;
mod paths;
