//! How long operations take, by name. It counts every one, whatever share of the traces is sampled.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use spanbus::Subscription;

/// The upper bound of each bucket, in milliseconds.
pub const BOUNDS: [u128; 5] = [1, 10, 100, 1000, u128::MAX];

/// For each name, the count in each bucket.
pub type Counts = BTreeMap<String, [u64; BOUNDS.len()]>;

/// Counts operations until it drops.
#[derive(Debug)]
pub struct Histogram {
    counts: Arc<Mutex<Counts>>,
    _listening: Subscription,
}

impl Histogram {
    /// Starts to count.
    pub fn listen() -> Self {
        let counts = Arc::<Mutex<Counts>>::default();
        let shared = counts.clone();
        let listening = spanbus::subscribe_ignoring_sampling(move |event| {
            if let Some(duration) = event.duration() {
                let bucket = BOUNDS.partition_point(|bound| *bound <= duration.as_millis());
                let mut counts = shared.lock().unwrap_or_else(PoisonError::into_inner);
                counts.entry(event.name().to_owned()).or_default()[bucket] += 1;
            }
        });
        Self { counts, _listening: listening }
    }

    /// The counts so far.
    pub fn counts(&self) -> Counts {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}
