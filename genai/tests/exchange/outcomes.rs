//! Which requests are model calls, and how they close.

use std::io::Write;

use base64::Engine;
use spanbus_genai::Settings;
use spanbus_genai::exchange::Route;
use spanbus_genai::providers::Api;

use crate::*;

fn delta(index: u64, delta: Value, reason: Value) -> Value {
    json!({ "model": "gpt-4o", "choices": [{ "index": index, "delta": delta, "finish_reason": reason }] })
}

fn usage() -> Value {
    json!({ "prompt_tokens": 1000, "completion_tokens": 100 })
}

#[test]
fn a_body_that_is_no_whole_reply_fails_the_call_in_every_api() {
    let urls = [
        CHAT,
        CLAUDE,
        RESPONSES,
        "https://api.openai.com/v1/embeddings",
        "https://api.cohere.com/v2/chat",
        "https://generativelanguage.googleapis.com/v1beta/models/gemini-2.5-flash:streamGenerateContent",
        "https://bedrock-runtime.us-east-1.amazonaws.com/model/m/converse",
        "http://localhost:11434/api/chat",
    ];
    let bodies = [
        ("text/event-stream", ""),
        ("text/event-stream", ": ping\n\n: ping\n\n"),
        ("text/event-stream", "event: ping\ndata: {\"type\":\"ping\"}\n\n"),
        ("text/event-stream", "data: [DONE]\n\n"),
        ("text/html", "<html>PRIVATE</html>"),
        ("application/json", ""),
        ("application/json", "\n\n\n"),
        ("application/json", "{\"id\":\"1\",\"choices\":[{\"message\":\"PRIVATE"),
        ("application/json", "[{\"id\":"),
        ("application/json", "{\"id\": PRIVATE}"),
    ];
    for url in urls {
        for (content_type, body) in bodies {
            let summary = Call::new(url, &question("m"), content_type, body).summary();
            let is_named =
                ["[incomplete_stream", "[unreadable_reply"].iter().any(|name| summary.starts_with(name));
            assert!(is_named && !summary.contains("PRIVATE"), "{url} {body:?}: {summary}");
        }
    }
}

#[test]
fn a_stream_is_whole_once_every_choice_has_finished() {
    let mut request = question("gpt-4o");
    request["n"] = 2.into();
    let text = |index| delta(index, json!({ "content": "Ni" }), Value::Null);
    let stop = |index| delta(index, json!({}), "stop".into());
    let outcome = |events: &[Value], has_end| {
        let summary = Call { has_end, ..Call::streamed(CHAT, &request, events) }.summary();
        summary.split([' ', ':']).next().unwrap().to_owned()
    };
    assert_eq!(outcome(&[text(0), text(1), stop(0), "[DONE]".into()], true), "[incomplete_stream");
    assert_eq!(outcome(&[text(0), text(1), stop(0)], false), "cancelled");
    assert_eq!(outcome(&[text(0), text(1), stop(1), stop(0)], false), "ok");
    assert_eq!(outcome(&[text(0), "[DONE]".into()], false), "ok");
    assert_eq!(outcome(&[text(0), delta(0, json!({}), "error".into()), "[DONE]".into()], true), "[error");
}

