//! One structured log record for each model call, agent or workflow whose content was captured.

use spanbus_genai::Kind;

use crate::emit::{Category, Emission, EmitterSpec};
use crate::map::content::Hidden;
use crate::map::values::log_attributes;

const EVENT_NAMES: [(Kind, &str); 4] = [
    (Kind::Llm, "gen_ai.client.inference.operation.details"),
    (Kind::Embedding, "gen_ai.client.inference.operation.details"),
    (Kind::Agent, "gen_ai.client.agent.operation.details"),
    (Kind::Workflow, "gen_ai.client.workflow.operation.details"),
];

pub(super) fn spec() -> EmitterSpec {
    EmitterSpec::direct("content_events", Category::ContentEvents, log_content)
}

fn log_content(emission: &mut Emission<'_>) {
    let operation = emission.operation;
    if operation.has_content
        && operation.place.in_events()
        && emission.output.logs_are_sent
        && let Some((_, name)) = EVENT_NAMES.iter().find(|(kind, _)| *kind == operation.kind)
    {
        emission.log(
            name,
            None,
            log_attributes(emission.fields().chain(emission.content()), Hidden::Nothing),
        );
        emission.draft.has_content_log = true;
    }
}
