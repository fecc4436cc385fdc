//! Marks that a caller puts on a value, for the privacy pass to read.

use std::fmt;

use serde::{Serialize, Serializer};

use crate::privacy::pass;
use crate::value::marker;

/// What content is to any serializer but the privacy pass.
const PLACEHOLDER: &str = "[content]";

/// Marks a value as content, whatever its key: only its type and length are kept unless capture is
/// on. It also works as a field of a `Serialize` struct.
///
/// Any other serializer would lose the mark, so there it is `"[content]"`: in `json!`, for one.
#[derive(Clone, Copy)]
pub struct Content<T> {
    value: T,
    marker: &'static str,
}

/// Marks a label inside captured content, such as a message's role, that redaction hooks must
/// leave alone. It is still withheld with the rest when capture is off.
#[derive(Clone, Copy, Debug)]
pub struct Verbatim<T>(pub T);

impl<T: Serialize> Content<T> {
    /// Content that the application's [`Privacy`](crate::Privacy) policy decides on.
    pub fn new(value: T) -> Self {
        Self { value, marker: marker::CONTENT }
    }

    /// Decides for this value alone, over the policy. Credentials stay masked, and hooks still run.
    #[must_use]
    pub fn capture(self, capture: bool) -> Self {
        Self { marker: if capture { marker::SHOWN } else { marker::HIDDEN }, ..self }
    }
}

impl<T> fmt::Debug for Content<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Content").finish_non_exhaustive()
    }
}

impl<T: Serialize> Serialize for Content<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if pass::is_the_pass::<S>() {
            out.serialize_newtype_struct(self.marker, &self.value)
        } else if pass::wraps_the_pass::<S>() {
            // Serde's `flatten` and `tag` drop a newtype's name, and take only maps. The value of
            // an entry goes to the pass itself.
            out.collect_map([("content", Entry(self))])
        } else {
            out.serialize_str(PLACEHOLDER)
        }
    }
}

/// Content as the value of the map that stands in for it.
struct Entry<'a, T>(&'a Content<T>);

impl<T: Serialize> Serialize for Entry<'_, T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if pass::is_the_pass::<S>() { self.0.serialize(out) } else { out.serialize_str(PLACEHOLDER) }
    }
}

impl<T: Serialize> Serialize for Verbatim<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_newtype_struct(marker::VERBATIM, &self.0)
    }
}
