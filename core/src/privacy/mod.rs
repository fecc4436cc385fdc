//! The third layer: the one pass that masks credentials, withholds content and applies limits.
//!
//! It runs when a value is given, so a secret or a huge value is never copied and no subscriber
//! can get around it. [`serializer`] walks the value, and [`pass`] decides on each part by the
//! [`policy`]. [`scrub`] finds the secrets in any text, whatever its key, and [`quotes`] finds content that
//! an error repeats.

pub(crate) mod pass;
pub(crate) mod policy;
pub(crate) mod quotes;
pub(crate) mod scrub;
mod serializer;

/// Stands in for a credential.
pub(crate) const MASK: &str = "[masked]";
