use std::net::TcpStream;

use spanbus_loopback::{Answer, Server};

use crate::events::HOSTILE;
use crate::folder::{Folder, Run};

fn accepting() -> Server {
    Server::new(|_, _| Answer::OK)
}

fn with_otlp_at(address: &str) -> Folder {
    Folder::empty().with_backends(&format!("{{ type: otlp, endpoint: 'http://{address}' }}"))
}

fn doctor(folder: &Folder, variables: &[(&str, &str)]) -> Run {
    Run::of(folder.command("doctor --timeout 30s").envs(variables.iter().copied()))
}

#[test]
fn each_setting_is_shown_with_where_it_came_from() {
    let config = "\
service: { name: from-file, version: '2' }
prices:
  gpt-4.1*: { input: 2, output: 8 }
backends:
  - { type: json, path: file.jsonl }
";
    let folder = Folder::empty().with("spanbus.yaml", config);
    let run = doctor(&folder, &[("OTEL_SERVICE_NAME", "shop"), ("SPANBUS_JSON_PATH", "variable.jsonl")]);
    run.exits_with(0).prints("service.name shop OTEL_SERVICE_NAME").never_shows("from-file");
    run.prints("service.version 2 spanbus.yaml, line 1").prints("privacy.capture_content false default");
    run.prints("prices.gpt-4.1*.output 8 spanbus.yaml, line 3");
    run.prints("Backend json (from spanbus.yaml, line 5) path variable.jsonl SPANBUS_JSON_PATH");
    assert!(folder.read("variable.jsonl").contains("spanbus.doctor"));
}

#[test]
fn the_defaults_that_are_shown_are_the_manuals() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/configuration.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    let run = doctor(&Folder::empty(), &[]);
    let mut checked = 0;
    for line in run.out.lines() {
        if let [key, value, "default"] = line.split_whitespace().collect::<Vec<_>>()[..] {
            let row = manual.lines().find(|row| row.starts_with(&format!("| `{key}` |"))).unwrap();
            assert!(row.ends_with(&format!("| `{value}` |")), "{line}");
            checked += 1;
        }
    }
    assert_eq!(checked, 7);
}

#[test]
fn a_ratio_that_the_standard_sampler_overrides_is_not_shown_as_in_effect() {
    let folder = Folder::empty().with("spanbus.yaml", "sampling: { ratio: 0.5 }\nbackends: [console]");
    doctor(&folder, &[]).prints("sampling.ratio 0.5");
    let run = doctor(&folder, &[("OTEL_TRACES_SAMPLER", "always_on")]);
    run.prints("OTEL_TRACES_SAMPLER always_on").never_shows("sampling.ratio");
}

#[test]
fn every_type_of_backend_gets_the_test_span_and_no_secret_is_shown() {
    for (kind, keys) in [
        ("otlp", "endpoint: 'http://AT', headers: { x-team: hush-hush }"),
        #[cfg(feature = "grpc")]
        ("otlp", "endpoint: 'http://AT', protocol: grpc, headers: 'x-team=hush-hush'"),
        ("phoenix", "endpoint: 'http://user:hush-hush@AT'"),
        ("mlflow", "endpoint: 'http://AT', headers: { authorization: Bearer hush-hush }"),
        ("langfuse", "endpoint: 'http://AT', public_key: pk, secret_key: hush-hush"),
        ("sentry", "dsn: 'http://hush-hush@AT/1'"),
    ] {
        let server = accepting();
        let backend = format!("{{ type: {kind}, {} }}", keys.replace("AT", &server.address()));
        let run = doctor(&Folder::empty().with_backends(&backend), &[]);
        run.exits_with(0).prints(&format!("ok {kind}: the test span was delivered"));
        run.prints("[masked]").prints(&server.address()).never_shows("hush");
        assert!(server.text().contains("spanbus.doctor"), "{backend}");
    }
}

#[test]
fn secrets_in_variables_are_masked_whether_or_not_they_are_in_use() {
    let server = accepting();
    let (url, dsn) = (server.url(), format!("http://hush@{}/1", server.address()));
    let run = doctor(
        &Folder::empty(),
        &[
            ("SPANBUS_BACKENDS", "langfuse"),
            ("LANGFUSE_BASE_URL", &url),
            ("LANGFUSE_PUBLIC_KEY", "pk"),
            ("LANGFUSE_SECRET_KEY", "hush"),
            ("SENTRY_DSN", &dsn),
            ("OTEL_EXPORTER_OTLP_HEADERS", "x-team=hush"),
            ("SPANBUS_JUDGE_API_KEY", "hush"),
        ],
    );
    run.exits_with(0).never_shows("hush").prints("secret_key [masked] LANGFUSE_SECRET_KEY");
    run.prints("OTEL_EXPORTER_OTLP_HEADERS x-team=[masked]").prints("SENTRY_DSN http://[masked]@");
}

