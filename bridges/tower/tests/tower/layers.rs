//! The layers, around services in memory.

use std::convert::Infallible;

use bytes::Bytes;
use futures::executor::block_on;
use futures::{FutureExt, Stream, StreamExt, stream};
use http::{Request, Response};
use http_body::Frame;
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full, StreamBody};
use spanbus::testing::capture;
use spanbus::{Operation, Outcome, context, emit, payload, run_with_context};
use spanbus_tower::{ClientLayer, ServerLayer};
use tower::{Layer, ServiceExt, service_fn};

const PARENT: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-00";

type Body = UnsyncBoxBody<Bytes, std::io::Error>;

fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).map_err(|never| match never {}).boxed_unsync()
}

fn streamed(chunks: impl Stream<Item = Result<&'static str, impl ToString>> + Send + 'static) -> Body {
    let frames = chunks.map(|chunk| match chunk {
        Ok(text) => Ok(Frame::data(text.into())),
        Err(error) => Err(std::io::Error::other(error.to_string())),
    });
    StreamBody::new(frames).boxed_unsync()
}

fn request(method: &str, uri: &str) -> Request<Body> {
    Request::builder().method(method).uri(uri).header("authorization", "SECRET").body(whole("")).unwrap()
}

fn chunks() -> Body {
    streamed(stream::iter(["a", "b"]).inspect(|_| emit("chunk", payload! {})).map(Ok::<_, Infallible>))
}

#[test]
fn client_and_server_make_one_trace_with_the_conventions_attributes_and_no_secret() {
    let server = ServerLayer::new().baggage(["userId"]).route(|_, _| Some("/users/{id}"));
    let server = server.layer(service_fn(|_| async { Response::builder().status(404).body(whole("no")) }));
    // Only the headers get across, as between processes.
    let wire = service_fn(|request| {
        let (response, captured) = capture(|| {
            async { server.clone().oneshot(request).await.unwrap().collect().await }.now_or_never().unwrap()
        });
        emit(
            "far",
            payload! { "tree" => captured.tree().replace('"', ""), "parent" => captured.events()[0].parent_span_id() },
        );
        async { Response::builder().status(404).body(whole(response.unwrap().to_bytes())) }
    });
    let client = ClientLayer::new().baggage(["userId", "plan"]).layer(wire);
    let call = || {
        block_on(async {
            client
                .oneshot(request("GET", "http://u:SECRET@shop:81/users/7?key=SECRET"))
                .await
                .unwrap()
                .collect()
                .await
        })
    };
    let (_, captured) =
        capture(|| run_with_context(context! { "userId" => "ada", "plan" => "pro", "email" => "a@b" }, call));
    let (far, span) = (captured.events()[1].payload(), captured.span("GET"));
    let shared = "http.request.method=GET network.protocol.version=1.1 server.address=shop server.port=81";
    let expected = format!(
        "GET /users/{{id}} {shared} url.scheme=http url.path=/users/7 http.route=/users/{{id}} http.response.status_code=404 @userId=ada\n"
    );
    assert_eq!(
        (far.get("tree").unwrap().as_str().unwrap(), far.get("parent").unwrap().as_str().unwrap()),
        (&*expected, &*span.span_id().unwrap().to_string())
    );
    assert!(
        captured
            .tree()
            .replace('"', "")
            .starts_with(&format!("GET [error 404: Not Found] {shared} url.full=http://shop:81/users/7 "))
    );
    assert!(!format!("{captured:?}").contains("SECRET"));
}

/// The outcome, and how many chunks were in the span, after `frames` of the body are read.
fn outcome(method: &str, response: Response<Body>, frames: usize) -> (Outcome, usize) {
    let mut response = Some(response);
    let service = ServerLayer::new()
        .layer(service_fn(move |_| std::future::ready(response.take().ok_or("called twice"))));
    let (_, captured) = capture(|| {
        let mut body = block_on(service.oneshot(request(method, "/"))).unwrap().into_body();
        (0..frames).for_each(|_| drop(block_on(body.frame())));
    });
    (captured.events().last().unwrap().outcome().unwrap(), captured.tree().matches("\n  · chunk").count())
}

#[test]
fn the_span_lasts_until_the_body_ends_or_the_client_leaves() {
    let with = |status: u16, length: &str, body| {
        Response::builder().status(status).header("content-length", length).body(body).unwrap()
    };
    assert_eq!(outcome("GET", Response::new(chunks()), 3), (Outcome::Ok, 2));
    assert_eq!(outcome("GET", Response::new(chunks()), 1), (Outcome::Cancelled, 1));
    assert_eq!(outcome("GET", with(200, "2", chunks()), 2), (Outcome::Ok, 2));
    assert_eq!(outcome("HEAD", with(200, "2", chunks()), 0), (Outcome::Ok, 0));
    assert_eq!(outcome("MADE-UP", with(503, "0", whole("")), 0), (Outcome::Error, 0));
    assert_eq!(
        outcome("GET", Response::new(streamed(stream::iter([Err::<&str, _>("broke")]))), 1),
        (Outcome::Error, 0)
    );
}

