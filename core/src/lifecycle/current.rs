//! Adding to a span from inside it.

use std::time::Duration;

use super::dispatch;
use super::node::Late;
use crate::clock;
use crate::context::current::{is_muted, with_current};
use crate::privacy::limits::MAX_NAME;
use crate::{Context, ErrorInfo, Payload, Text, has_subscribers, lock};

/// Adds fields to the current span's closing event. The last write of a key wins. Outside a span
/// it does nothing.
#[inline]
pub fn record(payload: impl Into<Payload>) {
    if has_subscribers() {
        let payload = payload.into();
        with_current(|context| context.record(payload));
    }
}

/// Makes the current span close with `error`, unless its work fails by itself.
pub fn record_error(error: ErrorInfo) {
    with_current(|context| context.record_error(error));
}

/// Emits a point event, in the current span if there is one.
#[inline]
pub fn emit(name: impl Into<Text>, payload: impl Into<Payload>) {
    if has_subscribers() {
        let (name, payload) = (name.into(), payload.into());
        with_current(|context| context.emit(name, payload));
    }
}

impl Context {
    /// [`record`], on this context's span.
    pub fn record(&self, payload: impl Into<Payload>) {
        if self.is_recording() {
            let payload = payload.into();
            self.with_late(|late| late.recorded.merge(payload));
        }
    }

    /// [`record_error`], on this context's span.
    pub fn record_error(&self, error: ErrorInfo) {
        if self.is_recording() {
            self.with_late(|late| late.error = Some(error));
        }
    }

    /// [`emit`], in this context. Its span may have closed.
    pub fn emit(&self, name: impl Into<Text>, payload: impl Into<Payload>) {
        if has_subscribers() && dispatch::may_emit(self) {
            let (name, payload) = (name.into(), payload.into());
            let name = if name.len() > MAX_NAME { Text::cut(&name, MAX_NAME) } else { name };
            dispatch::point_event(self, &name, payload.fields());
        }
    }

    /// Whether this context has a span of this process that makes events. Test it before costly
    /// work that only telemetry needs.
    #[inline]
    pub fn is_recording(&self) -> bool {
        self.node.as_ref().is_some_and(|node| node.is_live()) && !self.is_untraced() && !is_muted()
    }

    /// How long ago this context's span started, by the bus's clock, if it is recording.
    pub fn elapsed(&self) -> Option<Duration> {
        let node = self.node.as_ref()?;
        let started = node.started().filter(|_| node.is_live())?;
        Some(Duration::from_micros(node.time(clock::monotonic(), started) - started))
    }

    fn with_late(&self, change: impl FnOnce(&mut Late)) {
        if let Some(node) = &self.node {
            change(&mut lock(&node.late));
        }
    }
}
