//! Subscribing, filtering, and guarantees 1 and 4 for listeners.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use spanbus::*;

use crate::{Log, test, turn};

#[test]
fn payload_is_not_evaluated_while_no_one_listens() {
    let _turn = turn();
    let mut evaluated = 0;
    let mut work = || emit("e", payload! { "n" => { evaluated += 1; evaluated } });
    work();
    let subscription = subscribe(|_| ());
    work();
    drop(subscription);
    work();
    assert_eq!((evaluated, has_subscribers()), (1, false));
}

#[test]
fn unsubscribing_drops_the_listener_and_detaching_keeps_it_until_shutdown() {
    let _turn = turn();
    let held = Arc::new(());
    let listen = |held: Arc<()>| subscribe(move |_| drop(held.clone()));
    let subscription = listen(held.clone());
    listen(held.clone()).detach();
    emit("e", payload! {});
    drop(subscription);
    assert_eq!(Arc::strong_count(&held), 2);
    assert!(shutdown(Duration::ZERO).is_ok());
    assert_eq!((Arc::strong_count(&held), has_subscribers()), (1, false));
}

#[test]
fn child_of_a_filtered_span_hangs_from_the_nearest_recorded_ancestor() {
    let _turn = turn();
    let logs = [&[][..], &["b", "c"], &["a", "point"]].map(Log::attach);
    let nest = |name, inner: &dyn Fn()| Operation::new(name).run(inner);
    nest("a", &|| {
        nest("b", &|| {
            nest("c", &|| (record(payload! { "n" => 1 }), emit("point", payload! {}), nest("d", &|| ())).2)
        })
    });
    let trees = logs.each_ref().map(|(log, _)| log.take());
    assert_eq!(trees[0].tree(), "a\n  b\n    c n=1\n      · point\n      d\n");
    assert_eq!(trees[1].tree(), "a\n  · point\n  d\n");
    assert_eq!(trees[2].tree(), "b\n  c n=1\n    d\n");
    assert_eq!(trees[2].span("b").parent_span_id(), None);
}

#[test]
fn header_from_a_span_that_all_refuse_names_its_recorded_parent() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&["hidden"]);
    let sent = Operation::new("shown").run(|| Operation::new("hidden").run(|| Context::current().span_id()));
    assert_eq!(sent, log.take().span("shown").span_id());
}

#[test]
fn late_subscriber_gets_no_closing_event_without_its_start() {
    let _turn = turn();
    let _early = subscribe(|_| ());
    let (log, _late) = Operation::new("old").run(|| (Log::attach(&[]), Operation::new("new").run(|| ())).0);
    let captured = log.take();
    assert_eq!((captured.events().len(), captured.span("new").parent_span_id()), (2, None));
}

#[test]
fn listener_may_trace_subscribe_unsubscribe_and_flush() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let own = Arc::new(Mutex::new(None));
    let slot = own.clone();
    *own.lock().unwrap() = Some(subscribe(move |_| {
        Operation::new("from a listener").run(|| emit("also", payload! {}));
        drop(subscribe(|_| ()));
        flush(Duration::ZERO);
        drop(slot.lock().unwrap().take());
    }));
    Operation::new("op").run(|| ());
    assert_eq!(log.take().tree(), "op\n");
    assert!(own.lock().unwrap().is_none());
}

#[test]
fn work_that_a_listener_hands_on_emits_nothing() {
    let _turn = turn();
    let handed = Arc::new(Mutex::new(None));
    let slot = handed.clone();
    let _listener = subscribe(move |_| *slot.lock().unwrap() = Some(Context::current()));
    let (log, _subscription) = Log::attach(&[]);
    emit("first", payload! {});
    let context = handed.lock().unwrap().take().unwrap();
    context.run(|| emit("echo", payload! {}));
    assert_eq!(log.take().tree(), "· first\n");
}

