//! Subscribers that hear every operation: counts, and what is open now.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use spanbus::{Config, OpenOperations, Operation, Sampler, context, payload, run_with_context};

use crate::{Log, test, turn};

#[test]
fn a_listener_can_hear_every_operation_while_the_others_hear_the_sample() {
    let _turn = turn();
    spanbus::configure(Config::new().sampler(Sampler::ratio(0.1).unwrap()));
    let (all, sampled) = (Arc::<AtomicUsize>::default(), Arc::<AtomicUsize>::default());
    let (count_all, count_sampled) = (all.clone(), sampled.clone());
    let _counting = spanbus::subscribe_ignoring_sampling(move |event| {
        count_all.fetch_add(1, Relaxed);
        count_sampled.fetch_add(event.is_sampled().into(), Relaxed);
    });
    let (log, _subscription) = Log::attach(&[]);
    for _ in 0..1000 {
        Operation::new("root").run(|| Operation::new("child").run(|| ()));
    }
    let heard = log.take().events().len();
    assert_eq!((all.load(Relaxed), sampled.load(Relaxed)), (4000, heard));
    assert!((100..1000).contains(&heard), "{heard}");
}

#[test]
fn open_operations_are_a_tree_oldest_first_with_what_they_have_recorded() {
    let _turn = turn();
    spanbus::configure(Config::new().sampler(Sampler::NEVER));
    let open = OpenOperations::new();
    let _watching = spanbus::attach(open.clone());
    let older = run_with_context(context! { "tenant" => "acme" }, || Operation::new("older").start());
    let newer = Operation::new("new\n\u{202e}er").start();
    let child = older.run(|| Operation::new("child").payload(payload! { "n" => 1 }).start());
    older.run(|| Operation::new("closed").run(|| ()));
    child.context().record(payload! { "rows" => 7, "password" => "hunter2" });

    let (json, text) = (serde_json::to_value(open.tree()).unwrap(), open.tree().to_string());
    let [first, second] = &json["operations"].as_array().unwrap()[..] else { panic!("{json}") };
    assert_eq!(
        [&first["name"], &first["context"]["tenant"], &second["name"]],
        ["older", "acme", "new\n\u{202e}er"]
    );
    assert!(first["ageMs"].as_f64() >= second["ageMs"].as_f64());
    assert_eq!(
        first["children"][0]["payload"],
        serde_json::json!({ "n": 1, "rows": 7, "password": "[masked]" })
    );
    let names: Vec<_> = text.lines().map(|line| line.trim_start().split(' ').next().unwrap()).collect();
    assert_eq!(names, ["older", "child", "new\\n\\u{202e}er"]);

    drop((child, older, newer));
    assert_eq!(open.tree().to_string(), "no operation is open\n");
}

#[cfg(not(target_family = "wasm"))]
#[test]
fn of_a_million_open_spans_the_oldest_are_listed_and_the_rest_counted() {
    let _turn = turn();
    let open = OpenOperations::new();
    let _watching = spanbus::attach(open.clone());
    let spans: Vec<_> = (0..1_000_000).map(|_| Operation::new("open").start()).collect();
    let tree = open.tree();
    assert_eq!((tree.operations.len(), tree.not_listed), (10_000, 990_000));
    assert_eq!(tree.operations[0].event.span_id(), spans[0].context().span_id());
    drop(spans);
    let tree = open.tree();
    assert_eq!((tree.operations.len(), tree.not_listed), (0, 0));
}

#[test]
fn large_open_spans_are_listed_only_up_to_a_bound_on_bytes() {
    let _turn = turn();
    let open = OpenOperations::new();
    let _watching = spanbus::attach(open.clone());
    let rows = vec!["row ".repeat(200); 20];
    let spans: Vec<_> =
        (0..3000).map(|_| Operation::new("open").payload(payload! { "rows" => rows }).start()).collect();
    let tree = open.tree();
    let bytes: usize = tree.operations.iter().map(|operation| operation.event.approximate_size()).sum();
    assert!((30 << 20..=32 << 20).contains(&bytes), "{bytes}");
    assert_eq!(tree.operations.len() + tree.not_listed, spans.len());
}
