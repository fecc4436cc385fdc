//! Finding the nearest span on the bus above a `tracing` span that the layer's filter left out.
//!
//! A filtered layer is shown only the spans that it takes. The registry under it has them all, and is
//! reached through the dispatcher that the layer is part of.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};

use spanbus::Context;
use spanbus::internal::sync::lock;
use tracing::dispatcher::WeakDispatch;
use tracing::{Dispatch, Id, Subscriber};
use tracing_subscriber::Registry;
use tracing_subscriber::registry::{LookupSpan, SpanRef};

use crate::TARGET;
use crate::bridged::{Mirrored, context_in};

/// One layer's dispatcher, once the layer has been told of it.
#[derive(Debug, Default)]
pub(crate) struct Ancestors {
    dispatch: OnceLock<WeakDispatch>,
    pub(crate) makes_carriers: AtomicBool,
}

/// The process has one adapter, but may have a layer in each of several subscribers.
static OF_EVERY_LAYER: Mutex<Vec<Weak<Ancestors>>> = Mutex::new(Vec::new());

impl Ancestors {
    /// Adds these to those of the other layers that are alive, and returns them all.
    pub(crate) fn with_the_others(self: &Arc<Self>) -> Vec<Weak<Self>> {
        let mut all = lock(&OF_EVERY_LAYER);
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(self));
        all.clone()
    }

    pub(crate) fn set(&self, dispatch: &Dispatch) {
        self.dispatch.get_or_init(|| dispatch.downgrade());
    }

    /// The context of this span, or else of its nearest ancestor that has one.
    pub(crate) fn nearest(&self, id: &Id) -> Option<Context> {
        self.with_registry(|registry| {
            let span = registry.span(id)?;
            nearest(&span).map(|(_, context)| context).or_else(|| nearest_mirrored(&span))
        })
    }

    /// If the thread's current span is not on the bus, the nearest ancestor that is.
    pub(crate) fn above_left_out_current(&self) -> Option<(Id, Context)> {
        self.with_registry(|registry| {
            let current = registry.span(registry.current_span().id()?)?;
            nearest(&current).filter(|(id, _)| *id != current.id())
        })
    }

    /// The context of the nearest operation that is mirrored at or above the thread's current span.
    pub(crate) fn mirrored_around_current(&self) -> Option<Context> {
        self.with_registry(|registry| nearest_mirrored(&registry.span(registry.current_span().id()?)?))
    }

    pub(crate) fn dispatch(&self) -> Option<Dispatch> {
        self.dispatch.get()?.upgrade()
    }

    /// The dispatcher, if its layer makes carriers and it is the one that this thread uses.
    pub(crate) fn dispatch_for_carriers(&self) -> Option<Dispatch> {
        // A framework takes the current span for its own, so it must not find a carrier there.
        let makes_carriers = self.makes_carriers.load(Relaxed) && !crate::frameworks::is_expected();
        let own = makes_carriers.then(|| self.dispatch())??;
        let registry_of = |dispatch: &Dispatch| dispatch.downcast_ref::<Registry>().map(std::ptr::from_ref);
        (tracing::dispatcher::get_default(registry_of) == registry_of(&own)).then_some(own)
    }

    fn with_registry<T>(&self, look: impl FnOnce(&Registry) -> Option<T>) -> Option<T> {
        look(self.dispatch()?.downcast_ref()?)
    }
}

/// The search ends at a span that mirrors an operation, since spanbus knows better what is above that.
fn nearest(span: &SpanRef<'_, Registry>) -> Option<(Id, Context)> {
    for span in span.scope() {
        if let Some(context) = context_in(&span.extensions()) {
            return Some((span.id(), context));
        }
        if span.metadata().target() == TARGET {
            break;
        }
    }
    None
}

/// The context of the nearest operation that is mirrored at or above `span`.
pub(crate) fn nearest_mirrored(span: &SpanRef<'_, Registry>) -> Option<Context> {
    span.scope().find_map(|span| Some(span.extensions().get::<Mirrored>()?.0.clone()))
}
