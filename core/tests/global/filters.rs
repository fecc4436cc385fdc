//! Subscriptions with a filter.

use spanbus::*;

use crate::{Log, test, turn};

fn filtered(filter: &str) -> (Log, Subscription) {
    let (log, subscription) = Log::attach(&[]);
    subscription.set_filter(filter.parse().unwrap());
    (log, subscription)
}

fn op<T>(name: &'static str, work: impl FnOnce() -> T) -> T {
    Operation::new(name).run(work)
}

fn work() {
    op("root", || {
        op("cache.get", || {
            record(payload! { "noise" => 1 });
            record_error(ErrorInfo::new("Noise", "of the library"));
            emit("cache.hit", payload! {});
            emit("note", payload! {});
            op("cache.load", || op("db", || ()));
        });
    });
}

#[test]
fn what_is_inside_a_left_out_span_hangs_from_the_nearest_kept_one_and_its_own_fields_go_with_it() {
    let _turn = turn();
    let (log, _subscription) = filtered("-cache.*");
    work();
    assert_eq!(log.take().tree(), "root\n  · note\n  db\n");

    let (other, _other) = filtered("-*, cache.load, db");
    work();
    assert_eq!(log.take().tree(), "root\n  · note\n  db\n");
    assert_eq!(other.take().tree(), "cache.load\n  db\n");
}

#[test]
fn the_children_of_a_left_out_root_share_its_trace_or_its_remote_parent() {
    let _turn = turn();
    let (log, _subscription) = filtered("-root");
    let children = || op("root", || (op("a", || ()), op("b", || ())));
    children();
    let heard = log.take();
    assert_eq!(
        (heard.span("a").trace_id(), heard.span("a").parent_span_id()),
        (heard.span("b").trace_id(), None)
    );

    let header = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    Context::current().with_traceparent(header, None).unwrap().run(children);
    let heard = log.take();
    assert_eq!(heard.span("b").parent_span_id().unwrap().to_string(), "b7ad6b7169203331");
    assert!(heard.span("b").has_remote_parent());
}

#[test]
fn a_future_that_is_left_out_keeps_its_children_after_their_ancestors() {
    let _turn = turn();
    let (log, _subscription) = filtered("-noise");
    let inner = || Operation::new("noise").run_async(|| async { op("leaf", || ()) });
    futures::executor::block_on(Operation::new("root").run_async(inner));
    futures::executor::block_on(op("sync", inner));
    let heard = log.take();
    assert_eq!(heard.tree(), "root\n  leaf\nsync\n  leaf\n");
    assert_eq!(heard.events()[0].name(), "root");
}

#[test]
fn a_change_leaves_open_spans_as_they_began() {
    let _turn = turn();
    let (log, subscription) = filtered("-out");
    let spans = ["in", "out"].map(|name| Operation::new(name).start());
    subscription.set_filter("-in".parse().unwrap());
    drop(spans);
    op("in", || op("out", || ()));
    subscription.set_filter(Filter::default());
    op("in", || ());
    let names: Vec<_> = log.take().events().iter().map(|event| event.name().to_owned()).collect();
    assert_eq!(names, ["in", "in", "out", "out", "in", "in"]);
}

#[test]
fn content_in_a_left_out_span_is_still_kept_out_of_its_parents_error() {
    let _turn = turn();
    let (log, _subscription) = filtered("-call");
    let prompt = "my card number is on the back of this note";
    let call = || {
        trace_operation("call", payload! { "prompt" => prompt }, || Err::<(), _>(format!("bad: {prompt}")))
    };
    trace_operation("root", payload! {}, call).unwrap_err();
    let tree = log.take().tree();
    assert!(tree.contains("bad: ") && !tree.contains("card number"), "{tree}");
}

#[test]
fn a_subscriber_that_joins_inside_a_left_out_span_hears_of_its_children_as_roots() {
    let _turn = turn();
    let (log, _subscription) = filtered("-noise");
    let (late, _late) = op("root", || {
        op("noise", || {
            let late = filtered("-noise");
            op("noise", || op("leaf", || ()));
            late
        })
    });
    assert_eq!(log.take().tree(), "root\n  leaf\n");
    assert_eq!(late.take().span("leaf").parent_span_id(), None);
}

#[test]
fn a_filter_speaks_neither_for_a_subscriber_without_one_nor_for_its_own_subscribers_enabled() {
    let _turn = turn();
    let (choosy, subscription) = Log::attach(&["db"]);
    subscription.set_filter("-cache.*".parse().unwrap());
    work();
    assert_eq!(choosy.take().tree(), "root\n  · note\n");

    let (plain, _plain) = Log::attach(&[]);
    op("cache.get", || ());
    assert_eq!((choosy.take().tree(), plain.take().tree()), ("".into(), "cache.get\n".into()));
}
