//! Each thread's own copy of the list of subscribers, so that delivering an event touches nothing shared.
//!
//! A thread takes its copy out of its [`Slot`] while it delivers, and then puts it back. A copy must not
//! keep alive a subscriber that has left. So whoever removes one changes the list's version and then empties
//! every slot, and a thread that puts its copy back then looks at the version. All four steps are `SeqCst`, so
//! one of the two sees what the other did, and drops the copy.

use std::ptr::{self, NonNull};
use std::sync::Mutex;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::SeqCst;

use super::{BUS, Entry, List};
use crate::ground::lock;

struct ListCopy {
    version: u64,
    list: List,
}

/// An atomic `Option<Box<ListCopy>>`, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Slot(AtomicPtr<ListCopy>);

impl Slot {
    #[inline]
    #[allow(unsafe_code, reason = "`arc-swap` or a `Mutex` would be a sixth of a span's cost")]
    fn replace(&self, copy: Option<Box<ListCopy>>) -> Option<Box<ListCopy>> {
        let earlier = self.0.swap(copy.map_or(ptr::null_mut(), Box::into_raw), SeqCst);
        // SAFETY: a slot is filled only from `Box::into_raw`, and the swap gave the pointer to this call alone.
        NonNull::new(earlier).map(|earlier| unsafe { Box::from_raw(earlier.as_ptr()) })
    }
}

/// Slots are never freed. That of a thread that has ended goes to the next new one.
struct Slots {
    all: Vec<&'static Slot>,
    unused: Vec<&'static Slot>,
}

static SLOTS: Mutex<Slots> = Mutex::new(Slots { all: Vec::new(), unused: Vec::new() });

struct Lease(&'static Slot);

thread_local! {
    static OWN: Lease = Lease::new();
}

impl Lease {
    fn new() -> Self {
        let mut slots = lock(&SLOTS);
        Self(slots.unused.pop().unwrap_or_else(|| {
            let slot = Box::leak(Box::default());
            slots.all.push(slot);
            slot
        }))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        lock(&SLOTS).unused.push(self.0);
    }
}

/// Lends `f` the list as it is now.
#[inline(always)] // As for `audience::deliver`.
pub(super) fn with_list(f: impl FnOnce(&[Entry])) {
    // A thread that is ending has no slot.
    let slot = OWN.try_with(|lease| lease.0).ok();
    let copy = match slot.and_then(|slot| slot.replace(None)) {
        Some(copy) if copy.version == BUS.version.load(SeqCst) => copy,
        _ => new_copy(),
    };
    f(&copy.list);
    let Some(slot) = slot else { return };
    let version = copy.version;
    slot.replace(Some(copy));
    if version != BUS.version.load(SeqCst) {
        slot.replace(None);
    }
}

#[cold]
fn new_copy() -> Box<ListCopy> {
    let version = BUS.version.load(SeqCst);
    Box::new(ListCopy { version, list: BUS.list() })
}

/// Call this after removing subscribers.
pub(super) fn empty_all() {
    let slots = lock(&SLOTS).all.clone();
    for slot in slots {
        slot.replace(None);
    }
}
