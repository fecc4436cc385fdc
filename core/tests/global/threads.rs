//! Guarantee 4 where threads begin and end.

use std::cell::OnceCell;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use spanbus::*;

use crate::{Log, turn};

#[test]
fn tracing_from_a_thread_locals_destructor_is_safe() {
    struct Late;
    impl Drop for Late {
        fn drop(&mut self) {
            Operation::new("outer")
                .payload(payload! { "n" => 1 })
                .run(|| Operation::new("inner").run(|| emit("e", payload! {})));
        }
    }
    thread_local! {
        static BEFORE: OnceCell<Late> = const { OnceCell::new() };
        static AFTER: OnceCell<Late> = const { OnceCell::new() };
    }
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let work = || {
        // Whichever way round destructors run, one of these comes after spanbus's own.
        BEFORE.with(|late| late.set(Late).is_ok());
        Operation::new("warm").payload(payload! { "n" => 0 }).run(|| ());
        AFTER.with(|late| late.set(Late).is_ok());
    };
    std::thread::spawn(work).join().unwrap();
    assert_eq!(log.take().tree(), format!("warm n=0\n{}", "outer n=1\n  inner\n    · e\n".repeat(2)));
}

#[test]
fn subscribers_that_come_and_go_take_nothing_from_one_that_stays() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                drop(Log::attach(&["child"]));
            }
        });
        let work =
            || (0..5000).for_each(|_| Operation::new("root").run(|| Operation::new("child").run(|| ())));
        [scope.spawn(work), scope.spawn(work)].into_iter().for_each(|thread| thread.join().unwrap());
        done.store(true, Relaxed);
    });
    assert_eq!(log.take().tree(), "root\n  child\n".repeat(10_000));
}
