//! A clock and ids of the application's own. They cannot be taken back, so these tests are apart.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use spanbus::*;
#[cfg(target_family = "wasm")]
use wasm_bindgen_test::wasm_bindgen_test as test;

static TURN: Mutex<()> = Mutex::new(());

/// The monotonic clock stands still, and the wall clock goes back a second at each reading.
struct Frozen(AtomicU64);

impl Clock for Frozen {
    fn wall(&self) -> Duration {
        Duration::from_secs(self.0.fetch_sub(1, Relaxed))
    }

    fn monotonic(&self) -> Duration {
        Duration::from_secs(5)
    }
}

struct Counting(AtomicU64);

impl IdSource for Counting {
    fn next_u64(&self) -> u64 {
        self.0.fetch_add(1, Relaxed)
    }
}

#[test]
fn with_a_frozen_clock_spans_close_in_order_and_the_wall_is_read_once() {
    let _turn = TURN.lock();
    configure(Config::new().clock(Frozen(1_800_000_000.into())).id_source(Counting(0.into())));
    let (_, captured) = testing::capture(|| {
        Operation::new("root").run(|| ["b", "a"].map(|name| Operation::new(name).run(|| ())))
    });
    assert_eq!(captured.tree(), "root\n  b\n  a\n");
    assert!(captured.events().iter().all(|event| event.timestamp().as_secs() == 1_800_000_000));
    assert!(
        captured.spans().all(|span| span.duration() == Some(Duration::ZERO) && span.trace_id().get() == 1)
    );
    assert_eq!(captured.span("a").span_id(), SpanId::new(4));
}

#[test]
fn children_follow_the_wall_clock_after_a_sleep_and_never_precede_their_parent() {
    const BEGAN: u64 = 1_800_000_000;
    const SLEEP: u64 = 8 * 3600;
    static WALL: AtomicU64 = AtomicU64::new(BEGAN);
    /// As on a laptop, the monotonic clock does not count a sleep.
    struct Laptop;
    impl Clock for Laptop {
        fn wall(&self) -> Duration {
            Duration::from_secs(WALL.load(Relaxed))
        }

        fn monotonic(&self) -> Duration {
            Duration::from_secs(5)
        }
    }

    let _turn = TURN.lock();
    configure(Config::new().clock(Laptop));
    let (_, captured) = testing::capture(|| {
        Operation::new("root").run(|| {
            WALL.store(BEGAN + SLEEP, Relaxed);
            emit("point", payload! {});
            Operation::new("awake").run(|| {
                WALL.store(BEGAN - 60, Relaxed);
                Operation::new("set back").run(|| ());
            });
        });
    });
    let since_start = |event: &OwnedEvent| event.timestamp().as_secs() - BEGAN;
    assert_eq!(captured.events()[..4].iter().map(since_start).collect::<Vec<_>>(), [0, SLEEP, SLEEP, SLEEP]);
}
