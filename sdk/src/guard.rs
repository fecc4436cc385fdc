use std::fmt;

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use spanbus::testing::Captured;
use spanbus::{OwnedEvent, Report, Subscriber, Subscription};
use spanbus_sink::Sink;

use crate::ConfigError;

/// Keeps the backends running. Dropping it, in a panic too, waits for evaluations and flushes
/// every backend, within the shutdown timeout.
#[must_use = "dropping the guard shuts the backends down: bind it to a name, as in `let _guard = …`"]
pub struct Guard {
    pub(crate) sinks: Vec<(Arc<Sink>, Subscription)>,
    pub(crate) memory: Option<Memory>,
    pub(crate) timeout: Duration,
    pub(crate) _policy: crate::policy::Installed,
    pub(crate) _sole: Sole,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: spanbus_otel::emit::Emitters,
    #[cfg(feature = "evals")]
    pub(crate) evaluations: Option<spanbus_evals::Evaluations>,
}

impl Guard {
    /// What dropping does, with a report.
    pub fn shutdown(mut self) -> Report {
        self.close()
    }

    /// In test mode, the events since the last call: those of the whole process, up to a million.
    /// Otherwise nothing.
    pub fn captured(&self) -> Captured {
        let take = |memory: &Memory| {
            std::mem::take(&mut *memory.events.lock().unwrap_or_else(PoisonError::into_inner))
        };
        self.memory.as_ref().map(take).unwrap_or_default().into()
    }

    /// The OTLP backends' emitters, to list and change while running.
    #[cfg(feature = "otlp")]
    pub fn emitters(&self) -> &spanbus_otel::emit::Emitters {
        &self.emitters
    }

    fn close(&mut self) -> Report {
        let (began, mut report) = (Instant::now(), Report::default());
        // Results have to reach the sinks, so evaluations get only half the time.
        #[cfg(feature = "evals")]
        let evaluated = self.evaluations.take().map(|evaluations| evaluations.shutdown(self.timeout / 2));
        let left = self.timeout.saturating_sub(began.elapsed());
        // All are started before any is waited for, so that a dead backend delays no other.
        self.sinks.iter().for_each(|(sink, _)| drop(sink.shutdown(left)));
        let began = Instant::now();
        let subscriptions = self
            .sinks
            .drain(..)
            .map(|(_, subscription)| subscription)
            .chain(self.memory.take().map(|memory| memory.subscription));
        for one in
            subscriptions.map(|subscription| subscription.shutdown(left.saturating_sub(began.elapsed())))
        {
            report.sinks.extend(one.sinks);
            report.incomplete |= one.incomplete;
            report.violations = one.violations;
        }
        #[cfg(feature = "evals")]
        report.sinks.extend(evaluated);

        report
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Guard").field(&self.sinks.iter().map(|(sink, _)| sink).collect::<Vec<_>>()).finish()
    }
}

/// Test mode's only backend.
pub(crate) struct Memory {
    events: Arc<Mutex<Vec<OwnedEvent>>>,
    subscription: Subscription,
}

impl Memory {
    const MAX_EVENTS: usize = 1_000_000;

    pub(crate) fn attach() -> Self {
        let events = Arc::<Mutex<Vec<OwnedEvent>>>::default();
        let kept = events.clone();
        let subscription = spanbus::subscribe(move |event| {
            let mut kept = kept.lock().unwrap_or_else(PoisonError::into_inner);
            if kept.len() < Self::MAX_EVENTS {
                kept.push(event.to_owned());
            }
        });
        Self { events, subscription }
    }
}

/// Proof of being the only guard: a second would send everything twice, and change the first one's
/// policy.
pub(crate) struct Sole(());

/// The thread that made the living guard, and whether that is in test mode.
static HOLDER: Mutex<Option<(ThreadId, bool)>> = Mutex::new(None);
static FREED: Condvar = Condvar::new();

impl Sole {
    /// Tests that run side by side take turns.
    pub(crate) fn claim(test_mode: bool) -> Result<Self, ConfigError> {
        let this = thread::current().id();
        let waits = |holder: &mut Option<(ThreadId, bool)>| {
            holder.is_some_and(|(thread, is_test)| test_mode && is_test && thread != this)
        };
        let mut holder = FREED
            .wait_while(HOLDER.lock().unwrap_or_else(PoisonError::into_inner), waits)
            .unwrap_or_else(PoisonError::into_inner);
        if holder.is_some() {
            return Err(ConfigError::new(
                "init",
                "called in code",
                "an earlier guard is still alive; drop it first",
            ));
        }
        *holder = Some((this, test_mode));
        Ok(Self(()))
    }
}

impl Drop for Sole {
    fn drop(&mut self) {
        *HOLDER.lock().unwrap_or_else(PoisonError::into_inner) = None;
        FREED.notify_all();
    }
}