#[test]
fn span_closed_by_a_listener_is_delivered_without_reentering_it() {
    let _turn = turn();
    let held = Arc::new(Mutex::new(None::<Span>));
    let slot = held.clone();
    let _listener = subscribe(move |_| slot.try_lock().unwrap().take().into_iter().for_each(Span::finish));
    let (log, _subscription) = Log::attach(&[]);
    let (span, panics) = (Operation::new("held").start(), stats().callback_panics);
    *held.lock().unwrap() = Some(span);
    emit("trigger", payload! {});
    assert_eq!((log.take().tree().as_str(), stats().callback_panics), ("held\n· trigger\n", panics));
}

#[test]
fn flush_keeps_its_deadline_when_a_subscriber_never_answers() {
    struct Silent;
    impl Subscriber for Silent {
        fn on_event(&self, _: &Event<'_>) {}
        fn flush(&self, _: Duration) -> Flush {
            Flush::until(std::future::pending())
        }
    }
    let _turn = turn();
    let subscription = attach(Silent);
    assert!(flush(Duration::from_millis(10)).incomplete);
    assert!(subscription.shutdown(Duration::ZERO).incomplete);
}

#[cfg(panic = "unwind")]
#[test]
fn panicking_listener_is_counted_and_spares_the_others_even_while_the_work_unwinds() {
    let _turn = turn();
    let _bad = subscribe(|_| panic!("listener"));
    let (log, _subscription) = Log::attach(&[]);
    let before = stats().callback_panics;
    let panic = std::panic::catch_unwind(|| {
        let _handle = Operation::new("handle").start();
        Operation::new("work").run(|| panic!("work"))
    });
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"work"));
    assert_eq!(log.take().tree(), "handle [panicked panic]\nwork [panicked panic: work]\n");
    assert_eq!(stats().callback_panics, before + 4);
}

#[test]
fn diagnostics_go_to_the_hook_and_never_onto_the_bus() {
    let _turn = turn();
    let (log, _subscription) = Log::attach(&[]);
    let heard = Arc::new(Mutex::new(Vec::new()));
    let kept = heard.clone();
    configure(Config::new().diagnostics(move |diagnostic| {
        kept.lock().unwrap().push(diagnostic.to_string());
        emit("from the hook", payload! {});
        diagnose(diagnostic.clone());
    }));
    diagnose(Diagnostic::violation("layer", "two\nlines"));
    assert_eq!(*heard.lock().unwrap(), ["layer: two\\nlines"]);
    assert!(log.take().events().is_empty());
    assert_eq!(shutdown(Duration::ZERO).violations.len(), 1);
}

#[test]
fn listener_may_drop_the_future_whose_start_it_is_hearing() {
    let _turn = turn();
    let (held, mut inside) = (Arc::new(Mutex::new(None)), None);
    let slot = held.clone();
    let _listener = subscribe(move |_| drop(slot.lock().unwrap().take()));
    let (log, _subscription) = Log::attach(&[]);
    let future = Operation::new("future").run_async(|| {
        inside = Some(Context::current());
        std::future::pending::<()>()
    });
    *held.lock().unwrap() = Some(future);
    inside.unwrap().emit("point", payload! {});
    assert_eq!(log.take().tree(), "future [cancelled]\n  · point\n");
}

#[test]
fn a_future_is_heard_by_those_who_listened_when_it_was_made() {
    let _turn = turn();
    let listen = || {
        let log = Log::default();
        (log.clone(), subscribe(move |event| log.on_event(event)))
    };
    let make = |name| Operation::new(name).run_async(|| async {});
    let (first, first_subscription) = listen();
    let alone = make("alone");
    let (second, _subscription) = listen();
    let both = make("both");
    futures::executor::block_on(async { (alone.await, both.await) });
    drop(first_subscription);
    futures::executor::block_on(make("left"));
    assert_eq!([first, second].map(|log| log.take().tree()), ["alone\nboth\n", "both\nleft\n"]);
}
