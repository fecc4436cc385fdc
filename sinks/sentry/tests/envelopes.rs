//! What Sentry is sent, as a scripted server catches it.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use spanbus::testing::Captured;
use spanbus::{Operation, Sampler, Subscriber, context, emit, payload, run_with_context, trace_operation};
use spanbus_genai::{LlmInvocation, Tokens, set_input, set_tokens};
use spanbus_loopback::{Answer, Server, check_faults, feed};
use spanbus_sentry::{SentrySink, sentry};
use spanbus_sink::conformance;

const LONG: Duration = Duration::from_secs(60);

fn to(address: &str) -> SentrySink {
    SentrySink::dsn(format!("http://key@{address}/42"))
}

struct Sent {
    transactions: Vec<Value>,
    errors: Vec<Value>,
    captured: Captured,
}

fn items(text: &str) -> (Vec<Value>, Vec<Value>) {
    let items = text
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap())
        .filter(|item| item["contexts"].is_object());
    items.partition(|item| item["spans"].is_array())
}

fn sent<T>(set_up: impl FnOnce(SentrySink) -> SentrySink, work: impl FnOnce() -> T) -> Sent {
    let server = Server::new(|_, _| Answer::OK);
    let captured = feed(&set_up(to(&server.address())).build().unwrap(), work);
    for request in server.requests() {
        assert!(
            request.path == "/api/42/envelope/"
                && request.header("x-sentry-auth").unwrap().contains("sentry_key=key")
                && request.body.len() < 1 << 20
        );
    }
    let (transactions, errors) = items(&server.text());
    Sent { transactions, errors, captured }
}

fn fail(name: &'static str, message: &str) -> Result<(), String> {
    trace_operation(name, payload! {}, || Err(message.to_owned()))
}

fn messages(error: &Value) -> Vec<&str> {
    error["exception"]["values"]
        .as_array()
        .unwrap()
        .iter()
        .map(|exception| exception["value"].as_str().unwrap())
        .collect()
}

#[test]
fn the_sink_conforms() {
    conformance::check(|| {
        let server = Server::new(|_, _| Answer::OK);
        (to(&server.address()).build().unwrap(), move || server.text())
    });
}

#[test]
fn every_fault_is_counted_and_delays_no_caller() {
    check_faults(|address| to(address).build().unwrap());
}

#[test]
fn a_limit_on_one_category_lets_the_other_through() {
    let server = Server::new(|_, _| {
        Answer::Reply(200, "x-sentry-rate-limits: 3600:transaction;span:key\r\n", Vec::new())
    });
    let sink = to(&server.address()).build().unwrap();
    feed(&sink, || (0..3).for_each(|_| drop(fail("op", "no"))));
    assert!(sink.flush(LONG).wait(LONG));
    let ((transactions, errors), report) = (items(&server.text()), sink.report().unwrap());
    assert_eq!((transactions.len(), errors.len(), report.delivered, report.failed), (0, 3, 0, 6));
}

#[test]
fn a_root_is_a_transaction_with_our_ids_times_and_statuses() {
    let Sent { transactions, captured, .. } = sent(
        |sink| sink.release("app@1").environment("test"),
        || {
            let root = Operation::new("root").payload(payload! { "n" => 1 }).start();
            root.run(|| (drop(fail("failed", "no")), drop(Operation::new("cancelled").start())));
            root.finish();
        },
    );
    let ([transaction], root) = (&transactions[..], captured.span("root")) else {
        panic!("not one transaction")
    };
    let trace = json!({ "type": "trace", "trace_id": root.trace_id(), "span_id": root.span_id(), "op": "root", "description": "root", "status": "ok", "data": { "n": 1 } });
    assert_eq!(transaction["contexts"]["trace"], trace);
    assert_eq!(
        ["transaction", "release", "environment", "platform"].map(|key| transaction[key].as_str().unwrap()),
        ["root", "app@1", "test", "native"]
    );
    assert!(
        (transaction["start_timestamp"].as_f64().unwrap() - captured.events()[0].timestamp().as_secs_f64())
            .abs()
            < 1e-6
    );
    let children: Vec<_> = transaction["spans"]
        .as_array()
        .unwrap()
        .iter()
        .map(|span| json!([span["span_id"], span["parent_span_id"], span["status"]]))
        .collect();
    assert_eq!(
        children,
        [("failed", "internal_error"), ("cancelled", "cancelled")].map(|(name, status)| json!([
            captured.span(name).span_id(),
            root.span_id(),
            status
        ]))
    );
}

