use std::cell::Cell;
use std::fmt::{self, Write as _};
use std::io::Write as _;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::isolate::discard;
use crate::context::current::{mute, with_held};
use crate::{Text, config, lock};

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

/// The violations that the next report will list.
#[derive(Default)]
pub(crate) struct Violations(Mutex<Vec<Diagnostic>>);

pub(crate) static VIOLATIONS: Violations = Violations(Mutex::new(Vec::new()));

impl Violations {
    const KEPT: usize = 100;

    fn add(&self, violation: &Diagnostic) {
        let mut kept = lock(&self.0);
        if kept.len() < Self::KEPT && !kept.contains(violation) {
            kept.push(violation.clone());
        }
    }

    pub(crate) fn list(&self) -> Vec<Diagnostic> {
        lock(&self.0).clone()
    }

    pub(crate) fn take(&self) -> Vec<Diagnostic> {
        std::mem::take(&mut lock(&self.0))
    }
}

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
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        [self.source(), ": ", self.message()].concat().chars().try_for_each(|letter| {
            if letter.is_control() { write!(f, "{}", letter.escape_default()) } else { f.write_char(letter) }
        })
    }
}

/// Hands `diagnostic` to the hook set with [`Config::diagnostics`](crate::Config::diagnostics).
/// The default hook prints it on standard error.
pub fn diagnose(diagnostic: Diagnostic) {
    thread_local! {
        static IN_HOOK: Cell<bool> = const { Cell::new(false) };
    }
    if diagnostic.violation {
        let capture = with_held(|context| context.capture().cloned());
        capture.as_ref().map_or(&VIOLATIONS, |capture| &capture.violations).add(&diagnostic);
    }
    if IN_HOOK.replace(true) {
        return;
    }
    let hook = config::installed().and_then(|config| config.diagnostics.clone());
    let report = || match hook {
        Some(hook) => hook(&diagnostic),
        // With standard error closed there is nowhere left to complain.
        None => drop(writeln!(std::io::stderr(), "[spanbus] {diagnostic}")),
    };
    if let Err(payload) = mute(|| catch_unwind(AssertUnwindSafe(report))) {
        CALLBACK_PANICS.add();
        discard(payload);
    }
    IN_HOOK.set(false);
}
