//! Guarantee 2: every `start` gets exactly one closing event.

use futures::executor::block_on;
use futures::{StreamExt, stream};
use spanbus::testing::capture;
use spanbus::*;

use crate::{ok, pause, poll_once, test, tree};

fn endless(name: &'static str) -> impl Future<Output = Result<(), String>> + Send + Unpin {
    trace_operation_async(name, payload! {}, std::future::pending)
}

#[test]
fn future_that_is_never_polled_emits_nothing() {
    assert_eq!(tree(|| drop(trace_operation_async("outer", payload! {}, || endless("inner")))), "");
}

#[test]
fn dropped_future_ends_as_cancelled_after_its_children() {
    let (_, captured) =
        capture(|| poll_once(&mut trace_operation_async("outer", payload! {}, || endless("inner"))));
    assert_eq!(captured.tree(), "outer [cancelled]\n  inner [cancelled]\n");
    assert_eq!(captured.spans().map(Event::name).collect::<Vec<_>>(), ["inner", "outer"]);
}

#[test]
fn unpolled_future_still_starts_before_what_its_closure_did() {
    let shown = tree(|| {
        drop(trace_operation_async("outer", payload! {}, || {
            Operation::new("eager").run(|| ());
            async { ok(()) }
        }));
    });
    assert_eq!(shown, "outer [cancelled]\n  eager\n");
}

#[test]
fn child_that_escapes_an_unpolled_future_has_a_parent() {
    let shown = tree(|| {
        let mut escaped = None;
        drop(trace_operation_async("outer", payload! {}, || {
            escaped = Some(endless("inner"));
            async { ok(()) }
        }));
        assert!(poll_once(escaped.as_mut().unwrap()).is_pending());
    });
    assert_eq!(shown, "outer [cancelled]\n  inner [cancelled]\n");
}

#[test]
fn dropped_stream_ends_as_cancelled() {
    for taken in [0, 2] {
        let shown = tree(|| {
            let items = trace_stream("stream", payload! {}, || stream::iter([1, 2, 3].map(ok)));
            assert_eq!(block_on(items.take(taken).count()), taken);
        });
        assert_eq!(shown, "stream [cancelled]\n");
    }
}

#[test]
fn exhausted_stream_closes_once_and_holds_its_items_work() {
    let (_, captured) = capture(|| {
        let item = |index| async move { ok((pause().await, emit("item", payload! { "index" => index }))) };
        let mut items =
            Box::pin(trace_stream("stream", payload! {}, || stream::iter(0..2).then(item).fuse()));
        (0..4).for_each(|_| drop(block_on(items.next())));
    });
    assert_eq!(captured.tree(), "stream\n  · item index=0\n  · item index=1\n");
    assert_eq!(captured.events().len(), 4);
}

#[test]
fn err_item_makes_the_span_end_in_error_and_later_items_still_come() {
    let shown = tree(|| {
        assert_eq!(
            trace_iter("rows", payload! {}, || [Ok(1), Err("bad row"), Ok(3)]).flatten().sum::<u8>(),
            4
        )
    });
    assert_eq!(shown, "rows [error str: bad row]\n");
    let stopped = tree(|| {
        assert!(
            trace_iter("rows", payload! {}, || [Err("bad row"), Ok(2)])
                .collect::<Result<Vec<u8>, _>>()
                .is_err()
        )
    });
    assert_eq!(stopped, "rows [error str: bad row]\n");
}

#[test]
fn handle_closes_on_finish_fail_and_drop() {
    let shown = tree(|| {
        Operation::new("finished").start().finish();
        Operation::new("failed").start().fail("why");
        drop(Operation::new("dropped").start());
        Operation::new("marked").run(|| record_error(ErrorInfo::new("Refused", "by policy")));
    });
    assert_eq!(
        shown,
        "finished\nfailed [error str: why]\ndropped [cancelled]\nmarked [error Refused: by policy]\n"
    );
}

#[test]
fn long_chain_of_unpolled_futures_starts_and_drops_without_recursion() {
    let (_, captured) = capture(|| {
        let (mut context, mut futures) = (Context::current(), Vec::new());
        for _ in 0..100_000 {
            futures.push(Operation::new("link").parent(context.clone()).run_async(|| {
                context = Context::current();
                std::future::pending::<()>()
            }));
        }
        context.emit("deepest", payload! {});
    });
    assert_eq!(captured.events().len(), 200_001);
}

#[cfg(panic = "unwind")]
mod panics {
    use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

    use super::*;
    use crate::test;

    #[test]
    fn panic_closes_each_span_and_keeps_its_payload() {
        let shown = tree(|| {
            let panic = catch_unwind(|| {
                Operation::new("outer").run(|| Operation::new("inner").run(|| resume_unwind(Box::new(42))))
            });
            assert_eq!(panic.unwrap_err().downcast_ref(), Some(&42));
            let future = Operation::new("future").run_async(|| async {
                pause().await;
                panic!("broke {}", std::hint::black_box(true))
            });
            assert!(catch_unwind(AssertUnwindSafe(|| block_on(future))).is_err());
            assert!(Context::current().span_id().is_none());
        });
        assert_eq!(
            shown,
            "outer [panicked panic]\n  inner [panicked panic]\nfuture [panicked panic: broke true]\n"
        );
    }

    #[test]
    fn only_a_handle_that_the_panic_interrupted_is_panicked() {
        struct Cleanup;
        impl Drop for Cleanup {
            fn drop(&mut self) {
                Operation::new("cleanup").run(|| ());
                drop(Operation::new("given up").start());
            }
        }
        let shown = tree(|| {
            let work = || {
                let mut bystander = endless("bystander");
                let _held = (poll_once(&mut bystander), Operation::new("handle").start(), Cleanup);
                panic!("boom")
            };
            assert!(catch_unwind(work).is_err());
        });
        assert_eq!(shown, "bystander [cancelled]\nhandle [panicked panic]\ncleanup\ngiven up [cancelled]\n");
    }

    #[test]
    fn panic_in_display_or_serialize_stays_inside() {
        struct Bomb;
        impl std::fmt::Display for Bomb {
            fn fmt(&self, _: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                panic!("display")
            }
        }
        impl spanbus::Failure for Bomb {}
        impl serde::Serialize for Bomb {
            fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
                panic!("serialize")
            }
        }
        let before = stats().callback_panics;
        let shown = tree(|| {
            assert!(
                trace_operation("op", payload! { "bomb" => Serde(Bomb), "fine" => 1 }, || Err::<(), _>(Bomb))
                    .is_err()
            )
        });
        assert_eq!(shown, "op [error Bomb: [Display panicked]] bomb=\"[unserializable]\" fine=1\n");
        assert!(stats().callback_panics >= before + 2);
    }
}
