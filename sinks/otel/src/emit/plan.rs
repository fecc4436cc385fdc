//! The list of emitters that sinks share, and the order that their modes and hints give it.

use std::fmt;
use std::sync::{Arc, Mutex};

use super::{Category, EmitterSpec, Mode, builtin};
use crate::{ConfigError, Setting, lock};

/// The emitters in use, in order. Clones share the list, and sinks follow changes to it from their
/// next batch.
///
/// Give it to `OtelSink::emitters`. With the SDK, the list is `guard.emitters()`. If the sink was built with no metrics
/// emitter, one that is added later misses what head sampling leaves out.
#[derive(Clone)]
pub struct Emitters(Arc<Mutex<Arc<[EmitterSpec]>>>);

impl Emitters {
    /// The `span` baseline: the standard span, and the evaluation emitters.
    pub fn new() -> Self {
        Self::of(builtin::baseline(1))
    }

    pub(crate) fn of(specs: Vec<EmitterSpec>) -> Self {
        Self(Arc::new(Mutex::new(specs.into())))
    }

    /// Each emitter's category and name, in the order they run within their category.
    pub fn list(&self) -> Vec<(Category, String)> {
        self.specs().iter().map(|spec| (spec.category, spec.name.clone())).collect()
    }

    /// Adds an emitter by its mode and hints. One of the same name and category gives way to it.
    ///
    /// # Errors
    /// If the hints then form a cycle. Nothing changes.
    pub fn add(&self, spec: EmitterSpec) -> Result<(), ConfigError> {
        let origin = Setting::in_code(format!("emitter {}", spec.name), "");
        self.change(|specs| {
            insert(specs, vec![spec.clone()], spec.mode, spec.category);
            order(specs).map_err(|problem| origin.error(problem))
        })
    }

    /// Removes the emitters of this name, and says whether there was one.
    pub fn remove(&self, name: &str) -> bool {
        let removal = self.change(|specs| {
            let count_before = specs.len();
            specs.retain(|spec| !spec.is_named(name));
            if specs.len() < count_before { Ok(()) } else { Err(()) }
        });
        removal.is_ok()
    }

    fn change<E>(&self, change: impl FnOnce(&mut Vec<EmitterSpec>) -> Result<(), E>) -> Result<(), E> {
        // Declared first, so that the user's factories drop after the lock is released.
        let _old;
        let mut current = lock(&self.0);
        let mut specs = current.to_vec();
        change(&mut specs)?;
        _old = std::mem::replace(&mut *current, specs.into());
        Ok(())
    }

    pub(super) fn specs(&self) -> Arc<[EmitterSpec]> {
        lock(&self.0).clone()
    }
}

/// Puts `new`, all of `category`, among `specs`, keeping their order.
pub(super) fn insert(specs: &mut Vec<EmitterSpec>, new: Vec<EmitterSpec>, mode: Mode, category: Category) {
    if mode == Mode::ReplaceCategory {
        specs.retain(|known| known.category != category);
    }
    for (index, spec) in new.into_iter().enumerate() {
        let twin = specs.iter().position(|known| known.category == category && known.is_named(&spec.name));
        if let Some(place) = twin {
            drop(specs.remove(place));
        }
        let place = match mode {
            Mode::Prepend => Some(index.min(specs.len())),
            Mode::ReplaceSameName => twin,
            Mode::Append | Mode::ReplaceCategory => None,
        };
        specs.insert(place.unwrap_or(specs.len()), spec);
    }
}

/// Sorts by category and by the hints, and otherwise leaves the order alone.
pub(super) fn order(specs: &mut Vec<EmitterSpec>) -> Result<(), String> {
    let precedes = |first: &EmitterSpec, then: &EmitterSpec| {
        first.category == then.category
            && (first.before.iter().any(|name| then.is_named(name))
                || then.after.iter().any(|name| first.is_named(name)))
    };
    let mut left = std::mem::take(specs);
    left.sort_by_key(|spec| spec.category);
    while !left.is_empty() {
        let Some(free) = left.iter().position(|spec| !left.iter().any(|other| precedes(other, spec))) else {
            let names: Vec<_> = left.iter().map(|spec| spec.name.as_str()).collect();
            return Err(format!("the `before` and `after` hints form a cycle among {}", names.join(", ")));
        };
        specs.push(left.remove(free));
    }
    Ok(())
}

impl Default for Emitters {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Emitters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.list()).finish()
    }
}
