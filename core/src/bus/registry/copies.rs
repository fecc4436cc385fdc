//! Each thread's own copy of the list of subscribers, so that delivering an event touches nothing shared.
//!
//! A thread takes its copy out of its [`Slot`] while it delivers, and then puts it back. A copy must not
//! keep alive a subscriber that has left. So whoever removes one empties every slot, and a thread that
//! had its copy out meanwhile sees afterwards that the list has changed, and empties its own.

use std::ptr::{self, NonNull};
use std::sync::Mutex;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::time::Duration;

use super::{BUS, Entry, List};
use crate::ground::{lock, usually};

struct ListCopy {
    version: u64,
    list: List,
}

/// An atomic `Option<Box<ListCopy>>`, on cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Slot(AtomicPtr<ListCopy>);

impl Slot {
    #[inline(always)]
    #[allow(unsafe_code, reason = "`arc-swap` or a `Mutex` would be a sixth of a span's cost")]
    fn take(&self) -> Option<Box<ListCopy>> {
        let copy = NonNull::new(self.0.swap(ptr::null_mut(), SeqCst))?;
        // SAFETY: a slot is filled only from `Box::into_raw`, and the swap gave the pointer to this call alone.
        Some(unsafe { Box::from_raw(copy.as_ptr()) })
    }

    #[cold]
    fn empty(&self) {
        self.take();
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

/// The list as it is now. Give it [back](Self::put_back), or the next use will cost a lock.
pub(super) struct Taken {
    /// `None` on a thread that is ending.
    slot: Option<&'static Slot>,
    copy: Box<ListCopy>,
}

impl Taken {
    #[inline(always)]
    pub(super) fn take() -> Self {
        let slot = OWN.try_with(|lease| lease.0).ok();
        match slot.and_then(Slot::take) {
            Some(copy) if copy.version == BUS.version.load(SeqCst) => Self { slot, copy },
            stale => Self { slot, copy: renew(stale) },
        }
    }

    #[inline(always)]
    pub(super) fn entries(&self) -> &[Entry] {
        &self.copy.list
    }

    #[inline(always)]
    pub(super) fn put_back(self) {
        let (Some(slot), version) = (self.slot, self.copy.version) else { return };
        // Only its own thread fills a slot. It has if a subscriber used the list meanwhile.
        if usually(slot.0.load(Relaxed).is_null()) {
            slot.0.store(Box::into_raw(self.copy), Release);
        }
        if version != BUS.version.load(SeqCst) {
            slot.empty();
        }
    }
}

#[cold]
fn renew(_stale: Option<Box<ListCopy>>) -> Box<ListCopy> {
    let version = BUS.version.load(SeqCst);
    Box::new(ListCopy { version, list: BUS.list() })
}

/// Call this after removing subscribers, with a test of whether any copy still holds one.
pub(super) fn empty_all(is_still_held: impl Fn() -> bool) {
    let slots = lock(&SLOTS).all.clone();
    slots.iter().for_each(|slot| slot.empty());
    // A thread can put its copy back and see the old version, while that store is on its way here.
    if is_still_held() && cfg!(not(target_family = "wasm")) {
        std::thread::sleep(Duration::from_micros(100));
        slots.iter().for_each(|slot| slot.empty());
    }
}
