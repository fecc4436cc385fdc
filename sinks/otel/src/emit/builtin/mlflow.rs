//! What MLflow does not derive from the `gen_ai.*` attributes by itself.

use spanbus_genai::Kind;

use crate::emit::{Category, Emission, EmitterSpec};

const SPAN_TYPES: [(Kind, &str); 3] =
    [(Kind::Retrieval, "RETRIEVER"), (Kind::Workflow, "WORKFLOW"), (Kind::Task, "TASK")];

pub(crate) fn spec() -> EmitterSpec {
    EmitterSpec::direct("mlflow", Category::Span, translate)
}

fn translate(emission: &mut Emission<'_>) {
    let operation = emission.operation;
    let out = &mut emission.output.attributes;
    if let Some(user) = operation.user_id() {
        out.add_text("user.id", user);
    }
    if let Some(cost) = operation.cost() {
        out.add_text("mlflow.llm.cost", serde_json::json!({ "total_cost": cost }).to_string());
    }
    if let Some((_, name)) = SPAN_TYPES.iter().find(|(kind, _)| *kind == operation.kind) {
        out.add_text("mlflow.spanType", name);
    }
}
