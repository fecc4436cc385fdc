//! Requests through `reqwest` that are no model calls, or cannot be read as one.

use std::time::Duration;

use spanbus::SpanKind;
use spanbus_instrument::reqwest_0_13::trace;
use spanbus_loopback::Server;

use crate::callers::question;
use crate::*;

#[test]
fn a_request_is_a_client_span_that_the_server_can_continue() {
    let server = Server::new(|_, _| Answer::Reply(404, "x-own: 1\r\n", b"gone".into()));
    let url = format!("{}/items/1?key=hunter2", server.url());
    let ((), heard) = hear(false, async {
        let response = trace(reqwest::Client::new()).get(&url).send().await.unwrap();
        assert_eq!((response.url().as_str(), response.content_length()), (&*url, Some(4)));
        assert!(response.headers()["x-own"] == "1" && response.remote_addr().is_some());
        assert_eq!(response.text().await.unwrap(), "gone");
    });
    let span = heard.span("GET");
    assert_eq!((span.kind(), span.error().unwrap().name()), (Some(SpanKind::Client), "404"));
    let sent = server.requests()[0].header("traceparent").unwrap().to_owned();
    assert!(sent.starts_with(&format!("00-{}-{}-", span.trace_id(), span.span_id().unwrap())));
    assert!(heard.tree().contains("/items/1") && !heard.tree().contains("hunter2"));
}

#[test]
fn a_body_that_is_unreadable_gives_a_plain_span_and_a_large_one_a_model_call() {
    let mut huge = question(false);
    huge["messages"][0]["content"] = "a".repeat(17 << 20).into();
    for body in ["not JSON".to_owned(), r#"{"text":"for another service"}"#.to_owned(), huge.to_string()] {
        let (server, length) = (Server::new(|_, _| whole_answer()), body.len());
        let (reply, heard) = hear(true, async {
            let request = trace(reqwest::Client::new()).post(format!("{}/v1/chat/completions", server.url()));
            request.body(body).send().await.unwrap().text().await.unwrap()
        });
        assert!(reply.contains(ANSWER) && server.requests()[0].body.len() == length);
        assert_eq!(outline(&heard), if length > 100 { "chat Ok\n" } else { "POST Ok\n" });
    }
}

#[test]
fn a_large_reply_reaches_the_caller_whole_and_keeps_its_tokens() {
    let server = Server::new(|_, _| completion(json!({ "content": "a".repeat(17 << 20) }), "stop"));
    let (reply, heard) = hear(true, callers::Caller::traced(callers::Library::Reqwest, &server).ask());
    assert!(reply.unwrap().len() > 17 << 20);
    assert_eq!((outline(&heard).as_str(), the_call(&heard).0.tokens.input), ("chat Ok\n", Some(1000)));
}

#[test]
fn a_timeout_is_still_a_timeout_to_the_caller_and_is_marked() {
    for answer in [Answer::Hang, Answer::Stall(JSON, b"{".into())] {
        let server = Server::new(move |_, _| answer.clone());
        let (is_timeout, heard) = hear(false, async {
            let request = trace(reqwest::Client::new()).post(format!("{}/chat/completions", server.url()));
            match request.json(&question(false)).timeout(Duration::from_millis(300)).send().await {
                Ok(response) => response.text().await.unwrap_err().is_timeout(),
                Err(error) => error.is_timeout(),
            }
        });
        assert_eq!(
            (is_timeout, the_call(&heard).0.timed_out, outline(&heard).as_str()),
            (true, Some(true), "chat Error\n")
        );
    }
}

#[test]
fn a_form_that_is_sent_as_a_stream_arrives_whole_and_names_the_model() {
    let server =
        spanbus_loopback::Server::new(|_, _| Answer::Reply(200, JSON, br#"{"usage":{"seconds":60}}"#.into()));
    let file = reqwest::multipart::Part::bytes(vec![b'x'; 100_000]);
    let form = reqwest::multipart::Form::new().part("file", file).text("model", "whisper-1");
    let request =
        reqwest::Client::new().post(format!("{}/v1/audio/transcriptions", server.url())).multipart(form);
    let client = spanbus_instrument::reqwest_0_13::trace(reqwest::Client::new());
    let (_, heard) =
        hear(false, async { client.execute(request.build().unwrap()).await.unwrap().text().await });
    assert!(server.text().contains(&"x".repeat(100_000)));
    assert_eq!(the_call(&heard).0.cost, Some(0.006), "{}", heard.tree());
}
