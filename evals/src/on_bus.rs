//! The schedule as a subscriber, so that the bus's flush, shutdown and reports reach it.

use std::sync::Arc;
use std::time::Duration;

use spanbus::{Event, Flush, SinkReport, Subscriber};
use spanbus_sink::internal::stage::flush_by;

use crate::schedule::Schedule;

/// Takes no events, but has the bus's shutdown wait for evaluations, and its reports count them.
pub(crate) struct OnBus(pub(crate) Arc<Schedule>);

impl Subscriber for OnBus {
    fn on_event(&self, _: &Event<'_>) {}

    fn enabled(&self, _: &str) -> bool {
        false
    }

    fn drain(&self, timeout: Duration) -> Flush {
        let schedule = self.0.clone();
        flush_by(timeout, move |time| schedule.wait(time).then_some(true))
    }

    fn shutdown(&self, _: Duration) -> Flush {
        self.0.stop();
        Flush::done()
    }

    fn report(&self) -> Option<SinkReport> {
        Some(self.0.report())
    }
}
