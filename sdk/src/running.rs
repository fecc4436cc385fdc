//! What is on the bus while a guard lives, and shutting it down.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use spanbus::attach_filtered;
use spanbus::internal::sync::lock;
use spanbus::{Filter, Report, Subscriber, Subscription};
use spanbus_sink::Sink;

use crate::backends::Built;

pub(crate) struct Running {
    pub(crate) timeout: Duration,
    pub(crate) attached: Mutex<Attached>,
}

#[derive(Default)]
pub(crate) struct Attached {
    pub(crate) sinks: Vec<Arc<Sink>>,
    /// Those of the sinks, or in test mode of its memory.
    pub(crate) subscribed: Vec<Subscribed>,
    /// The one for all backends. Each one's own patterns come after it.
    pub(crate) filter: Filter,
    #[cfg(feature = "evals")]
    pub(crate) evaluations: Option<spanbus_evals::Evaluations>,
}

pub(crate) struct Subscribed {
    /// The type of its backend.
    pub(crate) kind: &'static str,
    pub(crate) own_filter: Filter,
    pub(crate) subscription: Subscription,
}

impl Attached {
    pub(crate) fn attach(&mut self, Built { kind, sink, own_filter }: Built) {
        let sink = Arc::new(sink);
        let subscription = attach_filtered(sink.clone(), self.filter.clone().then(&own_filter));
        self.sinks.push(sink);
        self.subscribed.push(Subscribed { kind, own_filter, subscription });
    }

    /// Puts the filters in force, after a change.
    pub(crate) fn apply_filters(&self) {
        for Subscribed { own_filter, subscription, .. } in &self.subscribed {
            subscription.set_filter(self.filter.clone().then(own_filter));
        }
    }
}

impl Running {
    /// A second call gives an empty report.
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
        for Subscribed { subscription, .. } in std::mem::take(&mut attached.subscribed) {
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
