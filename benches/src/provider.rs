//! A model's streamed reply, in the shape and size of OpenAI's Chat Completions.

const HEAD: &str = "HTTP/1.1 200 OK\r\ncontent-type: text/event-stream\r\ntransfer-encoding: chunked\r\n\r\n";
const EVERY_CHUNK: &str = r#""id":"chatcmpl-0123456789abcdefghijklmnopqrs","object":"chat.completion.chunk","created":1700000000,"model":"gpt-4o-2024-08-06","service_tier":"default","system_fingerprint":"fp_0123456789""#;
const WORD: &str = r#""choices":[{"index":0,"delta":{"content":" word"},"logprobs":null,"finish_reason":null}],"usage":null"#;
const STOP: &str =
    r#""choices":[{"index":0,"delta":{},"logprobs":null,"finish_reason":"stop"}],"usage":null"#;
const USAGE: &str =
    r#""choices":[],"usage":{"prompt_tokens":12,"completion_tokens":998,"total_tokens":1010}"#;

/// This many events, and the line that ends them.
pub fn events(chunks: usize) -> Vec<String> {
    let rests = std::iter::repeat_n(WORD, chunks.saturating_sub(2)).chain([STOP, USAGE]);
    rests
        .map(|rest| format!("data: {{{EVERY_CHUNK},{rest}}}\n\n"))
        .chain(["data: [DONE]\n\n".into()])
        .collect()
}

/// A whole HTTP response with those, each in an HTTP chunk of its own.
pub fn reply(chunks: usize) -> String {
    let mut reply = HEAD.to_owned();
    for event in events(chunks) {
        reply.push_str(&format!("{:x}\r\n{event}\r\n", event.len()));
    }
    reply + "0\r\n\r\n"
}
