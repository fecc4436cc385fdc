//! The registry under `shuttle`, which tries many orders of its threads.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use shuttle::scheduler::RandomScheduler;
pub(super) use shuttle::sync::{Mutex, atomic::AtomicBool, atomic::AtomicU64, atomic::AtomicUsize};
use shuttle::{Runner, thread};

use super::Registry;
use crate::bus::subscriber::listener;

#[test]
fn subscribing_unsubscribing_and_shutdown_agree_with_emitters_in_any_order() {
    Runner::new(RandomScheduler::new_from_seed(1, 5000), Default::default()).run(|| {
        let (registry, alive) = (Arc::new(Registry::new()), Arc::new(()));
        let visitor = |_| {
            let (registry, held) = (registry.clone(), alive.clone());
            thread::spawn(move || {
                let listener = listener(move |_: &crate::event::Event<'_>| drop(held.clone()));
                let (id, _) = registry.add(Box::new(listener), Default::default());
                let (is_silent, ids) = (
                    registry.is_silent.load(Relaxed),
                    registry.list().iter().map(|entry| entry.id).collect::<Vec<_>>(),
                );
                assert!(ids.is_sorted_by(|one, next| one < next));
                let removed = registry.remove(|known| known == id).len();
                assert!(
                    removed == 0 || (!is_silent && ids.contains(&id)),
                    "an emitter missed a subscriber that was there throughout"
                );
                removed
            })
        };
        let visitors = [0, 1, 2].map(visitor);
        let removed = registry.remove(|_| true).len()
            + visitors.into_iter().map(|visitor| visitor.join().unwrap()).sum::<usize>();
        assert_eq!((removed, registry.is_silent.load(Relaxed), Arc::strong_count(&alive)), (3, true, 1));
    });
}
