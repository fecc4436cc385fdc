//! From an operation to its spans and logs.
//!
//! When a typed operation ends, the emitters fill a [`Draft`] of the spans that they want. The chain
//! then [writes](Chain::write) those. A plain span skips the emitters, and gets the standard span.

use std::collections::HashMap;

use opentelemetry::metrics::Meter;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_sdk::logs::SdkLogRecord;
use spanbus::internal::flat::{Chunk, FlatEvent};
use spanbus::{Diagnostic, OwnedEvent, SpanId, diagnose};
use spanbus_genai::internal::conventions::kind_of_operation;
use spanbus_genai::internal::nesting::{ClosedSpan, Nesting};
use spanbus_genai::{ContentPlace, EvaluationResult, Kind};
use spanbus_sink::internal::assembly::FlatSpan;

use super::emission::{Draft, Emission, Output};
use super::operation::{Operation, write_conventional_name};
use super::results::ResultBatch;
use super::running::Running;
use super::spec::Occasion;
use super::{Category, Emitters};
use crate::map::content::Hidden;
use crate::map::logs::LogMaker;
use crate::map::span::{Shape, SpanWriter, Survey};
use crate::proto::attributes::Attributes;
use crate::{ConfigError, SpanLimits};

const AT_START: [Category; 3] = [Category::Span, Category::Metrics, Category::ContentEvents];
const AT_END: [Category; 4] =
    [Category::Evaluation, Category::Metrics, Category::ContentEvents, Category::Span];
/// The most open spans whose attributes from `on_start` are held.
const MAX_HELD: usize = 100_000;

pub(crate) struct ChainSettings {
    pub(crate) emitters: Emitters,
    pub(crate) place: ContentPlace,
    pub(crate) limits: SpanLimits,
    pub(crate) legacy_evaluation_event: bool,
}

/// What the emitters in use need of the chain.
#[derive(Default)]
struct Needs {
    starts: bool,
    /// Whether an operation's end calls for more than the standard span.
    ends: bool,
    metrics: bool,
    on_plain_spans: Vec<(&'static str, &'static str)>,
}

pub(crate) struct Chain {
    running: Running,
    needs: Needs,
    place: ContentPlace,
    output: Output,
    writer: SpanWriter,
    from_start: HashMap<SpanId, Attributes>,
    nesting: Nesting,
    conventional_name: Vec<u8>,
}

impl Chain {
    pub(crate) fn new(
        settings: &ChainSettings,
        meter: Meter,
        logs_are_sent: bool,
    ) -> Result<Self, ConfigError> {
        let writer = SpanWriter::new(settings.limits.clone(), settings.place);
        let mut chain = Self {
            running: Running::new(settings.emitters.clone(), meter, settings.legacy_evaluation_event),
            needs: Needs::default(),
            place: settings.place,
            output: Output {
                attributes: writer.attributes.sibling(),
                log_maker: LogMaker::new(&crate::scope(), settings.limits.log_value_length),
                logs: Vec::new(),
                logs_are_sent,
            },
            writer,
            from_start: HashMap::new(),
            nesting: Nesting::default(),
            conventional_name: Vec::new(),
        };
        match chain.follow_plan().into_iter().next() {
            Some(error) => Err(error),
            None => Ok(chain),
        }
    }

    /// Takes up the changes made to the list of emitters while running.
    pub(crate) fn refresh(&mut self) {
        for error in self.follow_plan() {
            diagnose(Diagnostic::warning("otel", error.to_string()));
        }
    }

    fn follow_plan(&mut self) -> Vec<ConfigError> {
        let Some(errors) = self.running.follow_plan() else { return Vec::new() };
        self.needs = Needs {
            starts: self.running.specs().any(|spec| spec.is_called_for(Occasion::Start)),
            ends: self
                .running
                .specs()
                .any(|spec| spec.is_called_for(Occasion::End) && !spec.is_standard_span),
            metrics: self.running.specs().any(|spec| spec.category == Category::Metrics),
            on_plain_spans: self.running.specs().filter_map(|spec| spec.on_plain_spans).collect(),
        };
        errors
    }

