//! What is on the bus while a guard lives. The guard shares it with the hooks for the process's end, and
//! whichever comes first shuts it down.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use spanbus::__private::lock;
use spanbus::{Report, Subscriber, Subscription};
use spanbus_sink::Sink;

pub(crate) struct Running {
    pub(crate) timeout: Duration,
    pub(crate) flush_on_signal: bool,
    pub(crate) attached: Mutex<Attached>,
}

#[derive(Default)]
pub(crate) struct Attached {
    pub(crate) sinks: Vec<Arc<Sink>>,
    /// Those of the sinks, or in test mode of its memory.
    pub(crate) subscriptions: Vec<Subscription>,
    #[cfg(feature = "evals")]
    pub(crate) evaluations: Option<spanbus_evals::Evaluations>,
}

impl Running {
    /// A second caller waits for the first, and gets an empty report.
    pub(crate) fn close(&self) -> Report {
        let mut attached = lock(&self.attached);
        let began = Instant::now();
        // Results have to reach the sinks, so evaluations get only half the time.
        #[cfg(feature = "evals")]
        let evaluated = attached.evaluations.take().map(|evaluations| evaluations.shutdown(self.timeout / 2));

        // All are started before any is waited for, so that a dead backend delays no other.
        let for_sinks = self.timeout.saturating_sub(began.elapsed());
        for sink in std::mem::take(&mut attached.sinks) {
            drop(sink.shutdown(for_sinks));
        }
        let began = Instant::now();
        let mut report = Report::default();
        for subscription in std::mem::take(&mut attached.subscriptions) {
            let one = subscription.shutdown(for_sinks.saturating_sub(began.elapsed()));
            report.sinks.extend(one.sinks);
            report.incomplete |= one.incomplete;
            report.violations = one.violations;
        }
        #[cfg(feature = "evals")]
        report.sinks.extend(evaluated);
        report
    }
}
