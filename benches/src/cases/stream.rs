//! A streamed chat call through `async-openai`, with and without our layer. Figures are per chunk.
//!
//! The provider is in the receiver's process, and a traced call's span goes there too, by OTLP.

use std::cell::OnceCell;

use async_openai::Client;
use async_openai::config::OpenAIConfig;
use async_openai::types::chat::{ChatCompletionRequestUserMessage, CreateChatCompletionRequestArgs};
use futures::StreamExt;
use spanbus_otel::{OtelSink, Otlp};
use tokio::runtime::Runtime;

use crate::measure::Subject;
use crate::receiver::Receiver;

struct Caller {
    client: Client<OpenAIConfig>,
    runtime: Runtime,
}

thread_local! {
    static CALLER: OnceCell<Caller> = const { OnceCell::new() };
}

async fn count_chunks(client: &Client<OpenAIConfig>) -> u64 {
    let mut request = CreateChatCompletionRequestArgs::default();
    request.model("gpt-4o").messages([ChatCompletionRequestUserMessage::from("Tell a long story.").into()]);
    let request = request.build().expect("the request is whole");
    let mut stream = client.chat().create_stream(request).await.expect("the provider answers");
    let mut chunks = 0;
    while let Some(chunk) = stream.next().await {
        std::hint::black_box(chunk.expect("the chunk is valid"));
        chunks += 1;
    }
    chunks
}

fn call<const CHUNKS: u64>(_: u64) {
    CALLER.with(|caller| {
        let Caller { client, runtime } = caller.get().expect("the case has made it");
        assert_eq!(runtime.block_on(count_chunks(client)), CHUNKS);
    });
}

fn client(receiver: &Receiver, chunks: u64) -> Client<OpenAIConfig> {
    Client::with_config(OpenAIConfig::new().with_api_key("key").with_api_base(receiver.provider_url(chunks)))
}

fn subject<const CHUNKS: u64>(client: Client<OpenAIConfig>) -> Subject {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().expect("a runtime starts");
    CALLER.with(|caller| drop(caller.set(Caller { client, runtime })));
    Subject { spans_per_trace: CHUNKS, burst_spans: 20_000, ..Subject::new(call::<CHUNKS>) }
}

pub fn bare<const CHUNKS: u64>() -> Subject {
    let receiver = Receiver::start().expect("the receiver starts");
    // The closure keeps the provider's process alive.
    subject::<CHUNKS>(client(&receiver, CHUNKS)).drained_by(move || _ = &receiver)
}

pub fn traced<const CHUNKS: u64>() -> Subject {
    let mut receiver = Receiver::start().expect("the receiver starts");
    let sink = OtelSink::otlp(Otlp::new(receiver.traces_url())).build().expect("the endpoint is valid");
    spanbus::attach(sink).detach();
    let client =
        client(&receiver, CHUNKS).with_http_service(spanbus_instrument::async_openai_0_43::service());
    subject::<CHUNKS>(client)
        .drained_by(super::spanbus::flush)
        .counted_by(move || receiver.spans().expect("the receiver answers") * CHUNKS)
}

pub fn captured<const CHUNKS: u64>() -> Subject {
    spanbus::configure(spanbus::Config::new().privacy(spanbus::Privacy::new().capture_content(true)));
    traced::<CHUNKS>()
}
