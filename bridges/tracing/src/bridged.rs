//! What is kept in the extensions of a `tracing` span.

use spanbus::{Context, Operation};
use spanbus_genai::Kind;
use tracing_subscriber::registry::Extensions;

use crate::typed::Said;

/// A span on the bus.
pub(crate) struct Bridged {
    pub(crate) span: spanbus::Span,
    /// Whether a destructor started it during a panic, which is then not this span's.
    pub(crate) began_in_a_panic: bool,
    /// That of its typed operation, if it is one.
    pub(crate) kind: Option<Kind>,
}

/// A span that is described, and not yet on the bus.
pub(crate) struct Described {
    pub(crate) operation: Operation,
    pub(crate) parent: Context,
    pub(crate) said: Vec<Said>,
    pub(crate) kind: Option<Kind>,
}

/// A span that only stands for a context: a [`carrier`](crate::carrier), or an `#[instrument]` on a function that is
/// an operation already.
pub(crate) struct StandsFor(pub(crate) Context);

/// The context of the operation that a [`mirror`](crate::mirror) shows.
pub(crate) struct Mirrored(pub(crate) Context);

/// The context inside a span that the layer has taken.
pub(crate) fn context_in(extensions: &Extensions<'_>) -> Option<Context> {
    let own = extensions.get::<Bridged>().map(|bridged| bridged.span.context());
    own.or_else(|| Some(&extensions.get::<StandsFor>()?.0)).cloned()
}
