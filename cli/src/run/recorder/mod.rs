//! Where the proxy's events and the received ones meet. It gives them to the [`outputs`], and keeps the totals.
//!
//! The proxy's come over the bus. A received model call is priced, unless it is the [`twin`](twins) of one that the
//! proxy has counted. Memory does not grow with the run.

mod outputs;
mod twins;

use std::path::Path;
use std::sync::Mutex;

use spanbus::internal::received::edit_payload;
use spanbus::internal::sync::lock;
use spanbus::{Config, Event, EventType, Limits, Outcome, OwnedEvent, Service, Subscriber, Value};
use spanbus_genai::internal::call::add_cost;
use spanbus_genai::internal::nesting::{ClosedSpan, Nesting, Spent, Usage};
use spanbus_genai::{Invocation, Kind, keys};
use spanbus_sdk::internal::Setup;

pub(super) use self::outputs::Losses;
use self::outputs::Outputs;
use self::twins::ProxiedCalls;
use super::Arguments;
use crate::Error;

/// OpenInference has several attributes for each message.
const MAX_FIELDS: usize = 4096;

/// The program's settings, as they apply to a run.
pub(super) fn settings(arguments: &Arguments) -> Result<Setup, Error> {
    let mut setup = Setup::load_for_another_program(arguments.config.as_deref()).map_err(Error::new)?;
    // Signals are the child's.
    spanbus_sink::AtExit::new().flush_on_signal(false).install();
    spanbus::configure(Config::new().limits(Limits::new().fields(MAX_FIELDS)));
    setup.sample_all();
    if arguments.capture {
        setup.capture_content();
    }
    setup.check().map_err(Error::new)?;
    Ok(setup)
}

pub(super) struct Recorder(Mutex<State>);

struct State {
    outputs: Outputs,
    proxied: ProxiedCalls,
    nesting: Nesting,
    totals: Totals,
}

#[derive(Clone, Default)]
pub(super) struct Totals {
    pub(super) spent: Spent,
    pub(super) failed_calls: u64,
    pub(super) cancelled_calls: u64,
    pub(super) first_failure: Option<String>,
    /// The calls that `--ask-usage` would have had the usage of.
    pub(super) streams_without_usage: u64,
    /// Spans and point events that were received.
    pub(super) received: u64,
}

pub(super) struct Recorded {
    pub(super) totals: Totals,
    pub(super) losses: Losses,
}

impl Subscriber for Recorder {
    fn on_event(&self, event: &Event<'_>) {
        let mut state = lock(&self.0);
        state.proxied.note(event);
        if let Some(usage) = Usage::of(event) {
            state.totals.add(event, &usage);
        }
        state.outputs.give(event, &[]);
    }
}

impl Recorder {
    pub(super) fn start(setup: Setup, log: &Path, program: &str) -> Result<Self, Error> {
        let outputs = Outputs::start(setup, log, program)?;
        Ok(Self(Mutex::new(State {
            outputs,
            proxied: ProxiedCalls::default(),
            nesting: Nesting::default(),
            totals: Totals::default(),
        })))
    }

    pub(super) fn fed_backends(&self) -> Vec<&'static str> {
        lock(&self.0).outputs.fed_types.clone()
    }

    /// Says, once it is known, whether all of them are in the log. Their sender has fed its `own_backends` itself.
    pub(super) fn add_received(&self, events: Vec<OwnedEvent>, own_backends: &[&str]) -> bool {
        let lost_before = lock(&self.0).outputs.lost_from_log();
        let mut services: Vec<Option<Service>> = Vec::new();
        for mut event in events {
            if !services.iter().any(|known| known.as_ref() == event.service()) {
                services.push(event.service().cloned());
            }
            // The lock is taken for each event, so that the proxy never waits long for it.
            lock(&self.0).add_received(&mut event, own_backends);
        }
        services.iter().all(|service| self.wait_until_written(service.as_ref()))
            && lock(&self.0).outputs.lost_from_log() == lost_before
    }

    /// Waits for the events of `service` that the log has been given.
    pub(super) fn wait_until_written(&self, service: Option<&Service>) -> bool {
        let flush = lock(&self.0).outputs.flush_log(service);
        flush.wait(outputs::TIMEOUT)
    }

    pub(super) fn finish(&self) -> Recorded {
        let mut state = lock(&self.0);
        Recorded { totals: state.totals.clone(), losses: state.outputs.finish() }
    }
}

impl State {
    fn add_received(&mut self, event: &mut OwnedEvent, own_backends: &[&str]) {
        if let (Some(_), Some(span_id)) = (event.outcome(), event.span_id()) {
            self.proxied.mark_twin(event, span_id);
            let mut usage = Usage::of(event);
            if usage.is_some() {
                edit_payload(event, add_cost);
                usage = Usage::of(event);
            }
            let span = ClosedSpan {
                trace_id: event.trace_id(),
                span_id,
                parent: event.parent_span_id(),
                kind: Kind::of(event),
            };
            let call = usage.as_ref().and_then(|_| Invocation::read(event));
            if !self.nesting.is_repeat(span, || call.as_ref())
                && let Some(usage) = usage
            {
                self.totals.add(event, &usage);
            }
        }
        self.totals.received += u64::from(event.event_type() != EventType::Start);
        self.outputs.give(event, own_backends);
    }
}

impl Totals {
    fn add(&mut self, call: &Event<'_>, usage: &Usage) {
        self.spent.add(&usage.spent);
        self.cancelled_calls += u64::from(call.outcome() == Some(Outcome::Cancelled));
        if let Some(error) = call.error() {
            self.failed_calls += 1;
            self.first_failure.get_or_insert_with(|| format!("{:.200}", error.to_string()));
        }
        let is_stream = call.payload().get(&keys::STREAM).and_then(Value::as_bool) == Some(true);
        if is_stream && call.outcome() == Some(Outcome::Ok) {
            self.streams_without_usage += u64::from(usage.spent.calls_without_usage);
        }
    }
}
