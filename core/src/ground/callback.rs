//! Calling other people's code: listeners, hooks, `Display` and `Serialize`.
//!
//! That code may panic, and may call back into spanbus. A panic is caught here. A call back
//! arrives through the public API, which has no argument to say where it came from, so the thread
//! remembers what it is [`Inside`]. This is the only such state in the crate.

use std::any::Any;
use std::cell::Cell;
use std::io::Write as _;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::counters::CALLBACK_PANICS;
use super::diagnostics::Diagnostic;
use super::installed::Installed;

pub(crate) type Hook = Arc<dyn Fn(&Diagnostic) + Send + Sync>;

pub(crate) static HOOK: Installed<Hook> = Installed::empty();

/// A kind of foreign code that a thread can be running. It can be inside several at once.
#[derive(Clone, Copy)]
pub(crate) enum Inside {
    /// A subscriber's `on_event`. A span that it closes is announced after it returns.
    Subscriber = 1,
    /// The diagnostics hook, which is not told of its own problems.
    DiagnosticsHook = 2,
    /// Any other code that must emit nothing.
    Isolated = 4,
    /// An adapter's `current`, which is not asked again if it wants the current context.
    Adapter = 8,
}

thread_local! {
    /// One bit for each kind. It has no destructor, so it works while other thread-locals drop.
    static INSIDE: Cell<u8> = const { Cell::new(0) };
}

impl Inside {
    /// Whether this thread is running code of this kind.
    #[inline]
    pub(crate) fn is_running(self) -> bool {
        INSIDE.get() & self as u8 != 0
    }

    /// Runs `f` as code of this kind.
    #[inline]
    pub(crate) fn run<R>(self, f: impl FnOnce() -> R) -> R {
        struct Restore(u8);

        impl Drop for Restore {
            #[inline]
            fn drop(&mut self) {
                INSIDE.set(self.0);
            }
        }

        let outer = Restore(INSIDE.get());
        INSIDE.set(outer.0 | self as u8);
        f()
    }
}

/// Whether what this thread does must emit nothing. Only an adapter may trace.
#[inline]
pub(crate) fn is_muted() -> bool {
    INSIDE.get() & !(Inside::Adapter as u8) != 0
}

/// Runs `f` so that it emits nothing. A panic is counted, blamed on `what`, and gives `None`.
///
/// This is how spanbus calls listeners and hooks, and how a sink should call its user's code.
#[inline]
pub fn isolate<R>(what: &'static str, f: impl FnOnce() -> R) -> Option<R> {
    Inside::Isolated.run(|| catch(what, f))
}

/// Like [`isolate`], for code that may emit.
#[inline]
pub(crate) fn catch<R>(what: &'static str, f: impl FnOnce() -> R) -> Option<R> {
    match catch_unwind(AssertUnwindSafe(f)) {
        Ok(result) => Some(result),
        Err(payload) => {
            report_panic(what, payload);
            None
        }
    }
}

/// The message is left out: it may hold anything, and the panic hook has had it already.
#[cold]
fn report_panic(what: &'static str, payload: Box<dyn Any + Send>) {
    let count = CALLBACK_PANICS.add();
    // The 1st, 10th, 100th …: a listener that always panics must not flood the log.
    if count == 10u64.pow(count.ilog10()) {
        tell_hook(&Diagnostic::warning("spanbus", format!("caught in {what} ({count} so far): panic")));
    }
    discard(payload);
}

/// A panic's payload can panic as it drops.
fn discard(payload: Box<dyn Any + Send>) {
    if let Err(again) = catch_unwind(AssertUnwindSafe(|| drop(payload))) {
        std::mem::forget(again);
    }
}

/// Calls the application's hook, or prints on standard error if there is none.
pub(crate) fn tell_hook(diagnostic: &Diagnostic) {
    if Inside::DiagnosticsHook.is_running() {
        return;
    }
    let tell = || {
        HOOK.with(|hook| match hook {
            Some(hook) => hook(diagnostic),
            // With standard error closed there is nowhere left to complain.
            None => drop(writeln!(std::io::stderr(), "[spanbus] {diagnostic}")),
        })
    };
    if let Err(payload) = Inside::DiagnosticsHook.run(|| catch_unwind(AssertUnwindSafe(tell))) {
        CALLBACK_PANICS.add();
        discard(payload);
    }
}
