//! One model call with capture off: the same attributes from each library.

use std::borrow::Cow;
use std::hint::black_box;
use std::sync::LazyLock;

use opentelemetry::KeyValue;
use opentelemetry::trace::{Span, SpanKind, Tracer};
use spanbus_genai::{LlmInvocation, Tokens, set_input, set_output, set_tokens};
use tracing::field::Empty;

use crate::measure::Subject;

static TEXT: LazyLock<String> = LazyLock::new(|| "x".repeat(1_000_000));

pub fn one_span(subject: Subject) -> Subject {
    Subject { spans_per_trace: 1, ..subject }
}

pub fn spanbus<const PROMPT_BYTES: usize>(index: u64) {
    LlmInvocation::new(black_box("gpt-4o")).provider("openai").operation().run(|| {
        set_input(&TEXT[..PROMPT_BYTES]);
        set_output(&TEXT[..100]);
        set_tokens(Tokens::new().input(index).output(20));
    });
}

pub fn tracing(index: u64) {
    let model = black_box("gpt-4o");
    let span = tracing::info_span!(
        "chat",
        otel.name = format!("chat {model}"),
        otel.kind = "client",
        "gen_ai.operation.name" = "chat",
        "gen_ai.provider.name" = "openai",
        "gen_ai.request.model" = model,
        "gen_ai.input.messages.type" = "string",
        "gen_ai.input.messages.length" = 1000_i64,
        "gen_ai.output.messages.type" = Empty,
        "gen_ai.output.messages.length" = Empty,
        "gen_ai.usage.input_tokens" = Empty,
        "gen_ai.usage.output_tokens" = Empty,
    );
    span.in_scope(|| {
        tracing::record_all!(
            span,
            "gen_ai.output.messages.type" = "string",
            "gen_ai.output.messages.length" = 100_i64
        );
        tracing::record_all!(
            span,
            "gen_ai.usage.input_tokens" = index as i64,
            "gen_ai.usage.output_tokens" = 20_i64
        );
    });
}

pub fn sdk(index: u64) {
    let tracer = super::otel::tracer();
    let model = black_box("gpt-4o");
    let request = [
        KeyValue::new("gen_ai.operation.name", "chat"),
        KeyValue::new("gen_ai.provider.name", "openai"),
        KeyValue::new("gen_ai.request.model", model),
        KeyValue::new("gen_ai.input.messages.type", "string"),
        KeyValue::new("gen_ai.input.messages.length", 1000),
    ];
    let builder = tracer.span_builder(format!("chat {model}")).with_kind(SpanKind::Client);
    let mut span = builder.with_attributes(request).start(tracer);
    span.set_attributes([
        KeyValue::new("gen_ai.output.messages.type", "string"),
        KeyValue::new("gen_ai.output.messages.length", 100),
        KeyValue::new("gen_ai.usage.input_tokens", index as i64),
        KeyValue::new("gen_ai.usage.output_tokens", 20),
    ]);
    span.end();
}

pub fn fastrace(index: u64) {
    let model = black_box("gpt-4o");
    let request = [
        ("span.kind", "client"),
        ("gen_ai.operation.name", "chat"),
        ("gen_ai.provider.name", "openai"),
        ("gen_ai.request.model", model),
        ("gen_ai.input.messages.type", "string"),
        ("gen_ai.input.messages.length", "1000"),
    ];
    let parent = fastrace::prelude::SpanContext::random();
    let span = fastrace::Span::root(format!("chat {model}"), parent).with_properties(|| request);
    span.add_properties(|| {
        [
            ("gen_ai.output.messages.type", Cow::from("string")),
            ("gen_ai.output.messages.length", "100".into()),
            ("gen_ai.usage.input_tokens", index.to_string().into()),
            ("gen_ai.usage.output_tokens", "20".into()),
        ]
    });
}
