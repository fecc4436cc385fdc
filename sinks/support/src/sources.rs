//! What a sink has worked out about each place in the code, such as its encoded form.

use rustc_hash::FxHashMap;
use spanbus::Source;
use spanbus::internal::span::source_identity;

/// A bridge makes a new source for each event, so there is no end to them.
const MAX_SOURCES: usize = 1024;

/// A `T` for each recent source.
pub struct PerSource<T>(
    /// The source is kept so that no other gets its addresses.
    FxHashMap<[usize; 2], (Source, T)>,
);

impl<T> PerSource<T> {
    /// The `T` for `source`, which is made if there is none.
    #[inline]
    pub fn get(&mut self, source: &Source, make: impl FnOnce() -> T) -> &T {
        if self.0.len() >= MAX_SOURCES {
            self.0.clear();
        }
        &self.0.entry(source_identity(source)).or_insert_with(|| (source.clone(), make())).1
    }
}

impl<T> Default for PerSource<T> {
    fn default() -> Self {
        Self(FxHashMap::default())
    }
}