    #[inline]
    pub(crate) fn watches_starts(&self) -> bool {
        self.needs.starts
    }

    pub(crate) fn has_metrics(&self) -> bool {
        self.needs.metrics
    }

    #[inline]
    pub(crate) fn has_logs(&self) -> bool {
        !self.output.logs.is_empty()
    }

    pub(crate) fn take_logs(&mut self) -> Vec<SdkLogRecord> {
        std::mem::take(&mut self.output.logs)
    }

    pub(crate) fn start(&mut self, event: FlatEvent<'_>) {
        let Some(operation) = self.operation(event, &Survey::of(event)) else { return };
        let Some(span_id) = event.span_id() else { return };
        self.call(Occasion::Start, &AT_START, &operation);
        if !self.output.attributes.is_empty() && self.from_start.len() < MAX_HELD {
            self.from_start.insert(span_id, self.output.attributes.clone());
        }
    }

    pub(crate) fn forget(&mut self, span_id: SpanId) {
        self.from_start.remove(&span_id);
    }

    /// Asks the emitters what to make of a span. The draft must be written before the next one.
    #[inline]
    pub(crate) fn end(&mut self, span: &FlatSpan<'_>, survey: &Survey<'_>) -> Draft {
        let is_for_emitters = survey.operation.is_some() && (self.needs.ends || !self.from_start.is_empty());
        if is_for_emitters || self.needs.metrics {
            return self.end_typed(span, survey);
        }
        let kind = survey.operation.map(kind_of_operation);
        if kind.is_some() {
            // An operation's span takes the emitters' attributes, and these are an earlier one's.
            self.output.attributes.clear();
        }
        Draft { standard: true, kind, ..Draft::default() }
    }

    #[inline(never)]
    fn end_typed(&mut self, span: &FlatSpan<'_>, survey: &Survey<'_>) -> Draft {
        let Some(operation) = self.closed_operation(span.event, survey) else {
            return Draft { standard: true, ..Draft::default() };
        };
        let mut draft = self.call(Occasion::End, &AT_END, &operation);
        draft.kind = Some(operation.kind);
        if !self.from_start.is_empty()
            && let Some(mut attributes) = self.from_start.remove(&span.span_id)
        {
            attributes.append(&self.output.attributes);
            self.output.attributes = attributes;
        }
        draft
    }

    /// Runs the metrics emitters alone, on events whose spans are not exported.
    pub(crate) fn measure_only(&mut self, events: &Chunk) {
        if !self.needs.metrics {
            return;
        }
        for event in events.events() {
            let survey = &Survey::of(event);
            let (occasion, operation) = match event.event_type() {
                spanbus::EventType::Start => (Occasion::Start, self.operation(event, survey)),
                _ if event.outcome().is_some() => (Occasion::End, self.closed_operation(event, survey)),
                _ => continue,
            };
            if let Some(operation) = operation {
                self.call(occasion, &[Category::Metrics], &operation);
            }
        }
        self.output.logs.clear();
    }

    pub(crate) fn loose(&self, event: &OwnedEvent) -> SdkLogRecord {
        self.output.log_maker.loose(event, Hidden::in_events(self.place))
    }

    pub(crate) fn evaluations(&mut self, batch: &ResultBatch) {
        let Some(first) = batch.events.events().next() else { return };
        let events: Vec<OwnedEvent> = batch.events.events().map(FlatEvent::to_owned).collect();
        let mut results: Vec<_> = events.iter().filter_map(EvaluationResult::read).collect();
        if self.place == ContentPlace::None {
            for result in &mut results {
                result.explanation = None;
            }
        }
        let operation = Operation::new(first, Kind::Custom, self.place, Survey::of(first).has_content);
        let mut emission = Emission::new(&operation, &events, &mut self.output);
        self.running.call(Occasion::Results(&results), &[Category::Evaluation], &mut emission);
    }

