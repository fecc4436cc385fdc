//! What passes through the proxy, what is recorded of it, and what does not pass.

use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use super::*;

const STREAM_HEAD: &str =
    "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n";
const FIRST: &str = "data: {\"choices\":[{\"delta\":{\"content\":\"The\"}}]}\n\n";

fn chunk(data: &str) -> String {
    format!("{:x}\r\n{data}\r\n", data.len())
}

/// An upstream that the test plays itself.
fn by_hand() -> (TcpListener, Recording) {
    let upstream = TcpListener::bind("127.0.0.1:0").unwrap();
    let recording = Recording::of(&format!("http://{}", upstream.local_addr().unwrap()), "");
    (upstream, recording)
}

/// The two ends of a streamed call, once its first event has come through.
fn streaming(upstream: &TcpListener, recording: &Recording) -> (TcpStream, TcpStream) {
    let mut child = recording.begin("OPENAI_BASE_URL", "/chat/completions", "", question(true));
    let (mut server, _) = upstream.accept().unwrap();
    read_through(&mut server, &question(true));
    write!(server, "{STREAM_HEAD}{}", chunk(FIRST)).unwrap();
    read_through(&mut child, FIRST);
    (child, server)
}

#[test]
fn a_call_is_recorded_under_the_run_with_its_tokens_and_cost_and_no_content() {
    let (model, folder) =
        (model(), Folder::empty().with("spanbus.yaml", "prices: { gpt-4o: { input: 2, output: 10 } }"));
    let recording = Recording::with(
        folder,
        "",
        &[("OPENAI_BASE_URL", &model.url()), ("OTEL_TRACES_SAMPLER", "always_off")],
    );
    assert!(recording.ask("", &question(false)).ends_with(str::from_utf8(&completion("reply-0")).unwrap()));
    let recorded = recording.end();
    recorded.notes("1 call, 1000 tokens in and 100 out, $0.0030").keeps_secret("river").keeps_secret("Nile");
    let [call, run] = &recorded.spans()[..] else { panic!("{}", recorded.log()) };
    assert_eq!([&call["name"], &run["name"], &run["service"]["name"]], ["chat gpt-4o", "sh", "sh"]);
    assert_eq!((&call["parentSpanId"], &call["remoteParent"]), (&run["spanId"], &Value::Null));

    let recording = Recording::of(&model.url(), "--capture");
    recording.ask("", &question(false));
    recording.end().folder.run("tree --messages events.jsonl").prints(PROMPT).prints("The Nile.");
}

#[test]
fn bytes_statuses_and_headers_pass_unchanged() {
    let (upstream, recording) = by_hand();
    let headers = "X-Odd-CASE: 1\r\nAccept-Encoding: br, gzip;q=0.5, zstd\r\nX-Odd-CASE: 2\r\n";
    let child = recording.begin("OPENAI_BASE_URL", "/a%2fb/../c?x=%20&y", headers, b"\xff\x00body");
    let (mut server, _) = upstream.accept().unwrap();
    let head = read_through(&mut server, "\r\n\r\n");
    let mut lines: Vec<&str> = head.trim().lines().collect();
    lines.sort_unstable();
    let host = format!("Host: {}", upstream.local_addr().unwrap());
    let expected = [
        "Accept-Encoding: gzip;q=0.5",
        "Content-Length: 6",
        &host,
        "POST /v1/a%2fb/../c?x=%20&y HTTP/1.1",
        "X-Odd-CASE: 1",
        "X-Odd-CASE: 2",
    ];
    assert_eq!(lines, expected);
    let mut body = [0; 6];
    server.read_exact(&mut body).unwrap();
    assert_eq!(&body, b"\xff\x00body");

    let reply = "HTTP/1.1 418 Not Now\r\nSet-Cookie: a\r\nSet-Cookie: b\r\nContent-Length: 3\r\n\r\ntea";
    server.write_all(reply.as_bytes()).unwrap();
    assert_eq!(rest_of(child).replace("connection: close\r\n", ""), reply);
}

#[test]
fn a_stream_is_not_held_back_and_a_hang_up_passes_both_ways() {
    let (upstream, recording) = by_hand();
    let (child, mut server) = streaming(&upstream, &recording);
    drop(child);
    assert_eq!(server.read(&mut [0]).unwrap(), 0);

    let (child, mut server) = streaming(&upstream, &recording);
    server.write_all(chunk("data: last").as_bytes()).unwrap();
    drop(server);
    assert!(rest_of(child).ends_with("data: last\r\n"), "all that came, and no end");

    let child = recording.begin("OPENAI_BASE_URL", "/chat/completions", "", question(true));
    read_through(&mut upstream.accept().unwrap().0, &question(true));
    assert_eq!(rest_of(child), "");

    let child = recording.begin("OPENAI_BASE_URL", "/chat/completions", "", question(true));
    let (mut server, _) = upstream.accept().unwrap();
    read_through(&mut server, &question(true));
    drop(child);
    assert_eq!(server.read(&mut [0]).unwrap(), 0);

    let _still_open = streaming(&upstream, &recording);
    let outcomes: Vec<Value> = recording.end().spans().iter().map(|span| span["outcome"].clone()).collect();
    assert_eq!(outcomes, ["cancelled", "error", "error", "cancelled", "cancelled", "ok"]);
}

