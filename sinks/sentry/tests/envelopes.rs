//! What Sentry is sent, as a scripted server catches it.

#[path = "envelopes/failures.rs"]
mod failures;
#[path = "envelopes/outages.rs"]
mod outages;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};
use spanbus::testing::Captured;
use spanbus::{Operation, Sampler, Subscriber, context, emit, payload, run_with_context, trace_operation};
use spanbus_genai::{LlmInvocation, Tokens, set_input, set_tokens};
use spanbus_loopback::{Answer, OnLimit, Server, check_faults, feed, wait_until};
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
    let sink = set_up(to(&server.address())).build().unwrap();
    let captured = feed(&sink, work);
    assert!(sink.shutdown(LONG).wait(LONG));
    for request in server.requests() {
        assert!(
            request.path == "/api/42/envelope/"
                && request.header("x-sentry-auth").unwrap().contains("sentry_key=key")
                && request.body.len() < 1 << 20
        );
    }
    let (transactions, mut errors) = items(&server.text());
    // Requests may pass each other.
    errors.sort_by(|one, other| one["timestamp"].as_f64().partial_cmp(&other["timestamp"].as_f64()).unwrap());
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
    check_faults(OnLimit::Drops, |address| to(address).build().unwrap());
}

#[test]
fn a_limit_on_one_category_lets_the_other_through() {
    let server = Server::new(|_, _| {
        Answer::Reply(200, "x-sentry-rate-limits: 3600:transaction;span:key\r\n", Vec::new())
    });
    let sink = to(&server.address()).build().unwrap();
    feed(&sink, || Operation::new("learns of the limit").run(|| ()));
    assert!(sink.flush(LONG).wait(LONG));
    feed(&sink, || (0..3).for_each(|_| drop(fail("op", "no"))));
    assert!(sink.shutdown(LONG).wait(LONG));
    let ((transactions, errors), report) = (items(&server.text()), sink.report().unwrap());
    assert_eq!((transactions.len(), errors.len()), (1, 3));
    assert_eq!(
        report.to_string(),
        "sentry: 2 delivered, 6 dropped, 0 failed, 0 skipped, 0 pending \
         [errors: 3 delivered, 0 dropped, 0 failed] [transactions: 1 delivered, 3 dropped, 0 failed]"
    );
    let client_report: Value = serde_json::from_str(server.text().lines().last().unwrap()).unwrap();
    assert_eq!(
        client_report["discarded_events"],
        json!([{ "reason": "ratelimit_backoff", "category": "span", "quantity": 3 },
            { "reason": "ratelimit_backoff", "category": "transaction", "quantity": 3 }])
    );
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
    let data =
        json!({ "n": 1, "code.file.path": file!(), "code.line.number": root.source().unwrap().line() });
    let trace = json!({ "type": "trace", "trace_id": root.trace_id(), "span_id": root.span_id(), "op": "root", "description": "root", "status": "ok", "data": data });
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
fn point_events_are_logs_whether_or_not_their_span_has_closed() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = to(&server.address()).build().unwrap();
    let captured = feed(&sink, || {
        let closed = Operation::new("op").run(|| (emit("early", payload! {}), spanbus::Context::current()).1);
        spanbus_genai::submit_evaluations(
            &closed,
            &[spanbus_genai::EvaluationResult::new("bias").score(0.5)],
        );
    });
    assert!(sink.flush(LONG).wait(LONG));
    let mut lines: Vec<Value> =
        server.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let log = lines.iter_mut().find(|line| line["items"].is_array()).unwrap()["items"][1].take();
    assert_eq!(
        log["attributes"]["sentry.trace.parent_span_id"]["value"],
        json!(captured.span("op").span_id())
    );
    assert_eq!(log["attributes"]["gen_ai.evaluation.score.value"]["value"], 0.5);
    assert_eq!(sink.report().map(|report| (report.delivered, report.skipped)), Some((4, 0)));
}

