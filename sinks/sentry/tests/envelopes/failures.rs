//! Which failures become error events.

use super::*;

#[test]
fn a_failure_is_one_error_however_many_spans_it_passes_through() {
    let Sent { errors, captured, .. } = sent(
        |sink| sink,
        || {
            trace_operation("root", payload! {}, || {
                let _handled = fail("first try", "busy");
                emit("retry", payload! { "attempt" => 2 });
                let result = trace_operation("middle", payload! {}, || {
                    fail("origin", "disk full").map_err(|error| format!("cannot save: {error}"))
                });
                Operation::new("clean up").run(|| ());
                result
            })
        },
    );
    assert_eq!(errors.iter().map(messages).collect::<Vec<_>>(), [["disk full", "cannot save: disk full"]]);
    assert_eq!(errors[0]["contexts"]["trace"]["span_id"], json!(captured.span("origin").span_id()));
    let crumbs = &errors[0]["breadcrumbs"]["values"];
    assert_eq!([&crumbs[0]["category"], &crumbs[1]["category"]], ["first try", "retry"]);
    assert_eq!(crumbs[1]["data"], json!({ "attempt": 2 }));
}

#[test]
fn a_flush_between_child_and_parent_does_not_repeat_the_error() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    for event in
        spanbus::testing::capture(|| trace_operation("root", payload! {}, || fail("child", "no"))).1.events()
    {
        sink.on_event(event);
        assert!(sink.flush(LONG).wait(LONG));
    }
    assert_eq!(items(&server.text()).1.len(), 1);
}

#[test]
fn a_panic_after_a_handled_failure_is_an_error_of_its_own() {
    let work = || {
        std::panic::catch_unwind(|| {
            Operation::new("root").run(|| panic!("after {:?}", fail("cache", "miss").ok()))
        })
    };
    assert_eq!(
        sent(|sink| sink, work).errors.iter().map(|error| error["level"].as_str()).collect::<Vec<_>>(),
        [Some("fatal")]
    );
}

#[test]
fn an_error_under_a_root_that_stays_open_is_sent_with_no_flush_and_once() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let (_, captured) = spanbus::testing::capture(|| Operation::new("server").run(|| fail("job", "no")));
    let (root_end, before) = captured.events().split_last().unwrap();
    before.iter().for_each(|event| sink.on_event(event));
    wait_until(|| !server.requests().is_empty());
    assert_eq!(messages(&items(&server.text()).1[0]), ["no"]);
    sink.on_event(root_end);
    assert!(sink.shutdown(LONG).wait(LONG));
    let (transactions, errors) = items(&server.text());
    assert_eq!((transactions.len(), errors.len(), sink.report().unwrap().delivered), (1, 1, 4));
}

#[test]
fn panics_are_grouped_by_place_and_errors_by_shape() {
    let nothing = || std::hint::black_box(None::<u8>);
    let job = |which: u8| {
        let work = || if which == 0 { nothing().unwrap() } else { nothing().unwrap() + 1 };
        drop(std::panic::catch_unwind(|| Operation::new("job").run(work)));
    };
    let Sent { errors, .. } = sent(|sink| sink, || [0, 1, 0].map(job));
    let prints: Vec<_> = errors.iter().map(|error| &error["fingerprint"]).collect();
    assert!(prints[0] != prints[1] && prints[0] == prints[2], "{prints:?}");
    assert!(prints[0][1].as_str().unwrap().contains("envelopes/failures.rs:"));
    let frames = errors[0]["exception"]["values"][0]["stacktrace"]["frames"].as_array().unwrap();
    assert!(frames.iter().any(|frame| frame["in_app"] == true && frame["lineno"].is_u64()), "{frames:?}");

    let texts = ["no order 17 for u-4f", "no order 9000 for u-a1", "status 429", "status 503"];
    let Sent { errors, .. } = sent(|sink| sink, || texts.map(|text| fail("op", text)));
    let prints: BTreeSet<_> = errors.iter().map(|error| error["fingerprint"].to_string()).collect();
    assert_eq!(prints.len(), 3, "{prints:?}");
}

#[test]
fn an_errors_causes_are_chained_exceptions() {
    let error = anyhow::anyhow!("disk full").context("cannot write").context("cannot save");
    let Sent { errors, .. } = sent(|sink| sink, || Operation::new("op").start().fail(&error));
    assert_eq!(messages(&errors[0]), ["disk full", "cannot write", "cannot save"]);
}

#[test]
fn a_clients_4xx_is_no_error_event_and_its_5xx_is() {
    for (status, expected) in [(404, 0), (429, 0), (503, 1)] {
        let call = || Operation::new("GET").kind(spanbus::SpanKind::Client);
        let Sent { errors, transactions, .. } = sent(
            |sink| sink,
            || call().payload(payload! { "http.response.status_code" => status }).start().fail("refused"),
        );
        assert_eq!((errors.len(), transactions.len()), (expected, 1), "{status}");
    }
}

