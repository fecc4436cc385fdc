//! Traceloop calls each traced piece of work an *entity*. These are the attributes that all have.

use spanbus_genai::{Invocation, Kind, keys};
use spanbus_otel::emit::{Emission, to_text};
use spanbus_otel::opentelemetry::KeyValue;

pub(crate) struct Entity<'a> {
    pub(crate) kind: &'static str,
    pub(crate) name: &'a str,
}

impl<'a> Entity<'a> {
    /// For a tool, an agent, a workflow or a task.
    pub(crate) fn of(operation: &'a Invocation) -> Self {
        let kind = match operation.kind() {
            Kind::Tool => "tool",
            Kind::Agent => "agent",
            Kind::Workflow => "workflow",
            _ => "task",
        };
        Self { kind, name: operation.subject().unwrap_or(&operation.operation_name) }
    }

    pub(crate) fn span_name(&self) -> String {
        format!("{}.{}", self.name, self.kind)
    }

    pub(crate) fn attributes(&self, emission: &Emission<'_>) -> Vec<KeyValue> {
        let mut attributes = emission.attributes();
        attributes.push(KeyValue::new("traceloop.span.kind", self.kind));
        if let Some(workflow) = &emission.invocation().workflow_name {
            attributes.push(KeyValue::new("traceloop.workflow.name", workflow.to_string()));
        }
        attributes.push(KeyValue::new("traceloop.entity.name", self.name.to_owned()));
        for (key, value) in emission.event().context().iter() {
            attributes.push(KeyValue::new(format!("traceloop.association.properties.{key}"), to_text(value)));
        }
        // Traceloop reads captured content from attributes only.
        for (key, value) in emission.content() {
            if let Some(name) = content_attribute(key) {
                attributes.push(KeyValue::new(name, to_text(value)));
            }
        }
        attributes
    }
}

fn content_attribute(key: &str) -> Option<&'static str> {
    let sides = [
        ("traceloop.entity.input", [keys::INPUT_MESSAGES, keys::TOOL_ARGUMENTS]),
        ("traceloop.entity.output", [keys::OUTPUT_MESSAGES, keys::TOOL_RESULT]),
    ];
    let side = sides.into_iter().find(|(_, keys)| keys.iter().any(|known| known.as_str() == key));
    side.map(|(attribute, _)| attribute)
}
