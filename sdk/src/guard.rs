//! The application's handle on what `init` started.

use std::fmt;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use spanbus::__private::lock;
use spanbus::testing::Captured;
use spanbus::{OwnedEvent, Report, Subscription};

use crate::ConfigError;
use crate::running::Running;

/// Keeps the backends running. Dropping it, in a panic too, waits for evaluations and flushes
/// every backend, within the shutdown timeout. So does `std::process::exit`.
#[must_use = "dropping the guard shuts the backends down: bind it to a name, as in `let _guard = …`"]
pub struct Guard {
    pub(crate) running: Arc<Running>,
    pub(crate) memory: Memory,
    pub(crate) _policy: crate::policy::Installed,
    pub(crate) _sole: Sole,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: spanbus_otel::emit::Emitters,
}

impl Guard {
    /// What dropping does, with a report.
    pub fn shutdown(self) -> Report {
        self.running.close()
    }

    /// In test mode, the events since the last call: those of the whole process, up to a million.
    /// Otherwise nothing.
    pub fn captured(&self) -> Captured {
        std::mem::take(&mut *lock(&self.memory.0)).into()
    }

    /// The OTLP backends' emitters, to list and change while running.
    #[cfg(feature = "otlp")]
    pub fn emitters(&self) -> &spanbus_otel::emit::Emitters {
        &self.emitters
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.running.close();
    }
}

impl fmt::Debug for Guard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sinks = self.running.attached.try_lock().map(|attached| attached.sinks.clone());
        f.debug_tuple("Guard").field(&sinks.unwrap_or_default()).finish()
    }
}

/// Test mode's only backend.
#[derive(Default)]
pub(crate) struct Memory(Arc<Mutex<Vec<OwnedEvent>>>);

impl Memory {
    const MAX_EVENTS: usize = 1_000_000;

    pub(crate) fn attach(&self) -> Subscription {
        let events = self.0.clone();
        spanbus::subscribe(move |event| {
            let mut events = lock(&events);
            if events.len() < Self::MAX_EVENTS {
                events.push(event.to_owned());
            }
        })
    }
}

/// Proof of being the only guard: a second would send everything twice, and change the first one's
/// policy.
pub(crate) struct Sole(());

/// Who made the living guard.
struct Holder {
    thread: ThreadId,
    is_in_test_mode: bool,
}

static HOLDER: Mutex<Option<Holder>> = Mutex::new(None);
static FREED: Condvar = Condvar::new();

impl Sole {
    /// Tests that run side by side take turns.
    pub(crate) fn claim(is_in_test_mode: bool) -> Result<Self, ConfigError> {
        let thread = thread::current().id();
        let must_wait = |holder: &mut Option<Holder>| {
            holder
                .as_ref()
                .is_some_and(|other| is_in_test_mode && other.is_in_test_mode && other.thread != thread)
        };
        let mut holder = FREED.wait_while(lock(&HOLDER), must_wait).unwrap_or_else(PoisonError::into_inner);
        if holder.is_some() {
            return Err(ConfigError::new(
                "init",
                "called in code",
                "an earlier guard is still alive; drop it first",
            ));
        }
        *holder = Some(Holder { thread, is_in_test_mode });
        Ok(Self(()))
    }
}

impl Drop for Sole {
    fn drop(&mut self) {
        *lock(&HOLDER) = None;
        FREED.notify_all();
    }
}
