//! One sink's emitters: made from the shared list, kept in step with it, and called in order.

use std::sync::Arc;

use opentelemetry::KeyValue;
use opentelemetry::metrics::{Counter, Meter};
use spanbus::internal::callback::isolate;
use spanbus::{Diagnostic, diagnose};

use super::spec::{Direct, Maker, Occasion};
use super::{Category, Emission, EmitError, Emitter, EmitterSpec, Emitters, Setup};
use crate::ConfigError;

enum Made {
    Direct(Direct),
    General(Box<dyn Emitter>),
}

struct Member {
    spec: EmitterSpec,
    made: Made,
    has_failed: bool,
}

pub(super) struct Running {
    emitters: Emitters,
    /// The list as it was when the members were made.
    plan: Arc<[EmitterSpec]>,
    members: Vec<Member>,
    setup: Setup,
    errors: Counter<u64>,
}

impl Running {
    /// It has no members until it [follows its plan](Self::follow_plan).
    pub(super) fn new(emitters: Emitters, meter: Meter, legacy_evaluation_event: bool) -> Self {
        let errors =
            meter.u64_counter("genai.emitter.errors").with_description("Errors and panics in emitters");
        Self {
            emitters,
            plan: Arc::new([]),
            members: Vec::new(),
            errors: errors.build(),
            setup: Setup { meter, legacy_evaluation_event },
        }
    }

    pub(super) fn specs(&self) -> impl Iterator<Item = &EmitterSpec> {
        self.members.iter().map(|member| &member.spec)
    }

    /// Takes up any change to the list, and then gives an error for each emitter that cannot be made.
    pub(super) fn follow_plan(&mut self) -> Option<Vec<ConfigError>> {
        let plan = self.emitters.specs();
        if Arc::ptr_eq(&self.plan, &plan) {
            return None;
        }
        let mut earlier = std::mem::take(&mut self.members);
        let mut errors = Vec::new();
        for spec in plan.iter() {
            match self.make(spec, &mut earlier) {
                Ok(made) => self.members.push(Member { spec: spec.clone(), made, has_failed: false }),
                Err(cause) => {
                    errors.push(ConfigError::new(
                        &spec.name,
                        "an emitter",
                        format!("could not be made: {cause}"),
                    ));
                }
            }
        }
        self.plan = plan;
        Some(errors)
    }

    /// An emitter that is among the `earlier` members is kept, with its state.
    fn make(&self, spec: &EmitterSpec, earlier: &mut Vec<Member>) -> Result<Made, String> {
        let factory = match &spec.maker {
            Maker::Direct(direct) => return Ok(Made::Direct(*direct)),
            Maker::General(factory) => factory,
        };
        let is_same = |member: &Member| matches!(&member.spec.maker, Maker::General(known) if Arc::ptr_eq(known, factory));
        match earlier.iter().position(is_same) {
            Some(index) => Ok(earlier.remove(index).made),
            None => guarded(|| factory(&self.setup)).map(Made::General),
        }
    }

    /// Calls the emitters of each category. Says whether a span emitter took the operation without failing.
    #[inline]
    pub(super) fn call(
        &mut self,
        occasion: Occasion<'_>,
        categories: &[Category],
        emission: &mut Emission<'_>,
    ) -> bool {
        let is_results = matches!(occasion, Occasion::Results(_));
        let mut span_was_handled = false;
        for category in categories {
            for member in &mut self.members {
                if member.spec.category != *category
                    || !(is_results || member.spec.allows(emission.operation.kind))
                {
                    continue;
                }
                match member.call(occasion, emission) {
                    Ok(was_handled) => span_was_handled |= was_handled && *category == Category::Span,
                    Err(cause) => member.failed(&cause, &self.errors),
                }
            }
        }
        span_was_handled
    }
}

impl Member {
    /// Says whether the emitter took the operation.
    #[inline]
    fn call(&mut self, occasion: Occasion<'_>, emission: &mut Emission<'_>) -> Result<bool, String> {
        let emitter = match &mut self.made {
            Made::General(emitter) => emitter,
            Made::Direct(direct) => {
                if matches!(occasion, Occasion::End) {
                    direct(emission);
                }
                return Ok(true);
            }
        };
        if !self.spec.is_called_for(occasion) {
            return Ok(false);
        }
        guarded(|| {
            match (occasion, emission.event().error()) {
                (Occasion::Results(results), _) => emitter.on_evaluation_results(results, emission)?,
                _ if !emitter.handles(emission.invocation()) => return Ok(false),
                (Occasion::Start, _) => emitter.on_start(emission)?,
                (Occasion::End, Some(error)) => emitter.on_error(error, emission)?,
                (Occasion::End, None) => emitter.on_end(emission)?,
            }
            Ok(true)
        })
    }

    #[cold]
    fn failed(&mut self, cause: &str, errors: &Counter<u64>) {
        errors.add(1, &[KeyValue::new("emitter", self.spec.name.clone())]);
        if !self.has_failed {
            self.has_failed = true;
            diagnose(Diagnostic::warning("otel", format!("the emitter {} failed: {cause}", self.spec.name)));
        }
    }
}

fn guarded<T>(call: impl FnOnce() -> Result<T, EmitError>) -> Result<T, String> {
    // Other OpenTelemetry instrumentation, as of an HTTP client, must not report this work.
    let _quiet = opentelemetry::Context::enter_telemetry_suppressed_scope();
    isolate("an emitter", || call().map_err(|error| spanbus::scrub_credentials(&error.to_string())))
        .unwrap_or_else(|| Err("it panicked".into()))
}
