//! The public way to report a problem with telemetry itself.

use crate::bus::violations::VIOLATIONS;
use crate::ground::callback::tell_hook;
use crate::ground::diagnostics::Diagnostic;
use crate::span::current::with_held;

/// Hands `diagnostic` to the hook set with [`Config::diagnostics`](crate::Config::diagnostics).
/// The default hook prints it on standard error.
pub fn diagnose(diagnostic: Diagnostic) {
    if diagnostic.is_violation() {
        with_held(|context| match context.capture() {
            Some(capture) => capture.violations.add(&diagnostic),
            None => VIOLATIONS.add(&diagnostic),
        });
    }
    tell_hook(&diagnostic);
}
