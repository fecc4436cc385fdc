//! Attribute keys and span names, kept once so that a span need not allocate them.
//!
//! OpenTelemetry takes a string without a copy only if it is `'static`, so these are never freed.
//! The limits hold that to 256 KiB for the process; other names are copied each time.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashSet;

const MAX_NAMES: usize = 2048;
const MAX_BYTES: usize = 128;

static KEPT: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());

#[derive(Default)]
struct Seen {
    names: FxHashSet<&'static str>,
    /// `KEPT` is full and `names` has all of it.
    complete: bool,
}

thread_local! {
    static SEEN: RefCell<Seen> = RefCell::default();
}

impl Seen {
    #[cold]
    fn keep(&mut self, name: &str) -> Option<&'static str> {
        let mut kept = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        if kept.len() == MAX_NAMES {
            self.names.extend(kept.iter());
            self.complete = true;
            return kept.get(name).copied();
        }
        let name = kept.get(name).copied().unwrap_or_else(|| Box::leak(name.into()));
        kept.insert(name);
        self.names.insert(name);
        Some(name)
    }
}

pub(crate) fn shared(name: &str) -> Cow<'static, str> {
    let find = |seen: &RefCell<Seen>| {
        let mut seen = seen.borrow_mut();
        seen.names.get(name).copied().or_else(|| if seen.complete { None } else { seen.keep(name) })
    };
    let kept = if name.len() <= MAX_BYTES { SEEN.try_with(find).ok().flatten() } else { None };
    kept.map_or_else(|| name.to_owned().into(), Cow::Borrowed)
}

/// `outer.inner`
pub(crate) fn dotted(outer: &str, inner: &str) -> Cow<'static, str> {
    shared(&[outer, ".", inner].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_past_the_limits_are_copied_and_stay_right() {
        assert!(matches!(shared(&"x".repeat(MAX_BYTES + 1)), Cow::Owned(_)));
        for name in (0..2 * MAX_NAMES).map(|number| number.to_string()) {
            assert_eq!(shared(&name), name);
        }
        assert_eq!(KEPT.lock().unwrap().len(), MAX_NAMES);
        assert!(matches!((shared("0"), shared("new")), (Cow::Borrowed("0"), Cow::Owned(_))));
    }
}
