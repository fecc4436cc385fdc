//! Guarantee 4 where threads begin and end.

use std::cell::OnceCell;
use std::sync::Arc;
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

#[test]
fn a_subscriptions_drop_returns_only_after_the_calls_that_have_begun() {
    use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

    let _turn = turn();
    let (is_running, has_finished) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
    let subscription = subscribe({
        let (is_running, has_finished) = (is_running.clone(), has_finished.clone());
        move |_| {
            is_running.store(true, SeqCst);
            while has_subscribers() {
                std::thread::yield_now();
            }
            // Time for a drop that does not wait to return.
            std::thread::sleep(std::time::Duration::from_millis(20));
            has_finished.store(true, SeqCst);
        }
    });
    let emitter = std::thread::spawn(|| emit("point", payload! {}));
    while !is_running.load(SeqCst) {
        std::thread::yield_now();
    }
    drop(subscription);
    assert!(has_finished.load(SeqCst));
    emitter.join().unwrap();
}

#[test]
fn a_listener_that_an_earlier_one_unsubscribes_does_not_get_the_event_in_hand() {
    let _turn = turn();
    let later = Arc::new(std::sync::Mutex::new(None));
    let to_drop = later.clone();
    let _earlier = subscribe(move |_| drop(to_drop.lock().unwrap().take()));
    let (log, subscription) = crate::Log::attach(&[]);
    *later.lock().unwrap() = Some(subscription);
    emit("point", payload! {});
    assert_eq!(log.take().tree(), "");
}
