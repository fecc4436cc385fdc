//! OTLP over HTTP, against a scripted server.

use std::sync::{Arc, Barrier, Mutex};
use std::time::{Duration, Instant};

use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use spanbus::{Operation, Subscriber, emit, payload};
use spanbus_genai::{ContentPlace, LlmInvocation, Tokens, set_input, set_tokens};
use spanbus_loopback::{Answer, OnLimit, Server, Warnings, check_faults, feed, wait_until};
use spanbus_otel::emit::Emitters;
use spanbus_otel::{OtelSink, Otlp, Protocol};
use spanbus_sink::conformance;

use crate::{LONG, env, from_env, run, send, spans_in};

#[test]
fn the_sink_conforms() {
    conformance::check(|| {
        let server = Server::new(|_, _| Answer::OK);
        (OtelSink::otlp(Otlp::new(server.url()).protocol(Protocol::HttpJson)).build().unwrap(), move || {
            server.text()
        })
    });
}

#[test]
fn every_fault_is_counted_and_delays_no_caller() {
    check_faults(OnLimit::Waits, |address| {
        OtelSink::otlp(Otlp::new(format!("http://{address}"))).build().unwrap()
    });
}

#[test]
fn a_partial_success_counts_what_was_rejected() {
    let partial_success =
        Some(ExportTracePartialSuccess { rejected_spans: 3, error_message: "too old".into() });
    let answers = [
        (Protocol::HttpProtobuf, ExportTraceServiceResponse { partial_success }.encode_to_vec()),
        (Protocol::HttpJson, br#"{"partialSuccess":{"rejectedSpans":"3"}}"#.to_vec()),
    ];
    for (protocol, body) in answers {
        let server = Server::new(move |request, _| {
            if request.path == "/v1/traces" { Answer::Reply(200, "", body.clone()) } else { Answer::OK }
        });
        let report = send(OtelSink::otlp(Otlp::new(server.url()).protocol(protocol)), 10);
        assert_eq!((report.delivered, report.failed, server.requests().len()), (15, 6, 2));
    }
}

#[test]
fn the_standard_variables_shape_the_requests() {
    let server = Server::new(|_, _| Answer::OK);
    let (base, logs) = (format!("{}/base/", server.url()), format!("{}/own", server.url()));
    let sink = from_env(&[
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &base),
        ("OTEL_EXPORTER_OTLP_LOGS_ENDPOINT", &logs),
        ("OTEL_EXPORTER_OTLP_HEADERS", " Authorization=Basic%20YQ== , x-b=1%2C2,"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "GZIP"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", ""),
        ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "2"),
    ]);
    assert_eq!(send(sink.unwrap().service_name("checkout"), 3).delivered, 7);
    let mut requests = server.requests();
    requests.sort_by_key(|request| (request.path.clone(), usize::MAX - request.body.len()));
    assert_eq!(
        requests.iter().map(|request| request.path.as_str()).collect::<Vec<_>>(),
        ["/base/v1/traces", "/base/v1/traces", "/own"]
    );
    assert_eq!(
        ["authorization", "x-b", "content-encoding"].map(|name| requests[0].header(name).unwrap()),
        ["Basic YQ==", "1,2", "gzip"]
    );
    let sent = ExportTraceServiceRequest::decode(&requests[0].body[..]).unwrap().resource_spans.remove(0);
    assert!(sent.scope_spans[0].spans.len() == 2 && format!("{:?}", sent.resource).contains("checkout"));
}

#[test]
fn bad_settings_fail_at_start_up_without_showing_a_secret() {
    let cases = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "user:SECRET@localhost:4318", "expected a URL"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:SECRET", "expected a URL"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "SECRET", "expected name=value pairs"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "a=SECRET%0D%0Ab:c", "the header a may hold only printable ASCII"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "Bearer SECRET=", "a header's name"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "udp", "expected one of http/protobuf, http/json, grpc, not `udp`"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "no-such.pem", "cannot read the certificate file"),
        ("OTEL_BSP_SCHEDULE_DELAY", "-1", "expected a time"),
    ];
    for (name, value, expected) in cases {
        let error = from_env(&[(name, value)]).and_then(OtelSink::build).unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("`{name}` (environment variable): {expected}"))
                && !error.contains("SECRET"),
            "{error}"
        );
    }
}

