//! Guarantee 3: the right parent and user context, whatever interleaves.

use std::collections::HashMap;

use futures::executor::block_on;
use spanbus::testing::{Captured, capture, capture_async};
use spanbus::*;

use crate::{ok, pause, test, tree};

pub const TASKS: u64 = 1000;

/// One user's request, which gives way a seeded number of times at each step.
pub fn request(user: u64) -> impl Future<Output = Result<(), String>> + Send {
    let pauses = move |step| async move {
        for _ in 0..fastrand::Rng::with_seed(user * 3 + step).u8(0..4) {
            pause().await;
        }
    };
    run_with_context_async(context! { "user" => user }, || {
        trace_operation_async("request", payload! { "owner" => user }, || async move {
            pauses(0).await;
            let step = |index| {
                trace_operation_async("step", payload! { "owner" => user }, || async move {
                    pauses(index).await;
                    ok(())
                })
            };
            futures::future::try_join(step(1), step(2)).await?;
            emit("done", payload! { "owner" => user });
            ok(())
        })
    })
}

pub fn assert_no_request_is_mixed_up(captured: &Captured) {
    let owner = |event: &OwnedEvent| event.payload().get("owner").unwrap().as_u64();
    let roots: HashMap<_, _> =
        captured.spans().filter(|span| span.name() == "request").map(|span| (owner(span), span)).collect();
    assert_eq!((roots.len() as u64, captured.events().len() as u64), (TASKS, TASKS * 7));
    for event in captured.events() {
        let root = roots[&owner(event)];
        assert_eq!(event.context().get("user").unwrap().as_u64(), owner(event));
        assert_eq!(event.trace_id(), root.trace_id());
        assert_eq!(event.parent_span_id(), root.span_id().filter(|_| event.name() == "step"));
        assert!(event.timestamp() >= root.timestamp() - root.duration().unwrap());
    }
}

#[test]
fn a_thousand_interleaved_tasks_keep_their_own_context() {
    let (results, captured) =
        block_on(capture_async(|| futures::future::try_join_all((0..TASKS).map(request))));
    results.unwrap();
    assert_no_request_is_mixed_up(&captured);
}

#[test]
fn parent_is_where_the_call_is_made_not_where_it_is_polled() {
    let shown = tree(|| {
        let child =
            Operation::new("maker").run(|| trace_operation_async("child", payload! {}, || async { ok(()) }));
        Operation::new("poller").run(|| block_on(child)).unwrap();
    });
    assert_eq!(shown, "maker\n  child\npoller\n");
}

#[test]
fn inner_context_wins_and_ends_with_its_call() {
    let shown = tree(|| {
        run_with_context(context! { "a" => 1, "b" => 1 }, || {
            run_with_context(context! { "b" => 2, "c" => 2 }, || emit("inner", payload! {}));
            emit("outer", payload! {});
        });
    });
    assert_eq!(shown, "· inner @a=1 @b=2 @c=2\n· outer @a=1 @b=1\n");
}

#[test]
fn child_may_outlive_its_parent() {
    let shown = tree(|| {
        let inside = Operation::new("parent").run(|| {
            record(payload! { "kept" => true });
            Context::current()
        });
        inside.run(|| Operation::new("child").run(|| ()));
        inside.record(payload! { "late" => true });
    });
    assert_eq!(shown, "parent kept=true\n  child\n");
}

#[test]
fn wrappers_carry_the_context_to_iterators_and_callbacks() {
    let shown = tree(|| {
        let (items, callback) = Operation::new("origin").run(|| {
            let items = Context::current().bind((0..1).map(|_| emit("item", payload! {})));
            (items, Context::current().bind_fn(|name: &'static str| emit(name, payload! {})))
        });
        items.for_each(drop);
        callback("called");
    });
    assert_eq!(shown, "origin\n  · item\n  · called\n");
}

#[test]
fn untraced_context_emits_nothing_even_from_its_futures() {
    let shown = tree(|| {
        let future = Context::current().untraced().run(|| {
            Operation::new("a").run_async(|| async { Operation::new("b").run(|| emit("c", payload! {})) })
        });
        block_on(future);
    });
    assert_eq!(shown, "");
}

#[test]
fn without_span_starts_a_new_trace_for_the_same_user() {
    let (_, captured) = capture(|| {
        run_with_context(context! { "u" => 1 }, || {
            Operation::new("old").run(|| {
                Operation::new("new")
                    .parent(Context::current().without_span())
                    .link(&Context::current())
                    .run(|| ())
            });
        });
    });
    assert_eq!(captured.tree(), "old @u=1\nnew →old @u=1\n");
    assert_eq!(captured.span("new").links()[0].trace_id, captured.span("old").trace_id());
}

#[test]
fn captures_do_not_hear_each_other() {
    let (inner, outer) = capture(|| Operation::new("outer").run(|| tree(|| emit("inner", payload! {}))));
    assert_eq!((inner.as_str(), outer.tree().as_str()), ("· inner\n", "outer\n"));
}
