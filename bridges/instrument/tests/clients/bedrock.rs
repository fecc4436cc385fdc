//! The AWS SDK's Bedrock client.

use std::time::Duration;

use aws_sdk_bedrockruntime::config::retry::RetryConfig;
use aws_sdk_bedrockruntime::config::timeout::TimeoutConfig;
use aws_sdk_bedrockruntime::config::{Credentials, Region};
use aws_sdk_bedrockruntime::types::{ContentBlock, ConversationRole, Message};
use aws_sdk_bedrockruntime::{Client, Config};
use spanbus::{Operation, Outcome};
use spanbus_loopback::Server;

use crate::*;

const MODEL: &str = "amazon.nova-lite-v1:0";

fn client(server: &Server, timeout: Duration) -> Client {
    let config = Config::builder()
        .behavior_version(aws_config::BehaviorVersion::latest())
        .region(Region::new("us-east-1"))
        .credentials_provider(Credentials::new("id", "secret", None, None, "test"))
        .retry_config(RetryConfig::standard().with_initial_backoff(Duration::from_millis(1)))
        .timeout_config(TimeoutConfig::builder().operation_timeout(timeout).build())
        .endpoint_url(server.url());
    spanbus_instrument::bedrock_1::trace(Client::from_conf(config.build()))
}

fn question() -> Message {
    Message::builder()
        .role(ConversationRole::User)
        .content(ContentBlock::Text(QUESTION.into()))
        .build()
        .unwrap()
}

fn converse(server: &Server, timeout: Duration) -> (bool, Captured) {
    let ask = || async {
        client(server, timeout).converse().model_id(MODEL).messages(question()).send().await.is_ok()
    };
    hear(true, async { Operation::new("request").run_async(ask).await })
}

pub fn conversed() -> Answer {
    let message = json!({ "role": "assistant", "content": [{ "text": ANSWER }] });
    let usage = json!({ "inputTokens": 1000, "outputTokens": 100, "totalTokens": 1100 });
    Answer::Reply(
        200,
        JSON,
        json!({ "output": { "message": message }, "stopReason": "end_turn", "usage": usage })
            .to_string()
            .into(),
    )
}

fn throttled() -> Answer {
    Answer::Reply(
        429,
        "x-amzn-errortype: ThrottlingException:http://internal/\r\n",
        br#"{"message":"Slow down"}"#.into(),
    )
}

#[test]
fn a_call_and_its_retries_are_one_span_with_its_messages_and_cost() {
    let (has_worked, heard) = converse(
        &Server::new(|_, earlier| if earlier < 2 { throttled() } else { conversed() }),
        Duration::from_secs(60),
    );
    let (call, _) = the_call(&heard);
    assert_eq!((has_worked, outline(&heard).as_str()), (true, "request Ok\n  chat Ok\n"));
    assert_eq!(
        (call.retry_count, call.cost, call.request_model.as_deref()),
        (Some(2), Some(0.000084), Some(MODEL))
    );
    assert_eq!([call.content.input_text().unwrap(), call.content.output_text().unwrap()], [QUESTION, ANSWER]);
}

#[test]
fn a_refusal_and_a_timeout_fail_the_call() {
    let (_, heard) = converse(&Server::new(|_, _| throttled()), Duration::from_secs(60));
    assert_eq!(the_call(&heard).1.error().unwrap().to_string(), "ThrottlingException: Slow down");
    let (_, heard) = converse(&Server::new(|_, _| Answer::Hang), Duration::from_millis(500));
    let (call, event) = the_call(&heard);
    assert_eq!((event.outcome(), call.timed_out), (Some(Outcome::Error), Some(true)), "{}", heard.tree());
}

fn event(name: &str, payload: Value) -> Vec<u8> {
    let header = |name: &str, value: &str| {
        [&[name.len() as u8], name.as_bytes(), &[7, 0, value.len() as u8], value.as_bytes()].concat()
    };
    let (headers, payload) =
        ([header(":message-type", "event"), header(":event-type", name)].concat(), payload.to_string());
    let mut message = [16 + headers.len() + payload.len(), headers.len()]
        .map(|length| (length as u32).to_be_bytes())
        .concat();
    message.extend(crc32fast::hash(&message).to_be_bytes());
    message.extend(headers.into_iter().chain(payload.bytes()));
    message.extend(crc32fast::hash(&message).to_be_bytes());
    message
}

#[test]
fn a_stream_reaches_the_caller_whole_and_one_that_is_dropped_is_cancelled() {
    const STREAM: &str = "content-type: application/vnd.amazon.eventstream\r\n";
    let word =
        |word: &str| event("contentBlockDelta", json!({ "contentBlockIndex": 0, "delta": { "text": word } }));
    let mut events: Vec<_> = ANSWER.split_inclusive(' ').map(word).collect();
    events.push(event("messageStop", json!({ "stopReason": "end_turn" })));
    events.push(event("metadata", json!({ "usage": { "inputTokens": 1000, "outputTokens": 100 } })));
    let answers =
        [(Answer::Reply(200, STREAM, events.concat()), 6), (Answer::Stall(STREAM, events[0].clone()), 1)];
    let ends = answers.map(|(answer, count)| {
        let server = Server::new(move |_, _| answer.clone());
        let ((), heard) = hear(false, async {
            let request = client(&server, Duration::from_secs(60))
                .converse_stream()
                .model_id(MODEL)
                .messages(question());
            let mut stream = request.send().await.unwrap().stream;
            for _ in 0..count {
                stream.recv().await.unwrap().unwrap();
            }
        });
        let (call, event) = the_call(&heard);
        (event.outcome().unwrap(), call.cost, call.time_to_first_token.is_some())
    });
    assert_eq!(ends, [(Outcome::Ok, Some(0.000084), true), (Outcome::Cancelled, None, true)]);
}
