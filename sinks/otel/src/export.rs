//! The worker's side: a batch of records to spans and logs, and what became of them.

use opentelemetry::InstrumentationScope;
use opentelemetry_sdk::logs::SdkLogRecord;
use opentelemetry_sdk::metrics::SdkMeterProvider;
use opentelemetry_sdk::trace::SpanData;
use spanbus::OwnedEvent;
use spanbus_genai::keys;
use spanbus_sink::{Batch, ExportError, Exporter, Item, Record};

use crate::SpanLimits;
use crate::destination::Destination;
use crate::emit::Chain;

pub(crate) struct Export {
    pub(crate) spans: Option<Box<dyn Destination<SpanData>>>,
    pub(crate) logs: Option<Box<dyn Destination<SdkLogRecord>>>,
    pub(crate) meters: SdkMeterProvider,
    pub(crate) limits: SpanLimits,
    pub(crate) chain: Chain,
}

impl Exporter for Export {
    type Item = Record;

    fn started(&mut self, start: &OwnedEvent) {
        self.chain.start(start);
    }

    fn export(&mut self, batch: &mut Batch<'_, Record>) -> Result<(), ExportError> {
        // Other OpenTelemetry instrumentation, as of an HTTP client, must not report this work.
        let _quiet = opentelemetry::Context::enter_telemetry_suppressed_scope();
        let (mut span_events, mut loose_events, mut results) = (0, 0, Vec::new());
        let is_result = |event: &&OwnedEvent| event.name() == keys::EVALUATION_EVENT;
        self.chain.refresh();
        for record in batch.items() {
            match record {
                Record::Span(span) => {
                    span_events += record.event_count();
                    results.extend(span.point_events().iter().filter(is_result));
                    self.chain.span(span);
                }
                Record::Event(event) => {
                    loose_events += 1;
                    if is_result(&event) { results.push(event) } else { self.chain.loose(event) }
                }
            }
        }
        self.chain.evaluations(&results);
        let (mut spans, logs) = self.chain.take();
        spans.iter_mut().for_each(|span| self.limits.apply(span));
        send(self.spans.as_deref(), spans, span_events, self.chain.scope(), batch);
        send(self.logs.as_deref(), logs, loose_events, self.chain.scope(), batch);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), ExportError> {
        // The metric exporter reports its own failures.
        let _ = self.meters.force_flush();
        Ok(self.spans.as_ref().map_or(Ok(()), |spans| spans.flush())?)
    }
}

/// Sends `items`, which stand for `events` of the bus's.
fn send<T>(
    to: Option<&dyn Destination<T>>,
    items: Vec<T>,
    events: u64,
    scope: &InstrumentationScope,
    batch: &mut Batch<'_, Record>,
) {
    let count = items.len() as u64;
    let Some(to) = to.filter(|_| count > 0) else { return batch.skip(events) };
    if let Err(refusal) = to.send(items, scope) {
        // A partial success says how many were rejected but not which, so each counts as average.
        batch.fail((refusal.count.unwrap_or(count).min(count) * events).div_ceil(count), refusal.cause);
    }
}

impl Drop for Export {
    fn drop(&mut self) {
        // All was flushed and counted before, so a failure here loses nothing.
        let _ = (
            self.spans.as_ref().map(|spans| spans.shutdown()),
            self.logs.as_ref().map(|logs| logs.shutdown()),
        );
    }
}