#[test]
fn a_request_that_is_slow_or_huge_goes_on_as_it_comes_and_is_still_read() {
    let (upstream, recording) = by_hand();
    let ((host, base), question) = (recording.address("OPENAI_BASE_URL"), question(false));
    for length in [question.len(), 40 << 20] {
        let head = format!(
            "POST {base}/chat/completions HTTP/1.1\r\nHost: {host}\r\nContent-Length: {length}\r\n\r\n{{"
        );
        let mut child = recording.send(head.as_bytes());
        let (mut server, _) = upstream.accept().unwrap();
        read_through(&mut server, "\r\n\r\n{");
        let rest = question[1..].to_owned() + &" ".repeat(length - question.len());
        thread::scope(|scope| {
            scope.spawn(|| child.write_all(rest.as_bytes()).unwrap());
            server.read_exact(&mut vec![0; rest.len()]).unwrap();
        });
        let reply = String::from_utf8(completion("a")).unwrap();
        write!(
            server,
            "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{reply}",
            reply.len()
        )
        .unwrap();
        read_through(&mut child, &reply);
    }
    recording.end().notes("2 calls, 2000 tokens in");
}

#[test]
fn a_websocket_is_tunnelled() {
    let (upstream, recording) = by_hand();
    let (host, base) = recording.address("OPENAI_BASE_URL");
    let upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n";
    let mut child =
        recording.send(format!("GET {base}/realtime HTTP/1.1\r\nHost: {host}\r\n{upgrade}").as_bytes());
    let (mut server, _) = upstream.accept().unwrap();
    assert!(read_through(&mut server, "\r\n\r\n").ends_with(upgrade));
    write!(server, "HTTP/1.1 101 Switching Protocols\r\n{upgrade}early").unwrap();
    assert_eq!(status(&read_through(&mut child, "early")), "101");
    child.write_all(b"ping").unwrap();
    drop(child);
    assert_eq!(rest_of(server), "ping");
    recording.end().notes("1 WebSocket");
}

