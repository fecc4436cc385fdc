//! The standard span, with the conventions' name and attributes.

use opentelemetry::trace::Event;
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::trace::SpanData;
use spanbus::Key;
use spanbus_genai::{ContentPlace, Invocation, keys};
use spanbus_sink::WholeSpan;

use crate::attributes::to_text;
use crate::emit::emission::is_captured;
use crate::emit::{Category, Emission, EmitError, Emitter, EmitterSpec};
use crate::span::{Omits, whole};

pub(crate) fn spec() -> EmitterSpec {
    EmitterSpec::new("span", Category::Span, |_| Ok(Standard))
}

struct Standard;

impl Emitter for Standard {
    fn on_end(&mut self, emission: &mut Emission<'_>) -> Result<(), EmitError> {
        emission.draft.standard = true;
        Ok(())
    }
}

pub(crate) fn omitted_from_events(place: ContentPlace) -> Omits {
    if place.in_events() { |_, _| false } else { is_captured }
}

/// A span under its own name, with any captured content in its place.
pub(crate) fn plain(span: &WholeSpan, scope: &InstrumentationScope, place: ContentPlace) -> SpanData {
    let payload = span.event().payload();
    if !payload.iter().any(|(key, _)| key.starts_with("gen_ai.")) {
        return whole(span, scope, |_, _| false, omitted_from_events(place));
    }
    let mut data = whole(span, scope, is_captured, omitted_from_events(place));
    let content = |keys: &[Key]| -> Vec<_> {
        let captured = keys
            .iter()
            .filter_map(|key| Some((key, payload.get(key).filter(|value| is_captured(key, value))?)));
        captured.map(|(key, value)| KeyValue::new(key.to_string(), to_text(value))).collect()
    };
    let sides = [
        ("gen_ai.content.input", data.start_time, keys::INPUT_CONTENT),
        ("gen_ai.content.output", data.end_time, keys::OUTPUT_CONTENT),
    ];
    for (name, time, content) in sides.map(|(name, time, keys)| (name, time, content(keys))) {
        if place.on_span() {
            data.attributes.extend(content.iter().cloned());
        }
        if place.in_events() && !content.is_empty() {
            let events = &mut data.events.events;
            events.insert(
                events.partition_point(|event| event.timestamp < time),
                Event::new(name, time, content, 0),
            );
        }
    }
    data
}

pub(crate) fn standard(
    span: &WholeSpan,
    invocation: &Invocation,
    scope: &InstrumentationScope,
    place: ContentPlace,
) -> SpanData {
    let mut data = plain(span, scope, place);
    let own_name = std::mem::replace(&mut data.name, crate::names::shared(&invocation.conventional_name()));
    if own_name != data.name {
        data.attributes.push(KeyValue::new("spanbus.name", own_name));
    }
    data
}
