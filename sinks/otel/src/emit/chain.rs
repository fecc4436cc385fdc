//! One sink's emitters at work.

use std::collections::HashMap;
use std::sync::Arc;

use opentelemetry::logs::LoggerProvider;
use opentelemetry::metrics::{Counter, MeterProvider};
use opentelemetry::trace::SpanContext;
use opentelemetry::{InstrumentationScope, KeyValue};
use opentelemetry_sdk::logs::{SdkLogRecord, SdkLogger, SdkLoggerProvider};
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::SpanData;
use spanbus::{Diagnostic, OwnedEvent, SpanId, diagnose, isolate};
use spanbus_genai::{ContentPlace, EvaluationResult, Invocation, Kind, keys};
use spanbus_sink::WholeSpan;

use super::emission::{Draft, Emission};
use super::{Category, EmitError, Emitter, EmitterSpec, Emitters, Setup, builtin};
use crate::{ConfigError, attributes, span};

const AT_START: [Category; 3] = [Category::Span, Category::Metrics, Category::ContentEvents];
const AT_END: [Category; 4] =
    [Category::Evaluation, Category::Metrics, Category::ContentEvents, Category::Span];
/// The most open spans whose attributes from `on_start` are held, and the most logs from it.
const MAX_HELD: usize = 100_000;

struct Running {
    spec: EmitterSpec,
    emitter: Box<dyn Emitter>,
    has_failed: bool,
}

pub(crate) struct Chain {
    emitters: Emitters,
    plan: Arc<[EmitterSpec]>,
    running: Vec<Running>,
    setup: Setup,
    errors: Counter<u64>,
    place: ContentPlace,
    scope: InstrumentationScope,
    logger: SdkLogger,
    from_start: HashMap<SpanId, Vec<KeyValue>>,
    spans: Vec<SpanData>,
    logs: Vec<SdkLogRecord>,
}

impl Chain {
    pub(crate) fn new(
        emitters: Emitters,
        meters: &SdkMeterProvider,
        place: ContentPlace,
        legacy_evaluation_event: bool,
    ) -> Result<Self, ConfigError> {
        let scope = InstrumentationScope::builder("spanbus").with_version(env!("CARGO_PKG_VERSION")).build();
        let meter = meters.meter_with_scope(scope.clone());
        let mut chain = Self {
            emitters,
            plan: Arc::new([]),
            running: Vec::new(),
            errors: meter
                .u64_counter("genai.emitter.errors")
                .with_description("Errors and panics in emitters")
                .build(),
            setup: Setup { meter, legacy_evaluation_event },
            place,
            // Only a logger can make a record. This one's provider has no processor.
            logger: SdkLoggerProvider::builder().build().logger_with_scope(scope.clone()),
            scope,
            from_start: HashMap::new(),
            spans: Vec::new(),
            logs: Vec::new(),
        };
        chain.follow_plan().into_iter().next().map_or(Ok(chain), Err)
    }

    pub(crate) fn scope(&self) -> &InstrumentationScope {
        &self.scope
    }

    pub(crate) fn take(&mut self) -> (Vec<SpanData>, Vec<SdkLogRecord>) {
        let spans = Vec::with_capacity(self.spans.len());
        (std::mem::replace(&mut self.spans, spans), std::mem::take(&mut self.logs))
    }

    /// Takes up the changes made to the list while running.
    pub(crate) fn refresh(&mut self) {
        self.follow_plan().iter().for_each(|error| diagnose(Diagnostic::warning("otel", error.to_string())));
    }

    fn follow_plan(&mut self) -> Vec<ConfigError> {
        let (plan, mut errors) = (self.emitters.specs(), Vec::new());
        if !Arc::ptr_eq(&std::mem::replace(&mut self.plan, plan.clone()), &plan) {
            let mut old = std::mem::take(&mut self.running);
            for spec in plan.iter().cloned() {
                let kept = old
                    .iter()
                    .position(|running| Arc::ptr_eq(&running.spec.factory, &spec.factory))
                    .map(|place| old.remove(place).emitter);
                match kept.map_or_else(|| guarded(|| (spec.factory)(&self.setup)), Ok) {
                    Ok(emitter) => self.running.push(Running { spec, emitter, has_failed: false }),
                    Err(cause) => errors.push(ConfigError::new(
                        &spec.name,
                        "an emitter",
                        format_args!("could not be made: {cause}"),
                    )),
                }
            }
        }
        errors
    }

    pub(crate) fn start(&mut self, event: &OwnedEvent) {
        let Some((kind, span_id)) = Kind::of(event).zip(event.span_id()) else { return };
        self.refresh();
        self.logs.truncate(MAX_HELD);
        if self.running.iter().any(|running| running.spec.allows(kind)) {
            let (draft, _) =
                self.run(&self.read(event), &[event], &AT_START, Some(kind), |emitter, emission| {
                    emitter.on_start(emission)
                });
            if !draft.attributes.is_empty() && self.from_start.len() < MAX_HELD {
                self.from_start.insert(span_id, draft.attributes);
            }
        }
    }

