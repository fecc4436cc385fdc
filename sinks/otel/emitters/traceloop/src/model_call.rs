//! What Traceloop's span has for a model call, beside the attributes of any entity.

use spanbus_genai::{Invocation, Message};
use spanbus_otel::opentelemetry::KeyValue;

fn request_type(call: &Invocation) -> &'static str {
    if &*call.operation_name == "text_completion" { "completion" } else { "chat" }
}

pub(crate) fn span_name(call: &Invocation) -> String {
    format!("{}.{}", call.provider.as_deref().unwrap_or("llm"), request_type(call))
}

pub(crate) fn attributes(call: &Invocation) -> Vec<KeyValue> {
    let mut attributes = vec![KeyValue::new("llm.request.type", request_type(call))];
    if let Some(provider) = &call.provider {
        attributes.push(KeyValue::new("gen_ai.system", provider.to_string()));
    }
    let counts = [
        ("gen_ai.usage.prompt_tokens", call.tokens.input),
        ("gen_ai.usage.completion_tokens", call.tokens.output),
        ("llm.usage.total_tokens", call.tokens.total()),
    ];
    for (key, count) in counts {
        if let Some(Ok(count)) = count.map(i64::try_from) {
            attributes.push(KeyValue::new(key, count));
        }
    }
    let content = &call.content;
    let system = Message::new("system", content.system_instructions.clone());
    let system = Some(&system).filter(|message| !message.parts.is_empty());
    add_messages(&mut attributes, "gen_ai.prompt", system.into_iter().chain(&content.input_messages));
    add_messages(&mut attributes, "gen_ai.completion", content.output_messages.iter());
    attributes
}

fn add_messages<'a>(
    attributes: &mut Vec<KeyValue>,
    prefix: &str,
    messages: impl Iterator<Item = &'a Message>,
) {
    for (index, message) in messages.enumerate() {
        attributes.push(KeyValue::new(format!("{prefix}.{index}.role"), message.role.to_string()));
        attributes.push(KeyValue::new(format!("{prefix}.{index}.content"), message.text()));
        if let Some(reason) = &message.finish_reason {
            attributes.push(KeyValue::new(format!("{prefix}.{index}.finish_reason"), reason.to_string()));
        }
    }
}
