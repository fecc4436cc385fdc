//! Whether all subscribers agree about a name, found without taking the list.
//!
//! Each thread keeps a copy of the subscriptions' filters. Unlike a copy of the list it keeps no subscriber
//! alive, so no other thread ever touches it.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use super::BUS;
use crate::bus::filter::Filter;
use crate::ground::text::Text;

/// What every subscriber on the global bus says to a name.
#[derive(Clone, Copy)]
pub(crate) struct Verdict {
    pub(crate) is_wanted: bool,
    /// The id of the newest of them.
    pub(crate) newest: u64,
}

struct Filters {
    /// Of the list that they were copied from.
    version: u64,
    newest: u64,
    filters: Vec<Arc<Filter>>,
    /// Whether some subscription has no filter.
    has_unfiltered: bool,
    /// Whether some subscriber has an `enabled` of its own, and must be asked.
    has_choosy: bool,
}

thread_local! {
    static FILTERS: RefCell<Filters> = const { RefCell::new(Filters::NONE) };
}

/// `None` if they differ, or if only asking each would tell.
#[inline(always)]
pub(crate) fn verdict(name: &Text) -> Option<Verdict> {
    match BUS.newest_if_unfiltered.load(Acquire) {
        0 => verdict_of_filters(name),
        newest => Some(Verdict { is_wanted: true, newest }),
    }
}

#[inline(never)]
fn verdict_of_filters(name: &Text) -> Option<Verdict> {
    let judge = |filters: &RefCell<Filters>| {
        let mut filters = filters.try_borrow_mut().ok()?;
        if filters.version != BUS.version.load(Acquire) {
            filters.renew();
        }
        filters.judge(name)
    };
    FILTERS.try_with(judge).ok()?
}

impl Filters {
    const NONE: Self =
        Self { version: 0, newest: 0, filters: Vec::new(), has_unfiltered: false, has_choosy: false };

    #[cold]
    fn renew(&mut self) {
        *self = Self { version: BUS.version.load(Acquire), ..Self::NONE };
        for entry in BUS.list().iter() {
            self.newest = entry.id;
            self.filters.extend(entry.names.clone());
            self.has_unfiltered |= entry.names.is_none();
            self.has_choosy |= entry.has_filter;
        }
    }

    #[inline(always)]
    fn judge(&self, name: &str) -> Option<Verdict> {
        let (first, others) = self.filters.split_first()?;
        let is_wanted = first.keeps(name);
        let may_differ = if is_wanted { self.has_choosy } else { self.has_unfiltered };
        if may_differ || others.iter().any(|filter| filter.keeps(name) != is_wanted) {
            return None;
        }
        Some(Verdict { is_wanted, newest: self.newest })
    }
}
