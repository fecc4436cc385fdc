//! The memory that the exchange reader takes for large bodies with capture off, beside parsing them whole.

use std::hint::black_box;
use std::sync::mpsc::channel;

use http::{HeaderMap, Method, StatusCode};
use spanbus_genai::Invocation;
use spanbus_genai::exchange::Exchange;

use crate::meters::peak_heap;

const QUESTION: &str = r#"{"model":"gpt-4o","input":"Hi","messages":[{"role":"user","content":"Hi"}]}"#;
const USAGE: &str = r#""usage":{"prompt_tokens":12,"completion_tokens":34}"#;
const PIECE_BYTES: usize = 16 << 10;

struct Call {
    path: &'static str,
    request: String,
    reply: String,
}

fn with_choice(request: String, members: &str) -> Call {
    let reply = format!(r#"{{"choices":[{{{members},"finish_reason":"stop"}}],{USAGE}}}"#);
    Call { path: "chat/completions", request, reply }
}

fn logprobs(times: usize) -> Call {
    let token = r#"{"token":"word","logprob":-0.123456,"bytes":[119,111,114,100]}"#;
    with_choice(
        QUESTION.into(),
        &format!(r#""logprobs":{{"content":[{}]}}"#, vec![token; 233_000 * times].join(",")),
    )
}

fn embeddings(times: usize) -> Call {
    let item = format!(r#"{{"object":"embedding","embedding":[{}]}}"#, ["-0.01234567"; 1536].join(","));
    let reply = format!(r#"{{"data":[{}],{USAGE}}}"#, vec![&*item; 1000 * times].join(","));
    Call { path: "embeddings", request: QUESTION.into(), reply }
}

fn prompt(messages: usize, words: usize) -> Call {
    let message = format!(r#"{{"role":"user","content":"{}"}}"#, "word ".repeat(words));
    let request = format!(r#"{{"messages":[{}],"model":"gpt-4o"}}"#, vec![&*message; messages].join(","));
    with_choice(request, r#""message":{"content":"Hello"}"#)
}

fn tool_calls(times: usize) -> Call {
    let event = |index| {
        let call = format!(
            r#"{{"index":{index},"function":{{"name":"f","arguments":{{"a":"{}"}}}}}}"#,
            "x".repeat(15_000)
        );
        format!("data: {{\"choices\":[{{\"delta\":{{\"tool_calls\":[{call}]}}}}]}}\n\n")
    };
    let events: String = (0..1000 * times).map(event).collect();
    let last = with_choice(QUESTION.into(), r#""delta":{}"#);
    Call { reply: format!("{events}data: {}\n\n", last.reply), ..last }
}

fn read(call: &Call) {
    let url = format!("https://api.openai.com/v1/{}", call.path).parse().expect("it is a URL");
    let mut exchange = Exchange::start(&Method::POST, &url, Some(call.request.as_bytes()));
    exchange.head(StatusCode::OK, &HeaderMap::new());
    for piece in call.reply.as_bytes().chunks(PIECE_BYTES) {
        exchange.data(piece);
    }
    exchange.end();
}

fn parse(call: &Call) {
    let values = call.reply.lines().chain([&*call.request]).map(|line| line.trim_start_matches("data: "));
    black_box(values.map(serde_json::from_str::<serde_json::Value>).collect::<Vec<_>>());
}

pub fn print() -> Result<(), String> {
    type Make = fn(usize) -> Call;
    let cases: [(&str, Make); 5] = [
        ("logprobs", logprobs),
        ("1,000 embeddings", embeddings),
        ("a prompt of one message", |times| prompt(1, 3_000_000 * times)),
        ("a prompt of 1,000 messages", |times| prompt(1000 * times, 3000)),
        ("streamed tool arguments", tool_calls),
    ];
    let (counts, counted) = channel();
    let _listening = spanbus::subscribe(move |event| {
        if event.outcome().is_some() {
            let _ = counts.send(Invocation::read(event).and_then(|call| call.tokens.input));
        }
    });
    println!(
        "\n| body | MB | parsed whole, MiB | read, MiB | ratio | ten times the body, MiB |\n|---|--:|--:|--:|--:|--:|"
    );
    for (name, make) in cases {
        let mebibytes = |call: &Call, work: fn(&Call)| peak_heap(|| work(call)) as f64 / f64::from(1 << 20);
        let call = make(1);
        let (whole, once, tenfold) =
            (mebibytes(&call, parse), mebibytes(&call, read), mebibytes(&make(10), read));
        if counted.try_iter().collect::<Vec<_>>() != [Some(12); 2] {
            return Err(format!("{name}: a call has lost its tokens"));
        }
        let megabytes = (call.request.len() + call.reply.len()) as f64 / 1e6;
        println!("| {name} | {megabytes:.1} | {whole:.0} | {once:.2} | {:.4} | {tenfold:.2} |", once / whole);
    }
    Ok(())
}