#[test]
fn phoenix_and_mlflow_get_traces_only() {
    let server = Server::new(|_, _| Answer::OK);
    for sink in [
        OtelSink::phoenix(Otlp::new(server.url()), "my-project"),
        OtelSink::mlflow(Otlp::new(format!("{}/v1/traces", server.url())), "7"),
    ] {
        let report = send(sink, 1);
        assert_eq!((report.delivered, report.skipped), (2, 1));
    }
    let [phoenix, mlflow] = &server.requests()[..] else { panic!("not two requests") };
    assert!(
        server.text().contains("my-project") && phoenix.path == "/v1/traces" && mlflow.path == "/v1/traces"
    );
    assert_eq!(mlflow.header("x-mlflow-experiment-id"), Some("7"));
}

#[test]
fn a_signal_that_is_turned_off_stays_off_at_a_later_endpoint() {
    let server = Server::new(|_, _| Answer::OK);
    let otlp = Otlp::new(server.url()).env(&env(&[("OTEL_LOGS_EXPORTER", "none")])).unwrap();
    assert_eq!((send(OtelSink::otlp(otlp), 1).skipped, server.requests().len()), (1, 1));
}

#[test]
fn requests_to_a_slow_receiver_are_in_flight_together() {
    // It answers none until it has eight.
    let all_there = Barrier::new(8);
    let server = Server::new(move |_, _| (all_there.wait(), Answer::OK).1);
    let sink = OtelSink::otlp(Otlp::new(server.url())).options(|options| options.batch_spans(1));
    assert_eq!(run(sink, || (0..8).for_each(|_| Operation::new("op").run(|| ()))).delivered, 16);
    assert_eq!(server.requests().len(), 8);
}

/// One idle sender watches the clock for all. When it takes a request, it must leave the watch to another.
#[test]
fn requests_behind_one_that_hangs_leave_with_no_flush() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..5 {
        let server = Server::new(|_, _| Answer::Hang);
        let sink = OtelSink::otlp(Otlp::new(server.url()).timeout(10 * LONG));
        let sink = sink.options(|options| options.batch_spans(1)).build().unwrap();
        for _ in 0..12 {
            feed(&sink, || Operation::new("op").run(|| ()));
            std::thread::sleep(Duration::from_millis(random.u64(0..8)));
        }
        // No measure of speed: after half a minute an idle sender wakes anyway, which would hide a lost watch.
        let began = Instant::now();
        wait_until(|| server.requests().len() == 12 || began.elapsed() > Duration::from_secs(25));
        assert_eq!(server.requests().len(), 12);
        sink.shutdown(Duration::ZERO).wait(LONG);
    }
}

#[test]
fn a_request_that_is_too_large_goes_in_parts_and_only_a_span_that_alone_is_fails() {
    let accepted = Arc::new(Mutex::new(Vec::new()));
    let kept = accepted.clone();
    let server = Server::forgetful(move |request| {
        if request.body.len() > 5000 {
            return Answer::Reply(413, "", Vec::new());
        }
        kept.lock().unwrap().push(request.clone());
        Answer::OK
    });
    let span = |bytes| Operation::new("op").payload(payload! { "text" => "x".repeat(bytes) }).run(|| ());
    let sizes = (0..40).map(|index| if index == 17 { 6000 } else { 1000 });
    let report = run(OtelSink::otlp(Otlp::new(server.url())), || sizes.for_each(span));
    assert_eq!((report.delivered, report.failed), (78, 2));
    assert_eq!(spans_in(&accepted.lock().unwrap()).len(), 39);
}