    pub(crate) fn span(&mut self, whole: &WholeSpan) {
        let event = whole.event();
        let Some(kind) = Kind::of(event) else {
            return self.spans.push(builtin::span::plain(whole, &self.scope, self.place));
        };
        let invocation = self.read(event);
        let (draft, handled) =
            self.run(&invocation, &[event], &AT_END, Some(kind), |emitter, emission| match event.error() {
                Some(error) => emitter.on_error(error, emission),
                None => emitter.on_end(emission),
            });
        // Unless a span emitter took the operation and chose to leave it out, its children need it.
        let first = self.spans.len();
        if draft.standard || (!handled && draft.others.is_empty()) {
            self.spans.push(builtin::span::standard(whole, &invocation, &self.scope, self.place));
        }
        for (name, span_kind, attributes) in draft.others {
            let mut other = SpanData { name: name.into(), span_kind, ..span::bare(whole, &self.scope) };
            attributes::set_all(&mut other.attributes, attributes);
            other.span_context = with_own_id(&other.span_context, (self.spans.len() - first) as u64);
            self.spans.push(other);
        }
        let added = self.from_start.remove(&whole.span_id()).into_iter().flatten().chain(draft.attributes);
        self.spans
            .get_mut(first)
            .into_iter()
            .zip([added])
            .for_each(|(own, added)| attributes::set_all(&mut own.attributes, added));
    }

    pub(crate) fn loose(&mut self, event: &OwnedEvent) {
        self.logs.push(crate::logs::loose(
            &self.logger,
            event,
            builtin::span::omitted_from_events(self.place),
        ));
    }

    pub(crate) fn evaluations(&mut self, events: &[&OwnedEvent]) {
        let batch = |event: &OwnedEvent| {
            (event.span_id(), event.payload().get(&keys::BATCH_ID).and_then(|id| id.as_u64()))
        };
        let mut events = events.to_vec();
        events.sort_by_key(|event| (batch(event).1, batch(event).0));
        for events in events.chunk_by(|one, next| batch(one) == batch(next)) {
            let mut results: Vec<_> =
                events.iter().filter_map(|event| EvaluationResult::read(event)).collect();
            results
                .iter_mut()
                .filter(|_| self.place == ContentPlace::None)
                .for_each(|result| result.explanation = None);
            self.run(&self.read(events[0]), events, &[Category::Evaluation], None, |emitter, emission| {
                emitter.on_evaluation_results(&results, emission)
            });
        }
    }

    fn read(&self, event: &OwnedEvent) -> Invocation {
        let mut invocation = Invocation::read(event).unwrap_or_default();
        if self.place == ContentPlace::None {
            invocation.content = Default::default();
        }
        invocation
    }

    /// Calls the emitters of each category that take `kind`, or all of them for `None`. Says whether
    /// a span emitter did so without failing.
    fn run(
        &mut self,
        invocation: &Invocation,
        events: &[&OwnedEvent],
        categories: &[Category],
        kind: Option<Kind>,
        call: impl Fn(&mut dyn Emitter, &mut Emission<'_>) -> Result<(), EmitError>,
    ) -> (Draft, bool) {
        let mut emission = Emission {
            invocation,
            events,
            place: self.place,
            logger: &self.logger,
            logs: &mut self.logs,
            draft: Draft::default(),
        };
        let mut handled = false;
        for category in categories {
            let takes = |running: &&mut Running| {
                running.spec.category == *category && kind.is_none_or(|kind| running.spec.allows(kind))
            };
            for Running { spec, emitter, has_failed } in self.running.iter_mut().filter(takes) {
                let called = guarded(|| {
                    if kind.is_none() || emitter.handles(invocation) {
                        call(&mut **emitter, &mut emission).map(|()| true)
                    } else {
                        Ok(false)
                    }
                });
                handled |= *category == Category::Span && called == Ok(true);
                if let Err(cause) = called {
                    self.errors.add(1, &[KeyValue::new("emitter", spec.name.clone())]);
                    if !std::mem::replace(has_failed, true) {
                        diagnose(Diagnostic::warning(
                            "otel",
                            format!("the emitter {} failed: {cause}", spec.name),
                        ));
                    }
                }
            }
        }
        (emission.draft, handled)
    }
}

fn guarded<T>(call: impl FnOnce() -> Result<T, EmitError>) -> Result<T, String> {
    isolate("an emitter", || call().map_err(|error| spanbus::scrub_credentials(&error.to_string())))
        .unwrap_or_else(|| Err("it panicked".into()))
}

/// The operation's own id for its first span, and for each further one an id derived from it, so
/// that a replay gives the same.
fn with_own_id(context: &SpanContext, place: u64) -> SpanContext {
    let id =
        (u64::from_be_bytes(context.span_id().to_bytes()) ^ place.wrapping_mul(0x9e37_79b9_7f4a_7c15)).max(1);
    SpanContext::new(
        context.trace_id(),
        id.into(),
        context.trace_flags(),
        false,
        context.trace_state().clone(),
    )
}