#[test]
fn a_receivers_answer_is_quoted_without_the_secret_or_escapes_in_it() {
    let server = Server::new(|request, _| {
        let answer = format!("unknown team {} {HOSTILE}", request.header("x-team").unwrap());
        Answer::Reply(403, "", answer.into())
    });
    let backend = format!("{{ type: otlp, endpoint: '{}', headers: {{ x-team: hush-hush }} }}", server.url());
    let run = doctor(&Folder::empty().with_backends(&backend), &[]);
    run.exits_with(1).prints("unknown team [masked]").never_shows("hush").is_inert();
}

#[test]
fn each_refusal_says_what_to_change() {
    let reply = |status| Answer::Reply(status, "", Vec::new());
    for (answer, advice) in [
        (reply(401), "Set its key in the backend's `headers`"),
        (reply(404), "`endpoint` is a base URL"),
        (reply(413), "`compression: gzip`"),
        (reply(415), "check `protocol`"),
        (Answer::Reply(308, "location: /elsewhere\r\n", Vec::new()), "a redirect is not followed"),
        (Answer::Reply(200, "content-type: text/html\r\n", "<html>".into()), "a web site or a login page"),
    ] {
        let server = Server::new(move |_, _| answer.clone());
        let run = doctor(&with_otlp_at(&server.address()), &[]);
        run.exits_with(1).prints("PROBLEM otlp: the test span was not delivered").prints(advice);
    }
}

#[test]
fn a_port_that_nothing_listens_on_says_so() {
    // A connection's own end holds a port that nothing listens on, and that nothing else can take.
    let server = accepting();
    let connection = TcpStream::connect(server.address()).unwrap();
    let folder = with_otlp_at(&connection.local_addr().unwrap().to_string());
    folder.run("doctor --timeout 3s").exits_with(1).prints("Nothing listens at that address");
}

#[test]
fn a_receiver_that_never_answers_says_so() {
    let server = Server::new(|_, _| Answer::Hang);
    let run = with_otlp_at(&server.address()).run("doctor --timeout 200ms");
    run.exits_with(1).prints("did not answer in time");
}

#[test]
fn settings_that_keep_traces_from_a_working_backend_are_found() {
    let server = accepting();
    let folder = with_otlp_at(&server.address());
    for (variable, value, code, finding) in [
        ("SPANBUS_TEST_MODE", "true", 1, "PROBLEM test_mode"),
        ("OTEL_SDK_DISABLED", "true", 1, "Unset OTEL_SDK_DISABLED"),
        ("OTEL_TRACES_EXPORTER", "none", 1, "Unset OTEL_TRACES_EXPORTER"),
        ("SPANBUS_SAMPLING_RATIO", "0", 0, "which records no new trace"),
        ("SPANBUS_TAIL_RATIO", "0", 0, "the test span was delivered"),
        ("SPANBUS_SERVICE_NAM", "shop", 0, "did you mean SPANBUS_SERVICE_NAME?"),
    ] {
        doctor(&folder, &[(variable, value)]).exits_with(code).prints(finding);
    }
    doctor(&Folder::empty(), &[]).exits_with(1).prints("PROBLEM backends: none is configured");
}

#[test]
fn a_mistake_in_the_file_is_named_by_its_line() {
    let folder =
        Folder::empty().with("other.yaml", "backends: [console]\nprivacy:\n  capture_contnet: true\n");
    let run = folder.run("doctor --config other.yaml");
    run.exits_with(1).prints("other.yaml, line 3").prints("did you mean `capture_content`?");
}

#[test]
fn tracing_that_is_off_and_an_unknown_sampler_are_each_one_warning() {
    doctor(&Folder::empty(), &[("SPANBUS_BACKENDS", "none")])
        .exits_with(0)
        .prints("tracing is off")
        .prints("1 warning");
    let folder = Folder::empty().with_backends("{ type: json, path: out.jsonl }");
    doctor(&folder, &[("OTEL_TRACES_SAMPLER", "xray")])
        .exits_with(0)
        .prints("so it is ignored")
        .prints("1 warning");
}
