//! OTLP over gRPC, against a scripted server. No test here has a runtime of its own.

use std::io::Read;
use std::net::TcpListener;
use std::time::{Duration, Instant};

use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceResponse,
};
use prost::Message;
use spanbus::{Operation, Subscriber, payload};
use spanbus_loopback::{Answer, Server, Warnings, feed};
use spanbus_otel::{OtelSink, Otlp, Protocol};

use crate::{LONG, from_env, run, send, spans_in};

const TOO_LARGE: &str = "grpc-status: 8\r\ngrpc-message: received message larger than max\r\n";

fn grpc(url: &str) -> Otlp {
    Otlp::new(url).protocol(Protocol::Grpc)
}

fn one_span() {
    Operation::new("op").run(|| ());
}

#[test]
fn a_scheme_less_endpoint_is_plain_when_insecure_and_gets_headers_and_gzip() {
    let server = Server::new(|_, _| Answer::OK);
    let sink = from_env(&[
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &server.address()),
        ("OTEL_EXPORTER_OTLP_INSECURE", "TRUE"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "x-tenant=a"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "gzip"),
    ]);
    assert_eq!((send(sink.unwrap(), 3).delivered, spans_in(&server.requests()).len()), (7, 3));
    for request in server.requests() {
        assert_eq!([request.header("x-tenant"), request.header("grpc-encoding")], [Some("a"), Some("gzip")]);
    }
}

#[test]
fn large_spans_all_arrive_whatever_the_receivers_limit() {
    for (limit, may_refuse) in [(4 << 20, false), (300_000, true)] {
        let server = Server::new(move |request, _| match request.body.len() > limit {
            true => Answer::Reply(200, TOO_LARGE, Vec::new()),
            false => Answer::OK,
        });
        let span = |_| Operation::new("op").payload(payload! { "text" => "x".repeat(100_000) }).run(|| ());
        let report = run(OtelSink::otlp(grpc(&server.url())), || (0..60).for_each(span));
        let (accepted, refused): (Vec<_>, Vec<_>) =
            server.requests().into_iter().partition(|request| request.body.len() <= limit);
        assert_eq!((report.delivered, spans_in(&accepted).len(), !refused.is_empty()), (120, 60, may_refuse));
    }
}

#[test]
fn a_partial_success_and_a_refusal_are_counted_with_their_causes() {
    let warnings = Warnings::listen();
    let partial_success =
        Some(ExportTracePartialSuccess { rejected_spans: 1, error_message: "q4 is old".into() });
    let answers = [
        (
            Answer::Reply(200, "", ExportTraceServiceResponse { partial_success }.encode_to_vec()),
            2,
            "q4 is old",
        ),
        (
            Answer::Reply(200, "grpc-status: 16\r\ngrpc-message: q5%0Aunknown\r\n", Vec::new()),
            4,
            "q5 unknown",
        ),
    ];
    for (answer, failed, cause) in answers {
        let server = Server::new(move |_, _| answer.clone());
        let report = run(OtelSink::otlp(grpc(&server.url())), || (one_span(), one_span()));
        assert_eq!((report.delivered, report.failed, server.requests().len()), (4 - failed, failed, 1));
        warnings.find(cause);
    }
}

#[test]
fn a_failure_that_may_pass_is_tried_again() {
    let faults = [Answer::UNAVAILABLE, Answer::Reset, Answer::Reply(200, "grpc-status: 14\r\n", Vec::new())];
    for fault in faults {
        let server = Server::new(move |_, earlier| if earlier < 2 { fault.clone() } else { Answer::OK });
        assert_eq!(
            (run(OtelSink::otlp(grpc(&server.url())), one_span).delivered, server.requests().len()),
            (2, 3)
        );
    }
}

#[test]
fn the_pause_in_retry_info_is_waited_out() {
    // RESOURCE_EXHAUSTED, with a `google.rpc.RetryInfo` of one second.
    const BUSY: &str = "grpc-status: 8\r\ngrpc-status-details-bin: CAgaMAoodHlwZS5nb29nbGVhcGlzLmNvbS9nb29nbGUucnBjLlJldHJ5SW5mbxIECgIIAQ\r\n";
    let server = Server::new(
        |_, earlier| if earlier == 0 { Answer::Reply(200, BUSY, Vec::new()) } else { Answer::OK },
    );
    let began = Instant::now();
    assert_eq!(run(OtelSink::otlp(grpc(&server.url())), one_span).delivered, 2);
    assert!(began.elapsed() >= Duration::from_secs(1));
}

#[test]
fn a_connection_that_gives_no_answer_is_left_for_a_new_one() {
    for scheme in ["http", "https"] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let otlp = grpc(&format!("{scheme}://{}", listener.local_addr().unwrap()));
        let sink = OtelSink::otlp(otlp.timeout(Duration::from_millis(200))).build().unwrap();
        feed(&sink, one_span);
        let _flush = sink.flush(LONG);
        let (mut silent, _) = listener.accept().unwrap();
        assert!(silent.read(&mut [0]).is_ok());
        let _second_connection = listener.accept().unwrap();
        sink.shutdown(Duration::ZERO).wait(LONG);
        assert_eq!(sink.report().unwrap().failed, 2);
    }
}
