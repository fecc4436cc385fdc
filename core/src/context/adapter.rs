use std::any::TypeId;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

use super::Context;
use crate::bus::isolate::catch;
use crate::config::with_installed;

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

type Adapters = [(TypeId, Arc<dyn ContextAdapter>)];

fn with_adapters<R>(f: impl FnOnce(&Adapters) -> R) -> R {
    with_installed(|config| f(config.map_or(&[], |config| &config.adapters)))
}

#[inline(never)]
pub(super) fn ambient(held: &Context) -> Option<Context> {
    thread_local! {
        static ASKING: Cell<bool> = const { Cell::new(false) };
    }
    // An adapter that asks for the current context must not be asked in turn.
    if ASKING.replace(true) {
        return None;
    }
    let ask = |best: Option<Context>, (_, adapter): &(TypeId, Arc<dyn ContextAdapter>)| {
        catch("a context adapter", || adapter.current(best.as_ref().unwrap_or(held))).flatten().or(best)
    };
    let ambient = with_adapters(|adapters| adapters.iter().fold(None, ask));
    ASKING.set(false);
    ambient
}

/// Runs `f` exactly once, and gives back its value or panic, whatever the adapters do.
#[inline(never)]
pub(super) fn enter<R>(context: &mut Context, f: impl FnOnce() -> R) -> R {
    let (mut f, mut result) = (Some(f), None);
    let shown = context.clone();
    let mut run = || {
        if let Some(f) = f.take() {
            result = Some(catch_unwind(AssertUnwindSafe(|| context.hold(f))));
        }
    };
    with_adapters(|adapters| nest(adapters, &shown, &mut run));
    run();
    result.expect("`run` has run").unwrap_or_else(|panic| resume_unwind(panic))
}

fn nest(adapters: &Adapters, context: &Context, run: &mut dyn FnMut()) {
    match adapters.split_first() {
        Some(((_, adapter), rest)) => {
            catch("a context adapter", || adapter.enter(context, &mut || nest(rest, context, run)));
        }
        None => run(),
    }
}
