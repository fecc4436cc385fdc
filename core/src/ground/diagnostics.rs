//! Telemetry's own problems: counters for the frequent ones, and a hook for those worth a message.

use std::fmt::{self, Write as _};
use std::io::Write as _;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::callback::{Inside, discard};
use super::installed::Installed;
use super::text::Text;

pub(crate) type Hook = Arc<dyn Fn(&Diagnostic) + Send + Sync>;

pub(crate) static HOOK: Installed<Hook> = Installed::empty();

pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self) -> u64 {
        self.0.fetch_add(1, Relaxed) + 1
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

pub(crate) static CALLBACK_PANICS: Counter = Counter(AtomicU64::new(0));
pub(crate) static VALUES_CUT: Counter = Counter(AtomicU64::new(0));
pub(crate) static EVENTS_OVER_LIMIT: Counter = Counter(AtomicU64::new(0));

/// A problem with telemetry itself. It goes to the diagnostics hook, never onto the bus.
///
/// It displays on one line, with control characters escaped.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    source: Text,
    message: String,
    violation: bool,
}

impl Diagnostic {
    /// Something that the operator should know of.
    pub fn warning(source: impl Into<Text>, message: impl Into<String>) -> Self {
        Self { source: source.into(), message: message.into(), violation: false }
    }

    /// A warning that also fails the test capture it happens in, or else the shutdown report.
    pub fn violation(source: impl Into<Text>, message: impl Into<String>) -> Self {
        Self { violation: true, ..Self::warning(source, message) }
    }

    /// Who reports it: `spanbus`, or the name of a sink or layer.
    pub fn source(&self) -> &str {
        &self.source
    }

    /// What happened.
    pub fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn is_violation(&self) -> bool {
        self.violation
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for letter in [self.source(), ": ", self.message()].concat().chars() {
            if letter.is_control() {
                write!(f, "{}", letter.escape_default())?;
            } else {
                f.write_char(letter)?;
            }
        }
        Ok(())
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
