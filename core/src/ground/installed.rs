//! A place for one thing that the application may install, such as a clock or a sampler.
//!
//! Each layer keeps its own, and `configure` fills them. Most stay empty, so a flag lets the hot
//! path skip them with one plain load.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use arc_swap::ArcSwapOption;

pub(crate) struct Installed<T> {
    is_set: AtomicBool,
    value: ArcSwapOption<T>,
}

impl<T> Installed<T> {
    pub(crate) const fn empty() -> Self {
        Self { is_set: AtomicBool::new(false), value: ArcSwapOption::const_empty() }
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        self.is_set.load(Acquire)
    }

    /// Lends `f` the value. It stays the same throughout, even if another is installed meanwhile.
    #[inline]
    pub(crate) fn with<R>(&self, f: impl FnOnce(Option<&T>) -> R) -> R {
        let loaded = self.is_set().then(|| self.value.load());
        f(loaded.as_ref().and_then(|value| value.as_deref()))
    }

    /// Returns the earlier value, so that the caller decides where a user's `Drop` runs.
    pub(crate) fn replace(&self, value: T) -> Option<Arc<T>> {
        let earlier = self.value.swap(Some(Arc::new(value)));
        self.is_set.store(true, Release);
        earlier
    }
}
