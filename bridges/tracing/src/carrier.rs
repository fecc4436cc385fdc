//! Letting a dependency's `spawn(future.in_current_span())` take spanbus's context along.
//!
//! That takes only `tracing`'s current span. So while a context is entered, the current span is a *carrier*, which
//! stands for it. A carrier looks like the real span around it, if there is one, and passes on what is recorded.
//! Any other layer would see it as a span too, so carriers are made only where the bus's layer is alone.

use std::cell::Cell;

use spanbus::Context;
use tracing::span::EnteredSpan;
use tracing::{Id, Level, Metadata, Span};
use tracing_core::callsite::DefaultCallsite;
use tracing_core::metadata::Kind;
use tracing_subscriber::Registry;
use tracing_subscriber::registry::LookupSpan;

use crate::TARGET;

static CALLSITE: DefaultCallsite = DefaultCallsite::new(&UNDER_NO_SPAN);
static UNDER_NO_SPAN: Metadata<'static> = tracing_core::metadata! {
    name: "context", target: TARGET, level: Level::INFO, fields: &[], callsite: &CALLSITE, kind: Kind::SPAN,
};

/// Kept in a carrier's extensions: the real span that it looks like.
pub(crate) struct LooksLike(pub(crate) Option<Id>);

thread_local! {
    /// For the layer, while a carrier is being made.
    static BEING_MADE: Cell<Option<(Context, LooksLike)>> = const { Cell::new(None) };
}

/// What the span that is being made stands for, if it is a carrier.
pub(crate) fn being_made() -> Option<(Context, LooksLike)> {
    BEING_MADE.try_with(Cell::take).ok()?
}

/// Makes a carrier for `context` the current span.
pub(crate) fn enter(context: &Context, registry: &Registry) -> Option<EnteredSpan> {
    let current = Span::current();
    if current.is_none() && context.span_id().is_none() && context.user().is_empty() {
        return None;
    }
    // Its parent is never another carrier, or a task that spawns its successor would build a chain without end.
    let behind =
        |id: Id| registry.span(&id)?.extensions().get().map_or(Some(id), |LooksLike(real)| real.clone());
    let real = current.id().and_then(behind);
    BEING_MADE.try_with(|made| made.set(Some((context.clone(), LooksLike(real.clone()))))).ok()?;
    let looks = current.metadata().unwrap_or(&UNDER_NO_SPAN);
    let carrier = Span::child_of(real, looks, &looks.fields().value_set(&[]));
    being_made().is_none().then(|| carrier.entered())
}