#[test]
fn a_refusal_shows_the_start_of_the_receivers_message_as_text() {
    let warnings = Warnings::listen();
    let status = [&[0x08, 3, 0x12, 13][..], b"bad tenant q1"].concat();
    let page = format!("q3\x1b[2J\r\npassword=hunter2 {}", "long ".repeat(9000));
    let answers = [
        (status, "/v1/traces answered 400: bad tenant q1"),
        (br#"{"code":3,"message":"bad tenant q2"}"#.to_vec(), "/v1/traces answered 400: bad tenant q2"),
        (page.into_bytes(), "/v1/traces answered 400: q3 [2J password=[masked] long"),
    ];
    for (body, expected) in answers {
        let server = Server::new(move |_, _| Answer::Reply(400, "", body.clone()));
        run(OtelSink::otlp(Otlp::new(server.url())), || Operation::new("op").run(|| ()));
        assert!(warnings.find(expected).len() < 400);
    }
}

#[test]
fn a_web_page_is_no_delivery() {
    let pages = [
        ("content-type: text/html\r\n", "Sign in <b>here</b>", false),
        ("", "\u{feff}\r\n<!DOCTYPE html><title>Dashboard", false),
        ("content-type: text/html\r\n", "", true),
        ("content-type: text/html\r\n", "OK", true),
    ];
    for (headers, body, is_delivered) in pages {
        let server = Server::new(move |_, _| Answer::Reply(200, headers, body.into()));
        let report = send(OtelSink::otlp(Otlp::new(server.url())), 1);
        assert_eq!((report.delivered, report.failed), if is_delivered { (3, 0) } else { (0, 3) }, "{body}");
    }
}

#[test]
fn refused_logs_and_metrics_are_in_the_report() {
    let server = Server::new(|request, _| match request.path.as_str() {
        "/v1/traces" => Answer::OK,
        _ => Answer::Reply(400, "", Vec::new()),
    });
    let emitters = env(&[("OTEL_INSTRUMENTATION_GENAI_EMITTERS", "span_metric_event")]);
    let sink = OtelSink::otlp(Otlp::new(server.url()))
        .emitters(Emitters::from_env(&emitters, &[]).unwrap())
        .content_place(ContentPlace::Events);
    let call = || LlmInvocation::new("m").capture(true).operation();
    let report = run(sink, || call().run(|| (set_input("hi"), set_tokens(Tokens::new().input(1)))));
    let mut records: Vec<_> =
        report.records.iter().map(|kind| (kind.kind.as_str(), kind.delivered, kind.failed > 0)).collect();
    records.sort_unstable();
    assert_eq!(records, [("logs", 0, true), ("metrics", 0, true), ("spans", 1, false)]);
    assert_eq!((report.delivered, report.failed), (1, 1));
}

#[test]
fn failures_are_the_last_to_go_when_an_outage_outlasts_the_queue() {
    let is_down = Arc::new(Mutex::new(true));
    let (seen_down, accepted) = (is_down.clone(), Arc::new(Mutex::new(Vec::new())));
    let kept = accepted.clone();
    let server = Server::forgetful(move |request| {
        if *seen_down.lock().unwrap() {
            return Answer::UNAVAILABLE;
        }
        kept.lock().unwrap().push(request.clone());
        Answer::OK
    });
    let sink = OtelSink::otlp(Otlp::new(server.url()))
        .options(|options| options.queue_bytes(1 << 20).batch_spans(20).worker_thread(false))
        .build()
        .unwrap();
    for index in 0..3000 {
        let operation = || Operation::new("op").payload(payload! { "text" => "x".repeat(1000) });
        feed(
            &sink,
            || if index % 100 == 99 { operation().start().fail("no") } else { operation().run(|| ()) },
        );
    }
    wait_until(|| sink.report().unwrap().dropped > 0);
    *is_down.lock().unwrap() = false;
    assert!(sink.shutdown(LONG).wait(LONG));
    let (spans, report) = (spans_in(&accepted.lock().unwrap()), sink.report().unwrap());
    assert_eq!(spans.iter().filter(|span| span.status.as_ref().unwrap().code == 2).count(), 30);
    assert_eq!((report.delivered + report.dropped, report.failed), (6000, 0));
    assert!(spans.len() < 1100, "{}", spans.len());
}

#[test]
fn the_resource_is_percent_decoded_and_names_this_process() {
    let server = Server::new(|_, _| Answer::OK);
    for _ in 0..2 {
        let attributes = ("OTEL_RESOURCE_ATTRIBUTES", " team = a%2Cb%20%E6%BC%A2 ,odd%3Dkey=100%");
        send(from_env(&[("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", &server.url()), attributes]).unwrap(), 1);
    }
    let attribute = |request: usize, key: &str| {
        let mut sent = ExportTraceServiceRequest::decode(&server.requests()[request].body[..]).unwrap();
        let attributes = sent.resource_spans.remove(0).resource.unwrap().attributes;
        let found = attributes.into_iter().find(|attribute| attribute.key == key).unwrap();
        serde_json::to_value(found.value).unwrap()["stringValue"].as_str().unwrap().to_owned()
    };
    assert_eq!([attribute(0, "team"), attribute(0, "odd=key")], ["a,b 漢", "100%"]);
    assert_eq!(attribute(0, "service.instance.id"), attribute(1, "service.instance.id"));
    assert_eq!(attribute(0, "service.instance.id").len(), 36);
}

#[test]
fn the_value_length_limit_holds_for_logs() {
    let server = Server::new(|_, _| Answer::OK);
    let variables =
        [("OTEL_EXPORTER_OTLP_ENDPOINT", &*server.url()), ("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", "3")];
    run(from_env(&variables).unwrap(), || {
        emit("loose", payload! { "flat" => "漢漢漢漢", "list" => ["abcdef"] })
    });
    let sent = format!("{:?}", ExportLogsServiceRequest::decode(&server.requests()[0].body[..]).unwrap());
    assert!(sent.contains("\"漢漢漢\"") && sent.contains("\"abc\""), "{sent}");
}

#[test]
fn an_exporter_that_we_do_not_have_is_named_in_a_warning() {
    let warnings = Warnings::listen();
    drop(Otlp::unset().env(&env(&[("OTEL_TRACES_EXPORTER", "otlp, console")])).unwrap());
    warnings.find("`OTEL_TRACES_EXPORTER` (environment variable): `console` has no effect");
}

#[test]
fn the_place_none_in_the_environment_withholds_even_content_that_asks_to_be_captured() {
    const VARIABLE: &str = "OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGES";
    if std::env::var_os(VARIABLE).is_some() {
        drop(OtelSink::from_env().unwrap());
        let call = || spanbus_genai::LlmInvocation::new("m").operation();
        let ask = || spanbus_genai::set_input(&spanbus_genai::Capture(true, "the question"));
        let (_, heard) = spanbus::testing::capture(|| call().run(ask));
        return assert!(heard.tree().contains("chat") && !heard.tree().contains("the question"));
    }
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again.env("OTEL_SEMCONV_STABILITY_OPT_IN", "gen_ai_latest_experimental");
    let output = again.arg("the_place_none_in").env(VARIABLE, "none").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"));
}

#[test]
fn a_proxy_that_cannot_be_read_is_named_in_a_warning_without_its_password() {
    let warnings = Warnings::listen();
    let variables = env(&[("HTTPS_PROXY", "http://ada:hunter2@ [")]);
    spanbus_sink::internal::http::client_for(LONG, &Default::default(), &variables);
    assert!(!warnings.find("HTTPS_PROXY").contains("hunter2"));
}

#[test]
fn a_collector_on_loopback_is_reached_past_any_proxy() {
    let (collector, proxy) = (Server::new(|_, _| Answer::OK), Server::new(|_, _| Answer::status(403)));
    for variable in ["HTTP_PROXY", "all_proxy"] {
        let client = spanbus_sink::internal::http::client_for(
            LONG,
            &Default::default(),
            &env(&[(variable, &proxy.url())]),
        );
        for host in ["127.0.0.1", "localhost", "otel.localhost"] {
            let url = collector.url().replace("127.0.0.1", host);
            assert_eq!(client.post(&url, [], b"").unwrap().status, 200, "{host}");
        }
    }
    assert_eq!((collector.requests().len(), proxy.requests().len()), (6, 0));
}
