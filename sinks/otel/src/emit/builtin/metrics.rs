//! Durations and token counts. No id and no user context is an attribute, so series stay few.

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Histogram, Meter};
use spanbus::Key;
use spanbus_genai::{Kind, keys};

use crate::emit::spec::Interest;
use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};
use crate::map::content::Hidden;
use crate::map::values::span_attributes;

static OF_A_CALL: [Key; 7] = [
    keys::OPERATION,
    keys::PROVIDER,
    keys::REQUEST_MODEL,
    keys::RESPONSE_MODEL,
    keys::SERVER_ADDRESS,
    keys::SERVER_PORT,
    keys::TOOL_NAME,
];
static OF_A_RUN: [Key; 5] =
    [keys::OPERATION, keys::FRAMEWORK, keys::WORKFLOW_NAME, keys::AGENT_NAME, keys::TASK_NAME];

pub(super) fn spec() -> EmitterSpec {
    EmitterSpec::new("metrics", Category::Metrics, |setup| Ok(Metrics::new(&setup.meter)))
        .interest(Interest::Ends)
}

struct Metrics {
    call: Histogram<f64>,
    first_chunk: Histogram<f64>,
    tokens: Histogram<u64>,
    runs: [(Kind, Histogram<f64>); 3],
}

fn buckets(first: f64, factor: f64, count: i32) -> Vec<f64> {
    (0..count).map(|step| first * factor.powi(step)).collect()
}

impl Metrics {
    fn new(meter: &Meter) -> Self {
        let seconds = |name: &'static str, count| {
            meter.f64_histogram(name).with_unit("s").with_boundaries(buckets(0.01, 2.0, count)).build()
        };
        // Calls reach 82 s, as the conventions ask; whole runs reach 87 minutes.
        let runs = [
            (Kind::Workflow, "gen_ai.workflow.duration"),
            (Kind::Agent, "gen_ai.agent.duration"),
            (Kind::Task, "gen_ai.task.duration"),
        ];
        Self {
            call: seconds("gen_ai.client.operation.duration", 14),
            first_chunk: seconds("gen_ai.client.operation.time_to_first_chunk", 14),
            tokens: meter
                .u64_histogram("gen_ai.client.token.usage")
                .with_unit("{token}")
                .with_boundaries(buckets(1.0, 4.0, 14))
                .build(),
            runs: runs.map(|(kind, name)| (kind, seconds(name, 20))),
        }
    }
}

/// The operation's fields under these keys.
pub(super) fn dimensions(emission: &Emission<'_>, keys: &[Key]) -> Vec<KeyValue> {
    let payload = emission.operation.flat.payload();
    span_attributes(keys.iter().filter_map(|key| Some((key.as_bytes(), payload.get(key)?))), Hidden::Nothing)
}

impl Emitter for Metrics {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        let call = emission.invocation();
        let event = emission.event();
        let run = self.runs.iter().find(|(kind, _)| *kind == call.kind()).map(|(_, histogram)| histogram);
        let attributes = dimensions(emission, if run.is_some() { &OF_A_RUN } else { &OF_A_CALL });
        let with = |more: Option<KeyValue>| attributes.iter().cloned().chain(more).collect::<Vec<_>>();
        if let Some(duration) = event.duration() {
            let error = event
                .error()
                .map(|error| KeyValue::new(keys::ERROR_TYPE.to_string(), error.name().to_owned()));
            run.unwrap_or(&self.call).record(duration.as_secs_f64(), &with(error));
        }
        if !call.kind().is_model_call() {
            return Ok(());
        }
        let first_chunk = event.payload().get(&keys::TIME_TO_FIRST_CHUNK).and_then(spanbus::Value::as_f64);
        if let Some(seconds) = first_chunk.or(call.time_to_first_token.map(|time| time.as_secs_f64())) {
            self.first_chunk.record(seconds, &attributes);
        }
        for (side, count) in [("input", call.tokens.input), ("output", call.tokens.output)] {
            if let Some(count) = count
                && !emission.operation.repeats_usage
            {
                self.tokens.record(count, &with(Some(KeyValue::new("gen_ai.token.type", side))));
            }
        }
        Ok(())
    }
}