    #[inline]
    fn operation<'a>(&self, event: FlatEvent<'a>, survey: &Survey<'_>) -> Option<Operation<'a>> {
        Some(Operation::new(event, kind_of_operation(survey.operation?), self.place, survey.has_content))
    }

    /// Like [`operation`](Self::operation), for a span of any kind that has closed.
    #[inline]
    fn closed_operation<'a>(&mut self, event: FlatEvent<'a>, survey: &Survey<'_>) -> Option<Operation<'a>> {
        let mut operation = self.operation(event, survey);
        if self.needs.metrics
            && let Some(span_id) = event.span_id()
        {
            let kind = operation.as_ref().map(|operation| operation.kind);
            let span =
                ClosedSpan { trace_id: event.trace_id(), span_id, parent: event.parent_span_id(), kind };
            if self.nesting.is_repeat(span, || operation.as_ref().map(Operation::invocation))
                && let Some(call) = &mut operation
            {
                call.repeats_usage = true;
            }
        }
        operation
    }

    #[inline]
    fn call(&mut self, occasion: Occasion<'_>, categories: &[Category], operation: &Operation<'_>) -> Draft {
        let mut emission = Emission::new(operation, &[], &mut self.output);
        let was_handled = self.running.call(occasion, categories, &mut emission);
        let mut draft = emission.draft;
        // Unless a span emitter took the operation and chose to leave it out, its children need it.
        draft.standard |= !was_handled && draft.others.is_empty();
        draft
    }

    /// Appends the draft's spans to `out`, and returns their number.
    #[inline]
    pub(crate) fn write(
        &mut self,
        out: &mut Vec<u8>,
        span: &FlatSpan<'_>,
        survey: &Survey<'_>,
        draft: &Draft,
    ) -> u64 {
        let mut written = 0;
        if draft.standard {
            self.write_standard(out, span, survey, draft);
            written += 1;
        }
        for other in &draft.others {
            self.writer.begin(span.event);
            for attribute in &other.attributes {
                self.writer.attributes.add(attribute);
            }
            if written == 0 {
                self.writer.attributes.append(&self.output.attributes);
            }
            let shape = Shape {
                name: other.name.as_bytes(),
                kind: SpanKind::from(other.kind.clone()) as u64,
                span_id: derived_id(span.span_id, written),
                // A model call's are its chunks, which only the standard span has a use for.
                has_point_events: written == 0 && draft.kind != Some(Kind::Llm),
                has_content_events: false,
            };
            self.writer.write(out, span, shape);
            written += 1;
        }
        written
    }

    #[inline]
    fn write_standard(&mut self, out: &mut Vec<u8>, span: &FlatSpan<'_>, survey: &Survey<'_>, draft: &Draft) {
        let mut shape = Shape::of(span);
        shape.has_content_events = survey.has_content && self.place.in_events() && !draft.has_content_log;
        self.writer.begin(span.event);
        if let (Some(_), Some(kind)) = (survey.operation, draft.kind) {
            self.writer.add_fields(span.event, survey);
            self.conventional_name.clear();
            write_conventional_name(&mut self.conventional_name, span.event, survey, kind);
            // MCP's conventions have a name of their own for a tool's span.
            if shape.name != self.conventional_name && !shape.name.starts_with(b"tools/call ") {
                self.writer.attributes.add_text("spanbus.name", shape.name);
                shape.name = &self.conventional_name;
            }
            self.writer.attributes.append(&self.output.attributes);
        } else {
            // These come first, so that a field of the same key wins.
            for (key, text) in &self.needs.on_plain_spans {
                self.writer.attributes.add_text(key, text);
            }
            self.writer.add_fields(span.event, survey);
        }
        self.writer.write(out, span, shape);
    }
}

/// The operation's own id for its first span, and for each further one an id derived from it, so
/// that a replay gives the same.
fn derived_id(own: SpanId, index: u64) -> u64 {
    (own.get() ^ index.wrapping_mul(0x9e37_79b9_7f4a_7c15)).max(1)
}
