//! The emitters that come with this crate.

mod content_events;
mod evaluation;
pub(crate) mod langfuse;
mod metrics;
pub(crate) mod mlflow;
pub(crate) mod openinference;
pub(crate) mod span;

use super::EmitterSpec;

/// The first `count` of span, metrics and content events, and the evaluation emitters.
pub(super) fn baseline(count: usize) -> Vec<EmitterSpec> {
    [span::spec(), metrics::spec(), content_events::spec()]
        .into_iter()
        .take(count)
        .chain(evaluation::specs())
        .collect()
}
