//! One structured log record per model call whose content was captured.

use spanbus_genai::Kind;

use crate::attributes::log_attributes;
use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};

pub(super) fn spec() -> EmitterSpec {
    EmitterSpec::new("content_events", Category::ContentEvents, |_| Ok(ContentEvents))
        .only([Kind::Llm, Kind::Embedding])
}

struct ContentEvents;

impl Emitter for ContentEvents {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        if emission.content_place().in_events() && emission.content().next().is_some() {
            emission.log(
                "gen_ai.client.inference.operation.details",
                None,
                log_attributes(emission.fields().chain(emission.content())),
            );
        }
        Ok(())
    }
}
