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
pub(crate) struct Interest {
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
    has_custom_filter: bool,
}

thread_local! {
    static FILTERS: RefCell<Filters> = const { RefCell::new(Filters::NONE) };
}

/// `None` if they differ, or if only asking each would tell.
#[inline]
pub(crate) fn shared_interest(name: &Text) -> Option<Interest> {
    match BUS.newest_if_unfiltered.load(Acquire) {
        0 => interest_by_filters(name),
        newest => Some(Interest { is_wanted: true, newest }),
    }
}

fn interest_by_filters(name: &Text) -> Option<Interest> {
    let ask = |filters: &RefCell<Filters>| {
        let mut filters = filters.try_borrow_mut().ok()?;
        if filters.version != BUS.version.load(Acquire) {
            filters.renew();
        }
        filters.interest_in(name)
    };
    FILTERS.try_with(ask).ok()?
}

impl Filters {
    const NONE: Self =
        Self { version: 0, newest: 0, filters: Vec::new(), has_unfiltered: false, has_custom_filter: false };

    #[cold]
    fn renew(&mut self) {
        *self = Self { version: BUS.version.load(Acquire), ..Self::NONE };
        for entry in BUS.list().iter() {
            self.newest = entry.id;
            self.filters.extend(entry.filter.clone());
            self.has_unfiltered |= entry.filter.is_none();
            self.has_custom_filter |= entry.has_custom_filter;
        }
    }

    #[inline]
    fn interest_in(&self, name: &str) -> Option<Interest> {
        let (first, others) = self.filters.split_first()?;
        let is_wanted = first.keeps(name);
        let may_differ = if is_wanted { self.has_custom_filter } else { self.has_unfiltered };
        if may_differ || others.iter().any(|filter| filter.keeps(name) != is_wanted) {
            return None;
        }
        Some(Interest { is_wanted, newest: self.newest })
    }
}