#[test]
fn tool_calls_are_told_apart_by_their_names_and_arguments() {
    let said = |calls: &[(&str, &str, &str)]| {
        let call = |(id, name, arguments): &(&str, &str, &str)| {
            let call = json!({ "index": 0, "id": id, "function": { "name": name, "arguments": arguments } });
            delta(0, json!({ "tool_calls": [call] }), Value::Null)
        };
        let events: Vec<_> =
            calls.iter().map(call).chain([delta(0, json!({}), "tool_calls".into())]).collect();
        Call::streamed(CHAT, &question("gpt-4o"), &events).said().replace('"', "")
    };
    assert_eq!(said(&[("", "f", r#"{"a":1}"#), ("", "f", r#"{"a":2}"#)]), "f({a:1}) f({a:2}) tool_call");
    assert_eq!(said(&[("1", "f", r#"{"a":"#), ("2", "f", "1}"), ("", "f", "")]), "f({a:1}) tool_call");
    assert_eq!(
        said(&[("1", "f", "{"), ("2", "g", "{"), ("1", "", "}"), ("2", "", "}")]),
        "f({}) g({}) tool_call"
    );
}

#[test]
fn a_packed_body_is_read_within_a_bound_or_its_encoding_is_named() {
    let plain = Call::whole(CHAT, &question("gpt-4o"), &completion("gpt-4o", usage()));
    let packed =
        |encoding: &str, body: Vec<u8>| Call { body, ..plain.clone().header("content-encoding", encoding) };
    let level = flate2::Compression::best();
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), level);
    let mut raw = flate2::write::DeflateEncoder::new(Vec::new(), level);
    zlib.write_all(&plain.body).and_then(|()| raw.write_all(&plain.body)).unwrap();
    for body in [zlib.finish().unwrap(), raw.finish().unwrap()] {
        assert_eq!(packed("Deflate", body).summary(), "ok openai 1000→100 $0.0035");
    }
    assert_eq!(packed("br", vec![1, 2]).summary(), "ok openai no_usage a reply in the encoding br");
    assert_eq!(
        packed("gzip", vec![7; 40]).summary(),
        "[unreadable_reply: the reply cannot be unpacked] openai no_usage"
    );

    let mut megabyte = flate2::write::GzEncoder::new(Vec::new(), level);
    megabyte.write_all(&vec![b'x'; 1 << 20]).unwrap();
    let bomb = packed("gzip", megabyte.finish().unwrap().repeat(10_000));
    assert_eq!(summary(span(&bomb.run(false, None))), "ok openai no_usage a reply that unpacks to too much");
}

fn claude_events() -> [Value; 5] {
    [
        json!({ "type": "message_start", "message": { "model": "claude-sonnet-4-5-20250929", "usage": { "input_tokens": 1000, "output_tokens": 1 } } }),
        json!({ "type": "content_block_delta", "index": 0, "delta": { "type": "text_delta", "text": "Ni" } }),
        json!({ "type": "content_block_delta", "index": 0, "delta": { "type": "text_delta", "text": "le" } }),
        json!({ "type": "message_delta", "delta": { "stop_reason": "end_turn" }, "usage": { "output_tokens": 100 } }),
        json!({ "type": "message_stop" }),
    ]
}

#[test]
fn claude_is_read_in_full_on_vertex_and_on_bedrock() {
    let request =
        json!({ "anthropic_version": "1", "messages": [{ "role": "user", "content": "Name a river." }] });
    let vertex =
        "https://aiplatform.googleapis.com/v1/projects/p/locations/global/publishers/anthropic/models";
    let call = Call::streamed(
        &format!("{vertex}/claude-sonnet-4-5@20250929:streamRawPredict"),
        &request,
        &claude_events(),
    );
    assert_eq!([call.summary(), call.said()], ["ok gcp.vertex_ai 1000→100 $0.0045", "Nile stop"]);
    assert_eq!(
        Call::whole(&format!("{vertex}/count-tokens:rawPredict"), &request, &json!({})).summary(),
        "plain"
    );

    let wrapped = claude_events().map(|event| {
        let bytes = base64::engine::general_purpose::STANDARD.encode(event.to_string());
        aws_message(&[(":event-type", "chunk")], &json!({ "bytes": bytes }))
    });
    let bedrock = |profile: &str, body: Vec<u8>| {
        let model = format!("{profile}.anthropic.claude-sonnet-4-5-20250929-v1%3A0");
        let url = format!(
            "https://bedrock-runtime.us-east-1.amazonaws.com/model/{model}/invoke-with-response-stream"
        );
        Call::new(&url, &request, "application/vnd.amazon.eventstream", body)
    };
    let call = bedrock("global", wrapped.concat());
    assert_eq!([call.summary(), call.said()], ["ok aws.bedrock 1000→100 $0.0045", "Nile stop"]);
    assert_eq!(bedrock("us", wrapped.concat()).summary(), "ok aws.bedrock 1000→100 $0.00495");

    let throttled =
        aws_message(&[(":exception-type", "throttlingException")], &json!({ "message": "Slow down" }));
    let failed = bedrock("global", [wrapped[0].clone(), throttled].concat()).summary();
    assert_eq!(failed, "[throttlingException: Slow down] aws.bedrock 1000→1 $0.003015 partial_usage");
    assert!(bedrock("global", vec![0xff; 64]).summary().starts_with("[incomplete_stream"));
}

#[test]
fn geminis_stream_may_be_a_list_and_ollamas_generate_is_read_in_full() {
    let part = |text: &str, reason: Value| json!({ "candidates": [{ "content": { "parts": [{ "text": text }] }, "finishReason": reason }], "usageMetadata": { "promptTokenCount": 1000, "candidatesTokenCount": text.len() * 50 } });
    let url =
        "https://generativelanguage.googleapis.com/v1beta/models/gemini-2.5-flash:streamGenerateContent";
    let list = format!("\u{feff}[{:#},\r\n{:#}]", part("N", Value::Null), part("ile", "STOP".into()));
    let call = Call::new(url, &json!({ "contents": [] }), "application/json", list);
    assert_eq!([call.summary(), call.said()], ["ok gcp.gemini 1000→150 $0.000675", "Nile stop"]);

    let lines = r#"{"model":"m","thinking":"hm","done":false}
        {"model":"m","response":"Nile","done":false}
        {"model":"m","response":"","done":true,"done_reason":"length","prompt_eval_count":9,"eval_count":2}"#;
    let request = json!({ "model": "m", "system": "Be brief.", "prompt": "Name a river." });
    let call = Call::new("http://localhost:11434/api/generate", &request, "application/x-ndjson", lines);
    assert_eq!([call.summary(), call.said()], ["ok ollama 9→2 no_price", "(hm) Nile length"]);
    assert_eq!(call.invocation().content.input_text().as_deref(), Some("Name a river."));
}

#[test]
fn a_request_with_no_model_is_a_model_call_and_another_services_is_not() {
    let reply = completion("gpt-4o", usage());
    let summary = |path: &str, request: Value| {
        Call::whole(&format!("https://api.example.com{path}"), &request, &reply).summary()
    };
    assert_eq!(summary("/chat/completions", json!({ "messages": [] })), "ok openai 1000→100 $0.0035");
    assert_eq!(summary("/v1/responses", json!({ "prompt": { "id": "p" } })), "ok openai 1000→100 $0.0035");
    for path in ["/v1/threads/1/messages", "/v1/messages", "/channels/1/messages", "/api/chat", "/v1/batches"]
    {
        assert_eq!(summary(path, json!({ "role": "user", "content": "Hi" })), "plain", "{path}");
    }
    assert_eq!(summary("/api/chat", json!({ "messages": [] })), "plain");
}

#[test]
fn a_route_says_what_an_unusual_address_is() {
    let route =
        Route::new().host("llm.example.com").path("/answer").api(Api::OpenAiChat).model("gpt-4o-mini");
    let routes = Settings::current().route(route).route(Route::new().host("localhost:4000").provider("groq"));
    spanbus_genai::configure(routes);
    let summary =
        |url: &str, model: &str| Call::whole(url, &question(model), &completion("", usage())).summary();
    assert_eq!(summary("https://LLM.example.com/team/answer/", "fast"), "ok openai 1000→100 $0.00021");
    assert_eq!(summary("https://llm.example.com/health", "fast"), "plain");
    let model = "llama-3.3-70b-versatile";
    assert_eq!(summary("http://localhost:4000/v1/chat/completions", model), "ok groq 1000→100 $0.000669");
    assert_eq!(
        summary("http://localhost:4001/v1/chat/completions", model),
        "ok self_hosted 1000→100 no_price"
    );
}

#[test]
fn a_body_that_is_sent_as_a_stream_is_read_as_it_goes() {
    let form = format!(
        "--b\r\nContent-Disposition: form-data; name=\"file\"\r\n\r\n{}\r\n--b\r\n\
         Content-Disposition: form-data; name=\"model\"\r\n\r\nwhisper-1\r\n--b--",
        "x".repeat(100_000)
    );
    let calls = [
        ("/audio/transcriptions", form, json!({ "usage": { "seconds": 60 } }), "ok openai $0.006"),
        (
            "/chat/completions",
            question("gpt-4o").to_string(),
            completion("", usage()),
            "ok openai 1000→100 $0.0035",
        ),
    ];
    for (path, request, reply, expected) in calls {
        let heard = hear(true, || {
            let url = format!("https://api.openai.com/v1{path}").parse().unwrap();
            let mut exchange = Exchange::start(&Method::POST, &url, None);
            let tap = exchange.request_tap().unwrap();
            request.as_bytes().chunks(7).for_each(|piece| tap.data(piece));
            exchange.head(StatusCode::OK, &HeaderMap::new());
            exchange.data(reply.to_string().as_bytes());
            exchange.end();
        });
        assert_eq!(summary(span(&heard)), expected);
        assert_eq!(heard.tree().contains("Name a river"), path.contains("chat"));
    }
}

#[test]
fn an_error_loses_its_quote_of_an_input_that_no_field_has() {
    let request = json!({ "model": "gpt-image-1", "prompt": "a portrait of my neighbour" });
    let refusal = json!({ "error": { "message": "cannot draw 'a portrait of my neighbour'" } });
    let call = Call {
        status: 400,
        ..Call::whole("https://api.openai.com/v1/images/generations", &request, &refusal)
    };
    assert_eq!(call.summary(), "[400: cannot draw '[content]'] openai");
}

#[test]
fn chunk_events_come_only_with_capture_on_and_are_few() {
    let word = delta(0, json!({ "content": "word " }), Value::Null);
    let call = Call::streamed(CHAT, &question("gpt-4o"), &[vec![word; 1000], vec!["[DONE]".into()]].concat());
    let chunks = |heard: Captured| -> Vec<String> {
        let texts = heard.events().iter().filter_map(|event| event.payload().get(&keys::CHUNK_CONTENT));
        texts.map(|text| text.as_str().unwrap_or_default().to_owned()).collect()
    };
    let shown = chunks(call.run(true, None));
    assert_eq!((shown.len(), shown.concat()), (22, "word ".repeat(1000)));

    let (outputs, seen) = std::sync::mpsc::channel();
    let heard = hear(false, || {
        let _evaluator = spanbus_genai::on_completion(move |done| {
            outputs.send(done.invocation().content.clone()).unwrap()
        });
        call.start().data(&call.body);
    });
    let content = seen.recv().unwrap();
    assert_eq!((chunks(heard).len(), content.output_text().unwrap().len()), (0, 5000));
    assert_eq!(content.input_text().as_deref(), Some("Name a river."));
}

#[test]
fn an_error_in_mid_stream_is_found_in_any_of_its_forms() {
    let text = sse(&[delta(0, json!({ "content": "Ni" }), Value::Null)]);
    for (error, expected) in [
        ("event: error\ndata: {\"message\":\"full\",\"code\":503}\n\n", "[503: full]"),
        ("event: error\ndata: full\n\n", "[error: full]"),
        ("event: error\ndata: {\"error\":{\"type\":\"busy\",\"message\":\"full\"}}\n\n", "[busy: full]"),
        ("{\n  \"error\": {\n    \"code\": 503,\n    \"message\": \"full\"\n  }\n}\n", "[503: full]"),
        ("data: {\"code\":\"busy\",\"error\":\"full\"}\n\n", "[busy: full]"),
    ] {
        let call = Call::new(
            CHAT,
            &question("gpt-4o"),
            "text/event-stream",
            format!("{text}{error}data: [DONE]\n\n"),
        );
        assert_eq!(call.summary(), format!("{expected} openai no_usage"));
    }
    assert!(
        Call::whole(CHAT, &question("m"), &json!({ "id": "1", "choices": [] }))
            .summary()
            .starts_with("[unreadable")
    );
}

#[test]
fn a_whole_reply_is_read_under_any_content_type() {
    let body =
        json!({ "model": "claude-sonnet-4-5", "stop_reason": "end_turn", "usage": { "input_tokens": 1000 } });
    for content_type in ["application/octet-stream", "text/event-stream", "text/plain", ""] {
        assert_eq!(
            Call::new(CLAUDE, &question("m"), content_type, body.to_string()).summary(),
            "ok anthropic 1000→0 $0.003"
        );
    }
}

#[test]
fn joining_events_changes_no_reply() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut events, mut kind) = (Vec::new(), 0);
        for _ in 0..60 {
            kind = if random.u8(..6) == 0 { random.u8(..5) } else { kind };
            let text = *random.choice(&["a", "", "\"", "\\", "漢 ", "\n", r#"","text":""#]).unwrap();
            let call = json!({ "tool_calls": [{ "index": kind, "function": { "arguments": text } }] });
            let added = [
                json!({ "content": text }),
                json!({ "content": text }),
                json!({ "reasoning": text, "content": "" }),
                call.clone(),
                call,
            ];
            let mut event = delta((kind == 1).into(), added[kind as usize].clone(), Value::Null);
            event["obfuscation"] = "x".repeat(random.usize(..4)).into();
            events.push(event);
        }
        let one_by_one = hear(true, || {
            let mut call = spanbus_genai::providers::ModelCall::start(Api::OpenAiChat, &question("m"));
            events.iter().for_each(|event| call.chunk(event));
        });
        let joined = Call::streamed(CHAT, &question("m"), &events).invocation().content;
        assert_eq!(joined, Invocation::read(span(&one_by_one)).unwrap().content, "seed {seed}");
    }
}

#[test]
fn a_callers_error_loses_its_quote_of_a_streamed_reply_with_capture_off() {
    let words = ["Dear", " Ann,", " your", " diagnosis", " is", " PRIVATE"];
    let events = words.map(|word| delta(0, json!({ "content": word }), Value::Null));
    let call = Call::streamed(CHAT, &question("gpt-4o"), &events);
    let heard = hear(false, || {
        let _ = spanbus::Operation::new("job").try_run(|| {
            call.start().data(&call.body);
            Err::<(), _>(format!("bad reply: {}", words.concat()))
        });
    });
    assert_eq!(heard.span("job").error().unwrap().message(), "bad reply: [content]");
}

#[test]
fn an_error_cannot_quote_a_form_or_a_request_that_was_not_read() {
    let refused = |path: &str, request: &[u8]| {
        let refusal = json!({ "error": { "message": "cannot draw 'my neighbour Ann'" } });
        let call = Call::whole(&format!("https://api.openai.com/v1{path}"), &Value::Null, &refusal);
        Call { request: request.into(), status: 400, ..call }.summary()
    };
    let form = b"--b\r\nContent-Disposition: form-data; name=\"prompt\"\r\n\r\nmy neighbour Ann\r\n--b--";
    assert_eq!(refused("/images/edits", form), "[400: cannot draw '[content]'] openai");
    assert_eq!(
        refused("/responses", b"\x28\xb5"),
        "[400: [withheld: may quote content]] openai a request that is not plain JSON"
    );
}

#[test]
fn damaged_bytes_never_panic_and_leave_one_span() {
    let events =
        [claude_events().to_vec(), vec![delta(0, json!({ "content": "a\\" }), Value::Null); 3]].concat();
    let framed = events.iter().map(|event| aws_message(&[(":event-type", "e")], event)).collect::<Vec<_>>();
    let bodies = [
        ("", sse(&events).into_bytes()),
        ("", json!(events).to_string().into()),
        ("amazon.eventstream", framed.concat()),
    ];
    for seed in spanbus_loopback::generated::seeds(1500) {
        let mut random = fastrand::Rng::with_seed(seed);
        let (content_type, mut body) = random.choice(&bodies).unwrap().clone();
        for _ in 0..random.u8(1..6) {
            let place = random.usize(..body.len());
            body[place] = *random.choice(b"\"\\{}[],:\n\r\0\xff0").unwrap();
        }
        let call =
            Call::new([CHAT, CLAUDE, RESPONSES][seed as usize % 3], &question("m"), content_type, body);
        let heard = call.run(random.bool(), Some(seed));
        assert_eq!(heard.spans().count(), 1, "seed {seed}");
    }
}
