//! The made-up exchanges in `odd-calls`. A step's reply has `json`, `text` or `sse`, whose items are an event's data, raw
//! text, or a pause in milliseconds.

use std::io::Write;

use crate::*;

fn steps(name: &str) -> Vec<Value> {
    let path = format!("{}/tests/exchange/odd-calls/{name}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_slice::<Value>(&std::fs::read(path).unwrap()).unwrap()["steps"]
        .as_array()
        .unwrap()
        .clone()
}

fn piece(item: &Value) -> String {
    match item {
        Value::String(raw) => raw.clone(),
        Value::Number(_) => String::new(),
        event => format!("data: {event}\n\n"),
    }
}

fn call(step: &Value) -> Call {
    let (reply, url) = (
        &step["replies"][0],
        format!("https://{}{}", step["host"].as_str().unwrap(), step["path"].as_str().unwrap()),
    );
    let mut call = match (reply["sse"].as_array(), reply["text"].as_str()) {
        (Some(items), _) => {
            let mut body = String::new();
            let stop_at = step["stop_at"].as_str();
            for item in items {
                if !stop_at.is_some_and(|text| body.contains(text)) {
                    body += &piece(item);
                }
            }
            Call {
                has_end: stop_at.is_none(),
                ..Call::new(&url, &step["request"], "text/event-stream", body)
            }
        }
        (_, Some(text)) => {
            Call::new(&url, &step["request"], reply["headers"]["content-type"].as_str().unwrap(), text)
        }
        _ => Call::whole(&url, &step["request"], &reply["json"]),
    };
    call.status = reply["status"].as_u64().unwrap_or(200) as u16;
    if reply["encode"] == "gzip" {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
        packer.write_all(&call.body).unwrap();
        call = Call { body: packer.finish().unwrap(), ..call.header("content-encoding", "gzip") };
    }
    call
}

#[test]
fn each_has_its_outcome_tokens_and_cost() {
    let cut = "[incomplete_stream: the stream ended before the reply did] openai no_usage";
    let expected: [(&str, &[&str]); 17] = [
        ("azure-model", &["cancelled azure.ai.openai no_usage"]),
        ("choice-cut", &[cut]),
        ("choice-error", &["[502: Upstream went away] openrouter no_usage"]),
        ("choice-order", &["ok openai 10→5 $0.000075"]),
        ("compressed", &["ok anthropic 1000→100 $0.0045"]),
        ("compressed-error", &["[rate_limit_exceeded: Slow down] openai"]),
        ("empty-stream", &[cut]),
        ("first-token", &["ok openai 1000→100 $0.0035"]),
        (
            "gateway-price",
            &[
                "ok openai 100000→10000 $0.35",
                "ok openai 100000→10000 $0.35",
                "ok anthropic 100000→10000 $0.45",
                "ok anthropic 100000→10000 $0.45",
                "ok gcp.gemini 100000→10000 $0.055",
            ],
        ),
        (
            "not-a-reply",
            &["[unreadable_reply: the body, of type text/html, is no reply of this API] openai no_usage"],
        ),
        (
            "numeric-code",
            &[
                "[502: Upstream is full] openrouter no_usage",
                "[overloaded_error: Overloaded] anthropic 1000→1 $0.003015 partial_usage",
            ],
        ),
        ("stop-early", &["ok openai no_usage"]),
        ("stop-early-async-openai", &["ok openai no_usage"]),
        ("tool-id-changes", &["ok openai 10→5 $0.000075"]),
        ("tool-no-id", &["ok openai 10→5 $0.000075"]),
        ("zero-usage", &["ok anthropic 1000→100 $0.0045"]),
        ("zero-usage-cached", &["ok anthropic 9020→100 $0.00426"]),
    ];
    for (name, summaries) in expected {
        assert_eq!(
            steps(name).iter().map(|step| call(step).summary()).collect::<Vec<_>>(),
            summaries,
            "{name}"
        );
    }
}

#[test]
fn choices_are_in_the_order_of_their_indexes_and_tool_calls_are_those_that_were_made() {
    let said = |name| call(&steps(name)[0]).said();
    assert_eq!(said("choice-order"), "Rhine stop, Nile length");
    assert_eq!(said("tool-id-changes"), r#"tide({"port":"Oslo"}) tool_call"#);
    assert_eq!(said("tool-no-id"), r#"tide({"port":"Oslo"}) wind({"port":"Cork"}) tool_call"#);
}

#[test]
fn the_model_is_that_of_the_first_event_which_names_one() {
    let heard = call(&steps("azure-model")[0]).run(false, None);
    assert_eq!(Invocation::read(span(&heard)).unwrap().response_model.as_deref(), Some("gpt-4o-2024-08-06"));
}

#[test]
fn an_empty_opening_frame_is_the_first_chunk_and_not_the_first_token() {
    let step = &steps("first-token")[0];
    let heard = hear(false, || {
        let mut exchange = call(step).start();
        for item in step["replies"][0]["sse"].as_array().unwrap() {
            std::thread::sleep(std::time::Duration::from_millis(item.as_u64().unwrap_or(0) / 10));
            exchange.data(piece(item).as_bytes());
        }
    });
    let time = |key: spanbus::Key| span(&heard).payload().get(&key).unwrap().as_f64().unwrap();
    assert!(time(keys::TIME_TO_FIRST_TOKEN_MS) - 1000.0 * time(keys::TIME_TO_FIRST_CHUNK) >= 59.0);
}