#[test]
fn an_untrusted_caller_chooses_neither_trace_nor_sampling_nor_user() {
    let spans = |layer: ServerLayer, traceparent: &str| {
        let request = Request::builder()
            .header("traceparent", traceparent)
            .header("baggage", "userId=admin")
            .body(())
            .unwrap();
        let service =
            layer.baggage(["userId"]).layer(service_fn(|_| async { Response::builder().body(whole("")) }));
        capture(|| Operation::new("connection").run(|| drop(block_on(service.oneshot(request)))))
            .1
            .spans()
            .find(|span| span.name() == "GET")
            .cloned()
    };
    assert_eq!(spans(ServerLayer::new(), PARENT).unwrap().trace_id().to_string(), PARENT[3..35]);
    assert_eq!(spans(ServerLayer::new(), "nonsense").unwrap().parent_span_id(), None);
    let span = spans(ServerLayer::new().untrusted(), PARENT).unwrap();
    assert!(
        span.parent_span_id().is_none()
            && span.context().is_empty()
            && span.links()[0].trace_id.to_string() == PARENT[3..35]
    );
}

#[cfg(feature = "axum")]
#[test]
fn axums_route_names_the_span_and_a_handlers_panic_closes_it() {
    async fn handler() {
        panic!("handler");
    }
    let app: axum::Router =
        axum::Router::new().route("/users/{id}", axum::routing::get(handler)).layer(ServerLayer::new());
    let (_, captured) = capture(|| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            block_on(app.oneshot(request("GET", "/users/7")))
        }))
    });
    assert_eq!(captured.span("GET /users/{id}").outcome(), Some(Outcome::Panicked));
}

#[test]
fn the_body_of_an_unsampled_request_emits_nothing() {
    let service = ServerLayer::new().layer(service_fn(|_| async { Response::builder().body(chunks()) }));
    let request = Request::builder().header("traceparent", PARENT).body(()).unwrap();
    let serve = || block_on(async { service.oneshot(request).await.unwrap().collect().await.unwrap() });
    let (_, captured) = capture(|| spanbus::Context::current().following_parent().run(serve));
    assert_eq!(captured.tree(), "");
}

/// The server's span for a request with these headers.
fn served(headers: &[(&str, &str)]) -> spanbus::OwnedEvent {
    let request =
        headers.iter().fold(Request::builder(), |request, (name, value)| request.header(*name, *value));
    let service = ServerLayer::new().layer(service_fn(|_| async { Response::builder().body(whole("")) }));
    capture(|| drop(block_on(service.oneshot(request.body(()).unwrap())))).1.span("GET").clone()
}