#[test]
fn usage_is_asked_for_only_with_the_option_and_the_child_never_sees_it() {
    let model = Server::new(|request, _| {
        let has_asked = String::from_utf8_lossy(&request.body).contains(r#""include_usage":true"#);
        let usage = "data: {\"choices\":[],\"usage\":{\"prompt_tokens\":7,\"completion_tokens\":1}}\n\n";
        let last = "data: {\"choices\":[{\"delta\":{},\"finish_reason\":\"stop\"}]}\n\n";
        let stream = [FIRST, last, if has_asked { usage } else { "" }, "data: [DONE]\n\n"].concat();
        Answer::Reply(200, "Content-Type: text/event-stream\r\n", stream.into())
    });
    for (options, note) in
        [("", "1 call with no usage (try --ask-usage)"), ("--ask-usage", "7 tokens in and 1 out")]
    {
        let recording = Recording::of(&model.url(), options);
        let reply = recording.ask("", &question(true));
        assert!(reply.contains("[DONE]") && !reply.contains("usage"), "{reply}");
        recording.end().notes(note);
    }
    let own = question(true).replacen('{', r#"{"stream_options":{"include_usage":true},"#, 1);
    assert!(Recording::of(&model.url(), "--ask-usage").ask("", &own).contains("prompt_tokens"));
}

#[test]
fn a_call_goes_under_its_traceparent_and_into_its_session() {
    let model = model();
    let recording = Recording::of(&model.url(), "");
    let (trace, parent) = ("0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331");
    recording.ask(&format!("traceparent: 00-{trace}-{parent}-00\r\nsession_id: a\r\n"), &question(false));
    recording.ask("traceparent: nonsense\r\nX-Claude-Code-Session-Id: b\r\n", &question(false));
    recording.ask("", &question(false).replacen('{', r#"{"prompt_cache_key":"c","#, 1));
    let recorded = recording.end();
    assert_eq!([&recorded.spans()[0]["traceId"], &recorded.spans()[0]["parentSpanId"]], [trace, parent]);
    let stats = recorded.stats("--by session");
    let mut sessions: Vec<_> = stats["groups"]
        .as_array()
        .unwrap()
        .iter()
        .map(|group| format!("{} {}", group["key"], group["calls"]))
        .collect();
    sessions.sort();
    assert_eq!(sessions, [r#""a" 1"#, r#""b" 1"#, r#""c" 1"#]);
}

#[test]
fn keys_pass_through_and_reach_no_log_or_backend_though_an_error_repeats_them() {
    let keys = ["plainwordsone", "plainwordstwo", "plainwordsthree"];
    let refusal = json!({ "error": { "message": format!("bad keys {keys:?} for {PROMPT}") } }).to_string();
    let model = Server::new(move |_, _| Answer::Reply(401, JSON, refusal.clone().into()));
    let backend = Server::new(|_, _| Answer::OK);
    for options in ["", "--capture"] {
        let folder =
            Folder::empty().with_backends(&format!("{{ type: otlp, endpoint: '{}' }}", backend.url()));
        let recording = Recording::with(folder, options, &[("OPENAI_BASE_URL", &model.url())]);
        let headers = format!("Authorization: Bearer {}\r\nx-goog-api-key: {}\r\n", keys[0], keys[1]);
        for path in ["/chat/completions", "/models"] {
            let reply = rest_of(recording.begin(
                "OPENAI_BASE_URL",
                &format!("{path}?key={}", keys[2]),
                &headers,
                question(false),
            ));
            assert!(status(&reply) == "401" && reply.contains(keys[0]), "{reply}");
        }
        let recorded = recording.end();
        assert!(recorded.keeps_secret("plainwords").log().contains("bad keys"));
        assert_eq!(recorded.log().contains("river"), !options.is_empty());
    }
    assert!(backend.text().contains("chat gpt-4o") && !backend.text().contains("plainwords"));
    let request = &model.requests()[0];
    assert!(request.path.ends_with(keys[2]) && request.header("x-goog-api-key") == Some(keys[1]));
}

#[test]
fn it_is_no_open_proxy_and_answers_no_page() {
    let other = Server::new(|_, _| Answer::OK);
    let elsewhere: &str = format!("Location: {}/\r\n", other.url()).leak();
    let model = Server::new(move |request, _| {
        Answer::Reply(
            307,
            if request.path.ends_with("moved") { "Location: /v2/here\r\n" } else { elsewhere },
            Vec::new(),
        )
    });
    let recording = Recording::of(&model.url(), "");
    let ((host, base), there) = (recording.address("OPENAI_BASE_URL"), other.address());
    let route = base.strip_suffix("/v1").unwrap();
    let answer = |line: &str, headers: &str| {
        rest_of(
            recording.send(format!("{line} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n").as_bytes()),
        )
    };
    let own_host = format!("Host: {host}");
    for (line, headers, expected) in [
        (format!("GET http://{there}/"), own_host.clone(), "403"),
        (format!("CONNECT {there}"), own_host.clone(), "403"),
        (format!("GET /token/{:032}/OPENAI_BASE_URL/v1", 0), own_host.clone(), "403"),
        (format!("GET {base}"), "Host: page.test".into(), "403"),
        (format!("GET {base}"), format!("{own_host}\r\nOrigin: null"), "403"),
        (format!("GET {base}"), format!("{own_host}\r\nSec-Fetch-Site: cross-site"), "403"),
        (format!("GET {route}@{there}/"), own_host.clone(), "404"),
        (format!("GET {base}"), format!("Host: {there}\r\nSec-Fetch-Mode: cors"), "307"),
        (format!("GET {route}//{there}/"), own_host.clone(), "307"),
        (format!("GET http://{there}{base}"), own_host.clone(), "307"),
    ] {
        assert_eq!(status(&answer(&line, &headers)), expected, "{line} {headers}");
    }
    assert_eq!((model.requests().len(), other.requests().len()), (3, 0));
    assert!(answer(&format!("GET {base}/moved"), &own_host).contains(&format!("{route}/v2/here\r\n")));
    recording.end().notes("refused 6 requests");
}

#[test]
fn an_upstream_that_cannot_be_reached_gives_a_502_with_the_cause() {
    let (upstream, recording) = by_hand();
    drop(upstream);
    let reply = recording.ask("", &question(false));
    assert!(status(&reply) == "502" && reply.contains("refused"), "{reply}");
    recording.end().notes("1 call, 1 failed;");
}

/// Answers one connection over TLS, after a `CONNECT` if it `is_proxy`, whose head it gives.
fn serve_tls(listener: &TcpListener, made: &rcgen::CertifiedKey<rcgen::KeyPair>, is_proxy: bool) -> String {
    let (mut socket, _) = listener.accept().unwrap();
    let connect = if is_proxy { read_through(&mut socket, "\r\n\r\n") } else { String::new() };
    if is_proxy {
        socket.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
    }
    let key = made.signing_key.serialize_der().try_into().unwrap();
    let config =
        rustls::ServerConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let config = config.with_single_cert(vec![made.cert.der().clone()], key).unwrap();
    let mut tls = rustls::StreamOwned::new(rustls::ServerConnection::new(Arc::new(config)).unwrap(), socket);
    if tls.read(&mut [0; 4096]).is_ok() {
        tls.write_all(b"HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n").unwrap();
    }
    connect
}

#[test]
fn tls_is_verified_and_the_environments_proxy_is_used() {
    let made =
        || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned(), "llm.test".to_owned()]).unwrap();
    let (trusted, stranger) = (made(), made());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    for (host, certificate, expected) in [
        (address.to_string(), &trusted, "204 No"),
        (address.to_string(), &stranger, "certificate"),
        ("llm.test".into(), &trusted, "204 No"),
    ] {
        let (upstream, proxy) = (format!("https://{host}"), format!("http://ada:p%40ss@{address}"));
        let variables =
            [("OPENAI_BASE_URL", &*upstream), ("HTTPS_PROXY", &proxy), ("SSL_CERT_FILE", "roots.pem")];
        let recording =
            Recording::with(Folder::empty().with("roots.pem", trusted.cert.pem()), "", &variables);
        let child = recording.begin("OPENAI_BASE_URL", "/models", "", "");
        let connect = serve_tls(&listener, certificate, host == "llm.test");
        let reply = rest_of(child);
        assert!(reply.contains(expected), "{reply}");
        assert!(
            host != "llm.test"
                || connect.starts_with("CONNECT llm.test:443 ") && connect.contains("Basic YWRhOnBAc3M="),
            "{connect}"
        );
    }
}

#[test]
fn plain_http_goes_to_the_environments_proxy_with_its_whole_url() {
    let proxy = model();
    let recording = Recording::with(
        Folder::empty(),
        "",
        &[("OPENAI_BASE_URL", "http://llm.test/v1"), ("http_proxy", &proxy.url())],
    );
    assert_eq!(status(&recording.ask("", &question(false))), "200");
    assert_eq!(proxy.requests()[0].path, "http://llm.test/v1/chat/completions");
}

#[cfg(target_os = "linux")]
#[test]
fn on_a_full_disk_traffic_goes_on_and_the_loss_is_told() {
    let model = model();
    let recording = Recording::of(&model.url(), "--log /dev/full");
    assert_eq!(status(&recording.ask("", &question(false))), "200");
    assert_eq!(
        status(&recording.export("/v1/traces", JSON, receiver::traces(&[receiver::span(1, json!({}))]))),
        "507"
    );
    recording.end().notes("lost 6 events").notes("No space left").notes("1 call, 1000 tokens in");
}

fn log_line(recording: &Recording, text: &str) {
    let record = json!({ "severityNumber": 9, "body": { "stringValue": text } });
    assert_eq!(status(&recording.export("/v1/logs", JSON, receiver::logs(&[record]))), "200");
}

#[test]
fn a_log_line_loses_its_quote_of_a_call_in_any_trace_though_that_is_still_open() {
    for header in ["", "traceparent: 00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01\r\n"] {
        let (upstream, recording) = by_hand();
        let mut child = recording.begin("OPENAI_BASE_URL", "/chat/completions", header, question(true));
        let (mut server, _) = upstream.accept().unwrap();
        read_through(&mut server, &question(true));
        log_line(&recording, &format!("asked {PROMPT}"));

        let reply = FIRST.replace("The", "The Nile") + "data: [DONE]\n\n";
        write!(server, "{STREAM_HEAD}{}", chunk(&reply)).unwrap();
        read_through(&mut child, "[DONE]");
        log_line(&recording, "got The Nile");
        let log = recording.end().keeps_secret("river").keeps_secret("Nile").log();
        assert!(log.contains("asked [content]") && log.contains("got [content]"), "{log}");
    }
}

#[test]
fn a_log_line_loses_its_quote_of_an_argument_before_any_call() {
    for argument in [PROMPT.to_owned(), format!("--ask={PROMPT}")] {
        let folder = Folder::empty();
        let mut command = folder.command(&format!("run --log {LOG} /bin/sh -c"));
        command.args(["env; echo; read line; exit 0", "verbose", &argument]);
        let recording = Recording::start(folder, command);
        log_line(&recording, &format!("verbose: will ask {PROMPT}"));
        assert!(recording.end().log().contains("verbose: will ask [content]"));
    }
}
