//! The sixth layer: who listens.
//!
//! A [`Subscriber`](subscriber::Subscriber) joins the [`registry`] through a [`subscription`], and is
//! asked to [`flush`] and to [`report`]. This layer knows nothing of spans or contexts: the layer
//! above reads the list, and decides who gets which event.

pub(crate) mod filter;
pub(crate) mod flush;
pub(crate) mod flushes;
pub(crate) mod recordings;
pub(crate) mod registry;
pub(crate) mod report;
pub(crate) mod subscriber;
pub(crate) mod subscription;
pub(crate) mod violations;