#[test]
fn a_parent_that_fails_in_its_own_way_after_its_childs_error_has_gone_is_sent_too() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let work = || trace_operation("root", payload! {}, || fail("child", "busy").map_err(|_| "gave up"));
    let (_, captured) = spanbus::testing::capture(work);
    let (root_end, before) = captured.events().split_last().unwrap();
    before.iter().for_each(|event| sink.on_event(event));
    wait_until(|| !server.requests().is_empty());
    sink.on_event(root_end);
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!(items(&server.text()).1.iter().map(messages).collect::<Vec<_>>(), [["busy"], ["gave up"]]);
}

#[test]
fn an_expected_miss_does_not_take_over_an_error_that_has_its_words() {
    let checkout = |message: &'static str| {
        trace_operation("checkout", payload! {}, || {
            let _ = Operation::new("cache.get").expect_failures().try_run(|| Err::<(), _>("not found"));
            Err::<(), _>(message)
        })
    };
    let sent = sent(|sink| sink, || ["card not found", "lookup: not found"].map(checkout));
    let chains: Vec<_> = sent.errors.iter().map(messages).collect();
    assert_eq!(chains, [vec!["card not found"], vec!["not found", "lookup: not found"]]);
}

#[test]
fn a_line_that_tells_of_a_roots_failure_is_no_second_error() {
    let log = |message: String| emit("worker", payload! { "level" => "error", "message" => message });
    let work = || {
        (fail("job", "disk full").map_err(|error| log(format!("job failed: {error}"))), log("other".into()))
    };
    assert_eq!(
        sent(|sink| sink, work).errors.iter().map(messages).collect::<Vec<_>>(),
        [["disk full"], ["other"]]
    );
}

#[test]
fn a_failure_that_has_left_as_a_warning_is_an_error_when_it_fails_the_root() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let (_, captured) = spanbus::testing::capture(|| {
        trace_operation("job", payload! {}, || {
            let _ = Operation::new("warm cache").run(|| fail("query", "refused"));
            Err::<(), _>("cannot save: refused")
        })
    });
    let (root_end, before) = captured.events().split_last().unwrap();
    before.iter().for_each(|event| sink.on_event(event));
    assert!(sink.flush(LONG).wait(LONG));
    sink.on_event(root_end);
    assert!(sink.shutdown(LONG).wait(LONG));
    let errors = items(&server.text()).1;
    assert_eq!(
        errors.iter().map(|error| error["level"].as_str()).collect::<Vec<_>>(),
        [Some("warning"), None]
    );
}

#[test]
fn a_numbered_attempt_waits_out_a_backoff_that_another_failure_does_not() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let (_, captured) = spanbus::testing::capture(|| {
        Operation::new("job").run(|| {
            let attempt =
                |number: u8, result| trace_operation("attempt", payload! { "attempt" => number }, || result);
            (attempt(1, Err("busy")), fail("other", "plain"), attempt(2, Ok(())))
        })
    });
    let (before, after) = captured.events().split_at(5);
    before.iter().for_each(|event| sink.on_event(event));
    wait_until(|| !items(&server.text()).1.is_empty());
    after.iter().for_each(|event| sink.on_event(event));
    assert!(sink.shutdown(LONG).wait(LONG));
    assert_eq!(items(&server.text()).1.iter().map(messages).collect::<Vec<_>>(), [["plain"]]);
}

#[test]
fn a_panic_that_is_caught_inside_a_span_is_one_event() {
    let work =
        || Operation::new("request").run(|| drop(std::panic::catch_unwind(|| panic!("in the handler"))));
    let Sent { errors, captured, .. } = sent(|sink| sink, work);
    assert_eq!(errors.iter().map(messages).collect::<Vec<_>>(), [["in the handler"]]);
    assert_eq!(errors[0]["contexts"]["trace"]["span_id"], json!(captured.span("request").span_id()));
}

#[test]
fn an_error_that_is_unwrapped_outside_any_span_keeps_its_content_out() {
    #[derive(Debug)]
    #[expect(dead_code)]
    struct BadRequest {
        prompt: &'static str,
    }
    let prompt = "my diagnosis is private";
    let ask = || {
        trace_operation("ask", payload! { "prompt" => prompt }, || {
            Err::<(), _>(format!("cannot read {prompt}"))
        })
    };
    let work = || {
        drop(std::panic::catch_unwind(|| ask().unwrap()));
        drop(std::panic::catch_unwind(|| panic!("{:?}", BadRequest { prompt: "another diagnosis" })));
    };
    let Sent { errors, captured, .. } = sent(|sink| sink, work);
    assert_eq!(errors.len(), 3);
    assert!(
        !captured.tree().contains("diagnosis is") && !captured.tree().contains("another"),
        "{}",
        captured.tree()
    );
}