#[test]
fn a_server_span_has_the_address_and_scheme_that_the_client_used() {
    let cases: [(&[_], _); 6] = [
        (&[("host", "shop.example")], r#""shop.example" 80 "http""#),
        (&[("host", "shop.example"), ("x-forwarded-proto", "HTTPS, http")], r#""shop.example" 443 "https""#),
        (&[("host", "[::1]:8080")], r#""::1" 8080 "http""#),
        (&[("host", "inner"), ("x-forwarded-host", "outer:81")], r#""outer" 81 "http""#),
        (&[("host", "inner"), ("forwarded", "for=a;Proto=https;host=\"outer\"")], r#""outer" 443 "https""#),
        (&[("host", "not a host"), ("x-forwarded-proto", "<script>")], r#""http""#),
    ];
    for (headers, expected) in cases {
        let span = served(headers);
        let fields = ["server.address", "server.port", "url.scheme"].map(|key| span.payload().get(key));
        assert_eq!(fields.iter().flatten().map(ToString::to_string).collect::<Vec<_>>().join(" "), expected);
    }
}

#[test]
fn the_layers_continue_a_browsers_sentry_trace_and_send_one() {
    let span =
        served(&[("sentry-trace", &PARENT[3..52]), ("baggage", "sentry-release=web%401,sentry-user_id=7")]);
    assert_eq!(format!("{}-{}", span.trace_id(), span.parent_span_id().unwrap()), PARENT[3..52]);
    assert_eq!(span.payload().get("sentry.dsc").unwrap().to_string(), r#"{"release":"web@1"}"#);

    let echo = service_fn(|request: Request<Body>| async move {
        Response::builder().header("sent", &request.headers()["sentry-trace"]).body(whole(""))
    });
    let (response, captured) =
        capture(|| block_on(ClientLayer::new().layer(echo).oneshot(request("GET", "/"))));
    let start = &captured.events()[0];
    assert_eq!(
        response.unwrap().headers()["sent"],
        format!("{}-{}-1", start.trace_id(), start.span_id().unwrap())
    );
}

#[test]
fn a_callers_unsampled_request_is_recorded_under_its_ids() {
    for header in [("traceparent", PARENT), ("sentry-trace", &format!("{}-0", &PARENT[3..52]))] {
        let span = served(&[header]);
        assert_eq!(format!("{}-{}", span.trace_id(), span.parent_span_id().unwrap()), PARENT[3..52]);
    }
}

#[test]
fn a_client_gives_a_callers_baggage_to_a_neighbour_and_not_to_another_company() {
    let echo = service_fn(|request: Request<Body>| async move {
        Response::builder()
            .header("had-baggage", u16::from(request.headers().contains_key("baggage")))
            .body(whole(""))
    });
    let caller = Request::builder().header("traceparent", PARENT).header("baggage", "sentry-user_id=7");
    let context = spanbus_tower::Propagator::new().extract(caller.headers_ref().unwrap());
    let had_baggage = |layer: ClientLayer, url| {
        let response = context.run(|| block_on(layer.layer(echo).oneshot(request("GET", url))));
        response.unwrap().headers()["had-baggage"] == "1"
    };
    assert!(had_baggage(ClientLayer::new(), "http://stock:3001/"));
    assert!(!had_baggage(ClientLayer::new(), "https://api.other.example/"));
    assert!(had_baggage(ClientLayer::new().baggage_hosts(["*.other.example"]), "https://api.other.example/"));
}

#[test]
fn grpcs_status_decides_the_outcome_from_the_headers_or_the_trailers() {
    let answer = |code: &'static str, place: &str| {
        let status = Response::builder().header("grpc-status", code).header("grpc-message", "disk%20full");
        let trailers = std::future::ready(Some(Ok(status.headers_ref().unwrap().clone())));
        match place {
            "headers" => status.body(whole("")).unwrap(),
            "after a stream" => Response::new(chunks().with_trailers(trailers).boxed_unsync()),
            "after no data" => Response::new(whole("").with_trailers(trailers).boxed_unsync()),
            _ => Response::new(whole("sized").with_trailers(trailers).boxed_unsync()),
        }
    };
    let internal = Some("INTERNAL: disk full");
    let cases = [("0", None, None), ("13", internal, internal), ("5", Some("NOT_FOUND: disk full"), None)];
    for (code, of_client, of_server) in cases {
        for place in ["headers", "after a stream", "after no data", "after sized data"] {
            let server =
                ServerLayer::new().layer(service_fn(|_| async { Ok::<_, Infallible>(answer(code, place)) }));
            let call = ClientLayer::new().layer(server);
            let (_, captured) = capture(|| {
                block_on(async { call.oneshot(request("POST", "/")).await.unwrap().collect().await })
            });
            let error = |kind| {
                let span = captured.spans().find(|span| span.kind() == Some(kind)).unwrap();
                assert_ne!(span.outcome(), Some(Outcome::Cancelled));
                span.error().map(ToString::to_string)
            };
            assert_eq!(error(spanbus::SpanKind::Client).as_deref(), of_client, "{code} {place}");
            assert_eq!(error(spanbus::SpanKind::Server).as_deref(), of_server, "{code} {place}");
        }
    }
}

#[test]
fn a_tenant_that_middleware_learns_is_on_the_requests_span_and_its_500() {
    let inner = service_fn(|_| async {
        spanbus::record_context(context! { "tenant" => "acme" });
        Response::builder().status(500).body(whole(""))
    });
    let server = ServerLayer::new().layer(inner);
    let (_, captured) =
        capture(|| block_on(async { server.oneshot(request("GET", "/")).await.unwrap().collect().await }));
    let span = captured.span("GET");
    assert_eq!(
        (span.outcome(), span.context().get("tenant").unwrap().as_str()),
        (Some(Outcome::Error), Some("acme"))
    );
}

#[test]
fn a_clients_error_keeps_its_causes() {
    #[derive(Debug)]
    struct Connect(std::io::Error);
    impl std::fmt::Display for Connect {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("client error (Connect)")
        }
    }
    impl std::error::Error for Connect {
        fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
            Some(&self.0)
        }
    }
    let refuse = |_| async {
        Err::<Response<Body>, _>(tower::BoxError::from(Connect(std::io::Error::other("refused"))))
    };
    let client = ClientLayer::new().layer(service_fn(refuse));
    let (_, captured) = capture(|| block_on(client.oneshot(request("GET", "http://shop/"))).is_err());
    assert_eq!(captured.span("GET").error().unwrap().causes().collect::<Vec<_>>(), ["refused"]);
}

#[test]
fn only_a_sentry_sdks_decision_is_handed_to_the_sentry_sink() {
    let decision = |headers: &[(&'static str, &str)]| {
        let mut request = request("GET", "/");
        request.headers_mut().insert("sentry-trace", format!("{}-1", &PARENT[3..52]).parse().unwrap());
        request
            .headers_mut()
            .extend(headers.iter().map(|(name, value)| (name.parse().ok(), value.parse().unwrap())));
        let server = ServerLayer::new().layer(service_fn(|_| async { Response::builder().body(whole("")) }));
        let (_, captured) =
            capture(|| block_on(async { server.oneshot(request).await.unwrap().collect().await }));
        captured.tree().contains(r#""sampled":"true""#)
    };
    let w3c = ("traceparent", &*PARENT.replace("-00", "-01"));
    assert_eq!(
        [decision(&[]), decision(&[w3c]), decision(&[w3c, ("baggage", "sentry-release=1")])],
        [true, false, true]
    );
}
