use std::any::TypeId;
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwapOption;

use crate::{Clock, ContextAdapter, Diagnostic, IdSource, Limits, Privacy, Sampler, lock};

static INSTALLED: ArcSwapOption<Config> = ArcSwapOption::const_empty();

/// Lets the hot path skip the installed configuration for a part that is at its default.
pub(crate) struct Switch(AtomicBool);

impl Switch {
    #[inline(always)]
    pub(crate) fn get(&self) -> bool {
        self.0.load(Relaxed)
    }
}

pub(crate) static CUSTOM_CLOCK: Switch = Switch(AtomicBool::new(false));
pub(crate) static CUSTOM_IDS: Switch = Switch(AtomicBool::new(false));
pub(crate) static CUSTOM_SAMPLER: Switch = Switch(AtomicBool::new(false));
pub(crate) static ADAPTED: Switch = Switch(AtomicBool::new(false));

type DiagnosticsHook = Arc<dyn Fn(&Diagnostic) + Send + Sync>;

/// Changes for [`configure`] to make. What is not set here stays as it is.
#[derive(Clone, Default)]
#[must_use = "pass it to `spanbus::configure`"]
pub struct Config {
    pub(crate) adapters: Vec<(TypeId, Arc<dyn ContextAdapter>)>,
    pub(crate) clock: Option<Arc<dyn Clock>>,
    pub(crate) ids: Option<Arc<dyn IdSource>>,
    pub(crate) sampler: Option<Sampler>,
    pub(crate) diagnostics: Option<DiagnosticsHook>,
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
        self.add_adapter((TypeId::of::<A>(), Arc::new(adapter)));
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

    fn add_adapter(&mut self, adapter: (TypeId, Arc<dyn ContextAdapter>)) {
        self.adapters.retain(|(known, _)| *known != adapter.0);
        self.adapters.push(adapter);
    }
}

/// Applies `changes` to the whole process. It is for applications, and may be called at any time.
pub fn configure(changes: Config) {
    static TURN: Mutex<()> = Mutex::new(());
    // Declared first, so that the user's old hooks drop after the lock is released.
    let old;
    let _turn = lock(&TURN);
    old = installed().unwrap_or_default();
    let mut new = Config {
        adapters: old.adapters.clone(),
        clock: changes.clock.or_else(|| old.clock.clone()),
        ids: changes.ids.or_else(|| old.ids.clone()),
        sampler: changes.sampler.or(old.sampler),
        diagnostics: changes.diagnostics.or_else(|| old.diagnostics.clone()),
        privacy: changes.privacy.clone().or_else(|| old.privacy.clone()),
        limits: None,
    };
    changes.adapters.into_iter().for_each(|adapter| new.add_adapter(adapter));
    changes.privacy.into_iter().for_each(Privacy::install);
    changes.limits.into_iter().for_each(Limits::install);
    let new = Arc::new(new);
    INSTALLED.store(Some(new.clone()));
    CUSTOM_CLOCK.0.store(new.clock.is_some(), Relaxed);
    CUSTOM_IDS.0.store(new.ids.is_some(), Relaxed);
    CUSTOM_SAMPLER.0.store(new.sampler.unwrap_or_default() != Sampler::ALWAYS, Relaxed);
    ADAPTED.0.store(!new.adapters.is_empty(), Relaxed);
}

pub(crate) fn installed() -> Option<Arc<Config>> {
    INSTALLED.load_full()
}

/// The installed configuration, without touching its shared reference count.
pub(crate) fn with_installed<R>(f: impl FnOnce(Option<&Config>) -> R) -> R {
    f(INSTALLED.load().as_deref())
}

#[inline]
pub(crate) fn sampler() -> Sampler {
    let custom = || with_installed(|config| config?.sampler);
    CUSTOM_SAMPLER.get().then(custom).flatten().unwrap_or_default()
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
