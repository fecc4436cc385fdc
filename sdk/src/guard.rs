//! The application's handle on what `init` started.

use std::fmt;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};

use spanbus::internal::sync::lock;
use spanbus::testing::Captured;
use spanbus::{OwnedEvent, Report, Subscription};

use crate::config::filter;
use crate::running::Running;
use crate::{ConfigError, Setting};

/// Keeps the backends running. Dropping it, in a panic too, waits for evaluations and flushes
/// every backend, within the shutdown timeout. So do `std::process::exit` and a signal.
///
/// Evaluations get up to half of that time. The backends then flush side by side, so one that hangs delays no
/// other. The earlier sampler and the earlier privacy and GenAI settings are put back. Only one guard can be alive
/// at a time.
#[must_use = "dropping the guard shuts the backends down: bind it to a name, as in `let _guard = …`"]
pub struct Guard {
    pub(crate) running: Running,
    pub(crate) memory: Memory,
    pub(crate) _policy: crate::policy::Installed,
    pub(crate) _at_exit: crate::policy::EarlierAtExit,
    pub(crate) _sole: Sole,
    #[cfg(feature = "otlp")]
    pub(crate) emitters: spanbus_otel::emit::Emitters,
}

impl Guard {
    /// What dropping does, with a report.
    pub fn shutdown(self) -> Report {
        self.running.close()
    }

    /// Replaces the [filter](spanbus::Filter) for all backends. Spans that are open stay in or out.
    ///
    /// # Errors
    /// If a pattern is invalid. Nothing has changed then.
    pub fn set_filter(&self, patterns: &str) -> Result<(), ConfigError> {
        let new = filter(Some(&Setting::in_code("filter", patterns)))?;
        let mut attached = lock(&self.running.attached);
        attached.filter = new;
        attached.apply_filters();
        Ok(())
    }

    /// Replaces the own filter of each backend of a type, such as `otlp`.
    ///
    /// # Errors
    /// If a pattern is invalid, or no such backend is running. Nothing has changed then.
    pub fn set_backend_filter(&self, backend_type: &str, patterns: &str) -> Result<(), ConfigError> {
        let setting = Setting::in_code(format!("{}.filter", backend_type.escape_debug()), patterns);
        let new = filter(Some(&setting))?;
        let mut attached = lock(&self.running.attached);
        let mut of_the_type = attached
            .subscribed
            .iter_mut()
            .filter(|one| one.kind.eq_ignore_ascii_case(backend_type))
            .peekable();
        if of_the_type.peek().is_none() {
            return Err(setting.error("no backend of this type is running"));
        }
        for one in of_the_type {
            one.own_filter = new.clone();
        }
        attached.apply_filters();
        Ok(())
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
