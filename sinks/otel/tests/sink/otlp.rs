//! OTLP over HTTP, against a scripted server.

use std::io::Read;
use std::sync::Arc;

use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTracePartialSuccess, ExportTraceServiceRequest, ExportTraceServiceResponse,
};
use prost::Message;
use spanbus::{Operation, SinkReport, Subscriber, emit, payload};
use spanbus_loopback::{Answer, Server, check_faults, feed, serve};
use spanbus_otel::{ConfigError, OtelSink, Otlp, Protocol};
use spanbus_sink::conformance;

use crate::{LONG, env};

fn send(sink: OtelSink, spans: usize) -> SinkReport {
    let sink = sink.build().unwrap();
    feed(&sink, || ((0..spans).for_each(|_| Operation::new("op").run(|| ())), emit("loose", payload! {})));
    assert!(sink.shutdown(LONG).wait(LONG));
    sink.report().unwrap()
}

fn from_env(variables: &[(&str, &str)]) -> Result<OtelSink, ConfigError> {
    OtelSink::otlp(Otlp::unset().env(&env(variables))?).env(&env(variables))
}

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
    check_faults(|address| OtelSink::otlp(Otlp::new(format!("http://{address}"))).build().unwrap());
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
    let requests = server.requests();
    assert_eq!(
        requests.iter().map(|request| request.path.as_str()).collect::<Vec<_>>(),
        ["/base/v1/traces", "/base/v1/traces", "/own"]
    );
    assert_eq!(
        ["authorization", "x-b", "content-encoding"].map(|name| requests[0].header(name).unwrap()),
        ["Basic YQ==", "1,2", "gzip"]
    );
    let mut body = Vec::new();
    flate2::read::GzDecoder::new(&requests[0].body[..]).read_to_end(&mut body).unwrap();
    let sent = ExportTraceServiceRequest::decode(&body[..]).unwrap().resource_spans.remove(0);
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
fn tls_needs_a_certificate_that_is_trusted() {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let pem = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&pem, made.cert.pem()).unwrap();
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
    let config =
        rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions();
    let config = Arc::new(
        config.unwrap().with_no_client_auth().with_single_cert(vec![made.cert.der().clone()], key).unwrap(),
    );
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let otlp = Otlp::new(format!("https://{}", listener.local_addr().unwrap()));
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let stream =
                rustls::StreamOwned::new(rustls::ServerConnection::new(config.clone()).unwrap(), stream);
            std::thread::spawn(move || serve(stream, &|_| Answer::OK));
        }
    });
    assert_eq!(send(OtelSink::otlp(otlp.clone().certificate(&pem)), 1).delivered, 3);
    assert_eq!(send(OtelSink::otlp(otlp), 1).failed, 3);
}

#[cfg(feature = "grpc")]
#[test]
fn grpc_needs_no_runtime_and_counts_a_broken_connection() {
    let server = Server::new(|_, _| Answer::Reset);
    assert_eq!(send(OtelSink::otlp(Otlp::new(server.url()).protocol(Protocol::Grpc)), 1).failed, 3);
}

#[test]
fn a_signal_that_is_turned_off_stays_off_at_a_later_endpoint() {
    let server = Server::new(|_, _| Answer::OK);
    let otlp = Otlp::unset().env(&env(&[("OTEL_LOGS_EXPORTER", "none")])).unwrap();
    let otlp = otlp.set("endpoint", &spanbus_otel::Setting::in_code("endpoint", server.url())).unwrap();
    assert_eq!((send(OtelSink::otlp(otlp), 1).skipped, server.requests().len()), (1, 1));
}
