//! The emitter `traceloop_compat`: each model call as a span with Traceloop's attributes.
//!
//! Link this crate and name the emitter in `OTEL_INSTRUMENTATION_GENAI_EMITTERS`. Alone, its span
//! takes the standard one's place; after a baseline such as `span`, it goes beside it. Or in code:
//!
//! ```
//! let emitters = spanbus_otel::emit::Emitters::new();
//! emitters.add(spanbus_traceloop::spec())?;
//! # Ok::<(), spanbus_otel::ConfigError>(())
//! ```

use spanbus_genai::{Kind, Message, keys};
use spanbus_otel::emit::{Category, Emission, EmitError, Emitter, EmitterSpec, to_text};
use spanbus_otel::opentelemetry::KeyValue;
use spanbus_otel::opentelemetry::trace::SpanKind;

/// The emitter's spec.
pub fn spec() -> EmitterSpec {
    EmitterSpec::new("traceloop_compat", Category::Span, |_| Ok(Traceloop))
        .only([Kind::Llm])
        .replaces_when_alone()
}

spanbus_otel::register_emitter!(spec);

struct Traceloop;

impl Emitter for Traceloop {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let call = emission.invocation();
        let request_type = if &*call.operation_name == "text_completion" { "completion" } else { "chat" };
        let name = format!("{}.{request_type}", call.provider.as_deref().unwrap_or("llm"));
        let texts = [
            ("traceloop.span.kind", Some("llm")),
            ("llm.request.type", Some(request_type)),
            ("gen_ai.system", call.provider.as_deref()),
            ("traceloop.workflow.name", call.workflow_name.as_deref()),
            ("traceloop.entity.name", call.agent_name.as_deref().or(Some(&name))),
        ];
        let counts = [
            ("gen_ai.usage.prompt_tokens", call.tokens.input),
            ("gen_ai.usage.completion_tokens", call.tokens.output),
            ("llm.usage.total_tokens", call.tokens.total()),
        ];
        let associated = emission.event().context().iter();
        let mut attributes = emission.attributes();
        attributes
            .extend(texts.into_iter().filter_map(|(key, text)| Some(KeyValue::new(key, text?.to_owned()))));
        attributes.extend(
            counts
                .into_iter()
                .filter_map(|(key, count)| Some(KeyValue::new(key, i64::try_from(count?).ok()?))),
        );
        attributes.extend(associated.map(|(key, value)| {
            KeyValue::new(format!("traceloop.association.properties.{key}"), to_text(value))
        }));
        attributes.extend(content(emission));
        emission.export_span(name, SpanKind::Client, attributes);
        Ok(())
    }
}

/// Empty unless content was captured. Traceloop reads it from attributes only.
fn content(emission: &Emission<'_>) -> Vec<KeyValue> {
    let content = &emission.invocation().content;
    let system = Some(Message::new("system", content.system_instructions.clone()))
        .filter(|message| !message.parts.is_empty());
    let sides = [
        (
            "input",
            keys::INPUT_MESSAGES,
            "prompt",
            system.iter().chain(&content.input_messages).collect::<Vec<_>>(),
        ),
        ("output", keys::OUTPUT_MESSAGES, "completion", content.output_messages.iter().collect()),
    ];
    let mut attributes = Vec::new();
    for (side, key, prefix, messages) in sides {
        let whole = emission.content().find(|(known, _)| known.as_str() == key.as_str());
        attributes.extend(
            whole.map(|(_, value)| KeyValue::new(format!("traceloop.entity.{side}"), to_text(value))),
        );
        for (index, message) in messages.into_iter().enumerate() {
            let reason = message.finish_reason.as_ref().map(ToString::to_string);
            let fields = [
                ("role", Some(message.role.to_string())),
                ("content", Some(message.text())),
                ("finish_reason", reason),
            ];
            attributes.extend(fields.into_iter().filter_map(|(field, text)| {
                Some(KeyValue::new(format!("gen_ai.{prefix}.{index}.{field}"), text?))
            }));
        }
    }
    attributes
}