#[test]
fn an_envelope_is_gzipped_and_has_its_time_and_sampling_context() {
    let callers = json!({ "sentry.dsc": { "release": "web@9", "public_key": "theirs" } });
    let cases = [
        (
            json!({}),
            json!({ "public_key": "key", "release": "app@1", "transaction": "root", "sample_rate": "1", "sampled": "true" }),
        ),
        (callers, json!({ "public_key": "theirs", "release": "web@9" })),
    ];
    for (fields, mut expected) in cases {
        let server = Server::new(|_, _| Answer::OK);
        let sink = to(&server.address()).release("app@1").build().unwrap();
        let captured = feed(&sink, || Operation::new("root").payload(fields).run(|| ()));
        drop(sink);
        let header: Value = serde_json::from_str(server.text().lines().next().unwrap()).unwrap();
        expected["trace_id"] = json!(captured.span("root").trace_id());
        assert_eq!(header["trace"], expected);
        assert!(header["sent_at"].as_str().unwrap().ends_with('Z'));
        assert_eq!(server.requests()[0].header("content-encoding"), Some("gzip"));
    }
}

#[test]
fn after_an_outage_errors_go_before_the_transactions_that_waited() {
    let accepted = Arc::new(Mutex::new(None::<String>));
    let kept = accepted.clone();
    let server = Server::forgetful(move |request| {
        let Some(text) = &mut *kept.lock().unwrap() else { return Answer::UNAVAILABLE };
        text.push_str(str::from_utf8(&request.body).unwrap());
        Answer::OK
    });
    // With no thread, one request goes at a time, so their order shows.
    let sink = to(&server.address()).options(|options| options.worker_thread(false)).build().unwrap();
    feed(&sink, || ((0..50).for_each(|_| Operation::new("fine").run(|| ())), fail("op", "no")));
    assert!(!sink.flush(Duration::from_millis(1)).wait(LONG));
    *accepted.lock().unwrap() = Some(String::new());
    assert!(sink.shutdown(LONG).wait(LONG));
    let text = accepted.lock().unwrap().take().unwrap();
    // The first to go tests the receiver, and is whichever has been tried least.
    assert_eq!(items(&text.lines().take(6).collect::<Vec<_>>().join("\n")).1.len(), 1, "{text}");
    assert_eq!(items(&text).0.len(), 51);
}

#[test]
fn long_messages_are_cut_to_valid_json() {
    // Too long together, and one too long by itself.
    for (text, count) in [("漢\"\n".repeat(15_000), 6), ("\u{1}".repeat(200_000), 2)] {
        let messages = json!(vec![json!({ "role": "user", "content": text }); count]);
        let call = || LlmInvocation::new("m").capture(true).operation().run(|| set_input(&messages));
        let Sent { transactions, .. } = sent(|sink| sink, call);
        let cut = transactions[0]["contexts"]["trace"]["data"]["gen_ai.input.messages"].as_str().unwrap();
        let first = &serde_json::from_str::<Value>(cut).unwrap()[0];
        assert!(first["role"] == "user" && first.to_string().contains('…'));
    }
}

#[test]
fn a_callers_decision_is_not_sampled_again() {
    for (decision, own_rate, expected) in [("true", Sampler::NEVER, 1), ("false", Sampler::default(), 0)] {
        let caller = spanbus::Context::default()
            .with_traceparent("00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01", None)
            .unwrap();
        let request = || Operation::new("GET").payload(json!({ "sentry.dsc": { "sampled": decision } }));
        let sent = sent(|sink| sink.traces_sampler(own_rate), || request().parent(caller).run(|| ()));
        assert_eq!(sent.transactions.len(), expected);
    }
}

#[test]
fn the_limits_on_spans_and_on_log_bytes_hold_back_transactions_and_logs() {
    for (limit, expected) in [
        ("x-sentry-rate-limits: 3600:span:key\r\n", [false, true]),
        ("x-sentry-rate-limits: 3600:log_byte:key\r\n", [true, false]),
    ] {
        let server = Server::new(move |_, _| Answer::Reply(200, limit, Vec::new()));
        let sink = to(&server.address()).build().unwrap();
        feed(&sink, || Operation::new("learns of the limit").run(|| ()));
        assert!(sink.flush(LONG).wait(LONG));
        feed(&sink, || Operation::new("later work").run(|| emit("later line", payload! {})));
        assert!(sink.shutdown(LONG).wait(LONG));
        assert_eq!(
            ["later work", "later line"].map(|text| server.text().contains(text)),
            expected,
            "{limit}"
        );
    }
}
