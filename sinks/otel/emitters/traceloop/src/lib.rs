//! The emitter `traceloop_compat`: model calls, tools, agents, tasks and workflows as spans with
//! Traceloop's attributes.
//!
//! Link this crate and name the emitter in `OTEL_INSTRUMENTATION_GENAI_EMITTERS`. Alone, its span
//! takes the standard one's place; after a baseline such as `span`, it goes beside it. Or in code:
//!
//! ```
//! let emitters = spanbus_otel::emit::Emitters::new();
//! emitters.add(spanbus_traceloop::spec())?;
//! # Ok::<(), spanbus_otel::ConfigError>(())
//! ```
//!
//! Each span has `traceloop.*` attributes, with the user context under `traceloop.association.properties`.
//!
//! | Operation | Span name | `traceloop.span.kind` |
//! |---|---|---|
//! | LLM call | `{provider}.chat` or `{provider}.completion` | `llm` |
//! | Tool, agent, task, workflow | `{name}.{kind}`, such as `search.tool` | `tool`, `agent`, `task`, `workflow` |

mod entity;
mod model_call;

use spanbus_genai::Kind;
use spanbus_otel::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};
use spanbus_otel::opentelemetry::trace::SpanKind;

use crate::entity::Entity;

/// The emitter's spec.
pub fn spec() -> EmitterSpec {
    EmitterSpec::new("traceloop_compat", Category::Span, |_| Ok(Traceloop))
        .only([Kind::Llm, Kind::Tool, Kind::Agent, Kind::Task, Kind::Workflow])
        .replaces_when_alone()
}

spanbus_otel::register_emitter!(spec);

struct Traceloop;

impl Emitter for Traceloop {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let operation = emission.invocation();
        if operation.kind() == Kind::Llm {
            let span_name = model_call::span_name(operation);
            let name = operation.agent_name.as_deref().unwrap_or(&span_name);
            let mut attributes = Entity { kind: "llm", name }.attributes(emission);
            attributes.extend(model_call::attributes(operation));
            emission.export_span(span_name, SpanKind::Client, attributes);
        } else {
            let entity = Entity::of(operation);
            emission.export_span(entity.span_name(), SpanKind::Internal, entity.attributes(emission));
        }
        Ok(())
    }
}
