//! What the layer keeps in the extensions of a `tracing` span.

use spanbus_genai::Kind;

pub(crate) struct Bridged {
    pub(crate) span: spanbus::Span,
    /// Whether a destructor started it during a panic, which is then not this span's.
    pub(crate) began_in_a_panic: bool,
    /// That of its typed operation, if it is one.
    pub(crate) kind: Option<Kind>,
}
