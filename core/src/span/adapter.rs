//! Hosts that keep a context of their own, and the list of adapters to them.

use std::any::TypeId;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::context::Context;
use crate::ground::callback::{Inside, catch};
use crate::ground::installed::Installed;

/// Joins spanbus's context with one that a host keeps: a runtime's task-local, JavaScript's
/// `AsyncLocalStorage`, or another tracer's active span. Install it with
/// [`Config::adapter`](crate::Config::adapter). A panic in either method is caught and counted.
pub trait ContextAdapter: Send + Sync + 'static {
    /// The context that the caller is in, if the host knows better than `held`: the one that
    /// spanbus and the adapters installed earlier have arrived at.
    fn current(&self, held: &Context) -> Option<Context>;

    /// Calls `run` once, with the host made to know that `context` is current. Called for every
    /// operation and every poll of one.
    fn enter(&self, context: &Context, run: &mut dyn FnMut()) {
        let _ = context;
        run();
    }
}

pub(super) static ADAPTERS: Installed<Adapters> = Installed::empty();

/// Adapters in the order they were added, at most one of each type.
#[derive(Clone, Default)]
pub(crate) struct Adapters(Vec<Typed>);

#[derive(Clone)]
struct Typed {
    type_id: TypeId,
    adapter: Arc<dyn ContextAdapter>,
}

impl Adapters {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn add<A: ContextAdapter>(&mut self, adapter: A) {
        self.push(Typed { type_id: TypeId::of::<A>(), adapter: Arc::new(adapter) });
    }

    /// Adds these to the ones in force, and returns the earlier list.
    pub(crate) fn install(self) -> Option<Arc<Self>> {
        let mut all = ADAPTERS.with(|installed| installed.cloned().unwrap_or_default());
        for typed in self.0 {
            all.push(typed);
        }
        ADAPTERS.replace(all)
    }

    fn push(&mut self, typed: Typed) {
        self.0.retain(|known| known.type_id != typed.type_id);
        self.0.push(typed);
    }
}

fn with_adapters<R>(f: impl FnOnce(&[Typed]) -> R) -> R {
    ADAPTERS.with(|installed| f(installed.map_or(&[], |adapters| &adapters.0)))
}

/// The context that the adapters arrive at, if any of them knows better than `held`.
#[inline]
pub(super) fn ambient(held: &Context) -> Option<Context> {
    if ADAPTERS.is_set() && !Inside::Adapter.is_running() { ask_each(held) } else { None }
}

fn ask_each(held: &Context) -> Option<Context> {
    with_adapters(|adapters| {
        let mut best = None;
        for Typed { adapter, .. } in adapters {
            let ask = || adapter.current(best.as_ref().unwrap_or(held));
            if let Some(Some(better)) = Inside::Adapter.run(|| catch("a context adapter", ask)) {
                best = Some(better);
            }
        }
        best
    })
}

/// Calls `work` exactly once, in `context`, and passes on its panic, whatever the adapters do.
pub(super) fn enter(context: &Context, work: &mut dyn FnMut()) {
    let mut outcome = None;
    let mut run_once = || {
        if outcome.is_none() {
            outcome = Some(catch_unwind(AssertUnwindSafe(|| context.hold(&mut *work))));
        }
    };
    with_adapters(|adapters| nest(adapters, context, &mut run_once));
    run_once();
    if let Some(Err(panic)) = outcome {
        resume_unwind(panic);
    }
}

fn nest(adapters: &[Typed], context: &Context, run: &mut dyn FnMut()) {
    match adapters.split_first() {
        Some((Typed { adapter, .. }, rest)) => {
            catch("a context adapter", || adapter.enter(context, &mut || nest(rest, context, run)));
        }
        None => run(),
    }
}
