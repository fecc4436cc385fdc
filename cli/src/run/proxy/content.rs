//! Has the run remember what a call says, since the child's own telemetry may quote it. A call need not be under the
//! run's span, and may still be open when the quote comes.

use spanbus::Context;
use spanbus::internal::received::remember_span;

/// The prompt is remembered as this is made, and the reply as it is dropped, which must be after the call has closed.
pub(super) struct CallContent {
    run: Context,
    call: Context,
}

impl CallContent {
    pub(super) fn new(run: &Context, call: &Context) -> Self {
        remember_span(run, call);
        Self { run: run.clone(), call: call.clone() }
    }
}

impl Drop for CallContent {
    fn drop(&mut self) {
        remember_span(&self.run, &self.call);
    }
}
