//! What MLflow does not derive from the `gen_ai.*` attributes by itself.

use opentelemetry::KeyValue;
use spanbus_genai::Kind;

use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};

pub(crate) fn spec() -> EmitterSpec {
    EmitterSpec::new("mlflow", Category::Span, |_| Ok(Mlflow))
}

struct Mlflow;

impl Emitter for Mlflow {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let span_type = match emission.invocation().kind() {
            Kind::Retrieval => Some("RETRIEVER"),
            Kind::Workflow => Some("WORKFLOW"),
            Kind::Task => Some("TASK"),
            _ => None,
        };
        let user = spanbus_sink::user_id(emission.event().context()).map(|id| KeyValue::new("user.id", id));
        user.into_iter()
            .chain(span_type.map(|name| KeyValue::new("mlflow.spanType", name)))
            .for_each(|attribute| emission.set_attribute(attribute));
        Ok(())
    }
}
