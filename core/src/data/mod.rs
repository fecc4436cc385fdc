//! What events are made of.

pub(crate) mod error_info;
pub(crate) mod event;
pub(crate) mod fields;
pub(crate) mod id;
pub(crate) mod payload;
pub(crate) mod text;
pub(crate) mod to_value;
pub(crate) mod value;
mod wire;