#[test]
fn a_failure_is_one_error_however_many_spans_it_passes_through() {
    let Sent { errors, captured, .. } = sent(
        |sink| sink,
        || {
            trace_operation("root", payload! {}, || {
                let _handled = fail("first try", "busy");
                emit("retry", payload! { "attempt" => 2 });
                let result = trace_operation("middle", payload! {}, || {
                    fail("origin", "disk full").map_err(|_| "cannot save")
                });
                Operation::new("clean up").run(|| ());
                result
            })
        },
    );
    assert_eq!(
        errors.iter().map(messages).collect::<Vec<_>>(),
        [vec!["busy"], vec!["disk full", "cannot save"]]
    );
    assert_eq!(errors[1]["contexts"]["trace"]["span_id"], json!(captured.span("origin").span_id()));
    assert_eq!(
        (&errors[1]["breadcrumbs"]["values"][0]["category"], &errors[1]["breadcrumbs"]["values"][0]["data"]),
        (&json!("retry"), &json!({ "attempt": 2 }))
    );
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
fn users_in_one_trace_stay_apart_and_within_sentrys_limits() {
    let Sent { transactions, errors, .. } = sent(
        |sink| sink,
        || {
            Operation::new("batch").run(|| {
            for user in ["ada", "bo"] {
                let context = context! { "userId" => user, "a key, and one of far more than 32 letters" => "漢\n".repeat(200), "list" => [1] };
                run_with_context(context, || (emit(user, payload! {}), fail("job", "no")).0);
            }
        });
        },
    );
    assert!(transactions[0]["user"].is_null() && transactions[0]["tags"].is_null());
    assert!(errors[1]["user"] == json!({ "id": "bo" }) && !errors[1].to_string().contains("\"ada\""));
    assert_eq!(
        errors[1]["tags"],
        json!({ "userId": "bo", "a_key__and_one_of_far_more_than_": format!("{}漢…", "漢 ".repeat(99)) })
    );
    assert_eq!(errors[1]["contexts"]["user context"]["list"], json!([1]));
}

#[test]
fn a_trace_of_many_or_large_spans_is_split_and_not_cut() {
    for (count, text) in [(1500, String::new()), (12, "x".repeat(200_000)), (3, "\u{1}".repeat(200_000))] {
        let child = |_| Operation::new("child").payload(payload! { "text" => text }).run(|| ());
        let Sent { transactions, captured, .. } =
            sent(|sink| sink, || Operation::new("root").run(|| (0..count).for_each(child)));
        let spans: Vec<_> = transactions.iter().flat_map(|part| part["spans"].as_array().unwrap()).collect();
        assert!(
            transactions.len() > 1
                && transactions.iter().all(|part| part["spans"].as_array().unwrap().len() < 1000)
        );
        assert_eq!(
            (spans.len(), spans.iter().map(|span| span["span_id"].as_str()).collect::<BTreeSet<_>>().len()),
            (count, count)
        );
        assert!(spans.iter().all(|span| span["parent_span_id"] == json!(captured.span("root").span_id())
            && (count == 3 || span["data"]["text"] == text)));
    }
}

#[test]
fn the_sample_rate_holds_back_transactions_and_no_errors() {
    let Sent { transactions, errors, .. } =
        sent(|sink| sink.traces_sampler(Sampler::NEVER), || fail("op", "no"));
    assert_eq!((transactions.len(), errors.len()), (0, 1));
}

#[test]
fn a_model_call_follows_the_ai_span_conventions() {
    let call =
        || LlmInvocation::new("m").operation_name("generate_content").provider("p").capture(true).operation();
    let Sent { transactions, .. } =
        sent(|sink| sink, || call().run(|| (set_input("hi"), set_tokens(Tokens::new().input(2).output(3)))));
    let span = &transactions[0]["contexts"]["trace"];
    assert_eq!(
        (&span["op"], &span["data"]["gen_ai.response.model"], &span["data"]["gen_ai.usage.total_tokens"]),
        (&json!("gen_ai.chat"), &json!("m"), &json!(5))
    );
    assert_eq!(
        span["data"]["gen_ai.input.messages"],
        r#"[{"role":"user","parts":[{"type":"text","content":"hi"}]}]"#
    );
}

#[test]
fn an_applications_client_gives_its_settings_and_its_hub_is_left_alone() {
    #[derive(Default)]
    struct Caught(Mutex<Vec<u8>>);
    impl sentry::Transport for Caught {
        fn send_envelope(&self, envelope: sentry::Envelope) {
            envelope.to_writer(&mut *self.0.lock().unwrap()).unwrap();
        }
    }
    for (rate, expected) in [(1.0, 1), (0.0, 0)] {
        let caught = Arc::<Caught>::default();
        let options = sentry::ClientOptions::new()
            .dsn("http://key@127.0.0.1/1")
            .release("app@2")
            .traces_sample_rate(rate)
            .transport(caught.clone());
        let client = Arc::new(sentry::Client::with_options(options));
        let hub = Arc::new(sentry::Hub::new(Some(client.clone()), Default::default()));
        sentry::Hub::run(hub.clone(), || {
            let sink =
                SentrySink::client(client).options(|options| options.worker_thread(false)).build().unwrap();
            feed(&sink, || run_with_context(context! { "userId" => "ada" }, || fail("op", "no")));
        });
        let ours = String::from_utf8(std::mem::take(&mut *caught.0.lock().unwrap())).unwrap();
        assert!(items(&ours).0.len() == expected && items(&ours).1[0]["release"] == "app@2");
        hub.capture_message("the application's own", sentry::Level::Info);
        let own = String::from_utf8(caught.0.lock().unwrap().clone()).unwrap();
        assert!(own.contains("application's own") && !own.contains("\"ada\""));
    }
}

#[test]
fn a_bad_dsn_fails_at_start_up_without_being_shown() {
    let sink = SentrySink::dsn("https://SECRET@/");
    assert!(!format!("{sink:?}").contains("SECRET"));
    assert_eq!(
        sink.build().unwrap_err().to_string(),
        "`dsn` (set in code): expected a DSN such as https://KEY@HOST/PROJECT"
    );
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
        [Some("fatal"), None]
    );
}

#[test]
fn late_events_are_logs_and_points_that_no_error_carries_count_as_skipped() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let captured = feed(&sink, || {
        let closed =
            Operation::new("op").run(|| (emit("unsent", payload! {}), spanbus::Context::current()).1);
        spanbus_genai::submit_evaluations(
            &closed,
            &[spanbus_genai::EvaluationResult::new("bias").score(0.5)],
        );
    });
    assert!(sink.flush(LONG).wait(LONG));
    let log =
        serde_json::from_str::<Value>(server.text().lines().last().unwrap()).unwrap()["items"][0].take();
    assert_eq!(
        log["attributes"]["sentry.trace.parent_span_id"]["value"],
        json!(captured.span("op").span_id())
    );
    assert_eq!(log["attributes"]["gen_ai.evaluation.score.value"]["value"], 0.5);
    assert_eq!(sink.report().map(|report| (report.delivered, report.skipped)), Some((3, 1)));
}
