//! Choosing evaluators, and running them.

mod plan;
mod running;
