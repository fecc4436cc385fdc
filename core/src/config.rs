//! What an application can change for the whole process. Each part lives in the layer that uses
//! it; this module only collects the changes and installs them.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex};

use crate::ground::callback::{HOOK, Hook};
use crate::ground::clock::{CLOCK, Clock};
use crate::ground::diagnostics::Diagnostic;
use crate::ground::limits::Limits;
use crate::ground::lock;
use crate::ground::random::{ID_SOURCE, IdSource};
use crate::privacy::policy::Privacy;
use crate::span::adapter::{Adapters, ContextAdapter};
use crate::span::sampler::Sampler;

/// Changes for [`configure`] to make. What is not set here stays as it is.
#[derive(Clone, Default)]
#[must_use = "pass it to `spanbus::configure`"]
pub struct Config {
    adapters: Adapters,
    clock: Option<Arc<dyn Clock>>,
    ids: Option<Arc<dyn IdSource>>,
    sampler: Option<Sampler>,
    diagnostics: Option<Hook>,
    privacy: Option<Privacy>,
    limits: Option<Limits>,
}

impl Config {
    /// No changes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a context adapter, in the place of an earlier one of the same type.
    pub fn adapter<A: ContextAdapter>(mut self, adapter: A) -> Self {
        self.adapters.add(adapter);
        self
    }

    /// Replaces the clock.
    pub fn clock(self, clock: impl Clock) -> Self {
        Self { clock: Some(Arc::new(clock)), ..self }
    }

    /// Replaces the source of ids.
    pub fn id_source(self, ids: impl IdSource) -> Self {
        Self { ids: Some(Arc::new(ids)), ..self }
    }

    /// Replaces the sampler.
    pub fn sampler(self, sampler: Sampler) -> Self {
        Self { sampler: Some(sampler), ..self }
    }

    /// Replaces the privacy policy.
    pub fn privacy(self, privacy: Privacy) -> Self {
        Self { privacy: Some(privacy), ..self }
    }

    /// Replaces the limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits: Some(limits), ..self }
    }

    /// Replaces the hook that hears of telemetry's own problems.
    pub fn diagnostics(self, hook: impl Fn(&Diagnostic) + Send + Sync + 'static) -> Self {
        Self { diagnostics: Some(Arc::new(hook)), ..self }
    }
}

/// Applies `changes` to the whole process. It is for applications, and may be called at any time.
pub fn configure(changes: Config) {
    static TURN: Mutex<()> = Mutex::new(());
    // Declared first, so that the user's earlier hooks drop after the lock is released.
    let mut replaced: Vec<Box<dyn Any>> = Vec::new();
    let _turn = lock(&TURN);
    if !changes.adapters.is_empty() {
        replaced.push(Box::new(changes.adapters.install()));
    }
    if let Some(clock) = changes.clock {
        replaced.push(Box::new(CLOCK.replace(clock)));
    }
    if let Some(ids) = changes.ids {
        replaced.push(Box::new(ID_SOURCE.replace(ids)));
    }
    if let Some(hook) = changes.diagnostics {
        replaced.push(Box::new(HOOK.replace(hook)));
    }
    if let Some(privacy) = changes.privacy {
        replaced.push(Box::new(privacy.install()));
    }
    if let Some(sampler) = changes.sampler {
        sampler.install();
    }
    if let Some(limits) = changes.limits {
        limits.install();
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Config")
            .field("sampler", &self.sampler)
            .field("privacy", &self.privacy)
            .field("limits", &self.limits)
            .finish_non_exhaustive()
    }
}
