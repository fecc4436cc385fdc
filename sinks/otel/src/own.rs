//! The application's own exporters and processors, called on the sink's worker.

use opentelemetry::InstrumentationScope;
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::logs::{LogBatch, LogExporter, SdkLogRecord};
use opentelemetry_sdk::trace::{SpanData, SpanExporter, SpanProcessor};
use spanbus::internal::callback::isolate;
use spanbus_sink::internal::delivery::{Records, Request, Verdict, settle};
use spanbus_sink::internal::stage::{Cause, Link};

use crate::map::decode;

/// One blocking face for the SDK's traits, which are async and not all `dyn`-compatible.
pub(crate) trait Destination<T>: Send {
    fn describe(&mut self, resource: &Resource);

    fn send(&self, items: Vec<T>, scope: &InstrumentationScope) -> OTelSdkResult;

    fn flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown(&self) -> OTelSdkResult;

    /// It is a method so that only a program which has a destination links it.
    fn decode(
        &self,
        records: &[u8],
        scope: &InstrumentationScope,
    ) -> Result<Vec<SpanData>, prost::DecodeError> {
        decode::spans(records, scope)
    }
}

pub(crate) struct Exports<E>(pub(crate) E);

impl<E: SpanExporter> Destination<SpanData> for Exports<E> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    fn send(&self, spans: Vec<SpanData>, _: &InstrumentationScope) -> OTelSdkResult {
        pollster::block_on(self.0.export(spans))
    }

    fn flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}

impl<E: LogExporter> Destination<SdkLogRecord> for Exports<E> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    fn send(&self, records: Vec<SdkLogRecord>, scope: &InstrumentationScope) -> OTelSdkResult {
        let records: Vec<_> = records.iter().map(|record| (record, scope)).collect();
        pollster::block_on(self.0.export(LogBatch::new(&records)))
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}

pub(crate) struct Processes<P>(pub(crate) P);

impl<P: SpanProcessor> Destination<SpanData> for Processes<P> {
    fn describe(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }

    /// A batch processor drops what overflows its queue and tells no one, so it is flushed before
    /// it is given more.
    fn send(&self, spans: Vec<SpanData>, _: &InstrumentationScope) -> OTelSdkResult {
        for span in spans {
            self.0.on_end(span);
        }
        self.0.force_flush()
    }

    fn shutdown(&self) -> OTelSdkResult {
        self.0.shutdown()
    }
}

/// A destination, which is shut down when this is dropped.
pub(crate) struct Own<T> {
    destination: Box<dyn Destination<T>>,
}

pub(crate) type OwnSpans = Own<SpanData>;
pub(crate) type OwnLogs = Own<SdkLogRecord>;

impl<T> Own<T> {
    pub(crate) fn new(mut destination: Box<dyn Destination<T>>, resource: &Resource) -> Self {
        destination.describe(resource);
        Self { destination }
    }

    /// Says whether it went well.
    pub(crate) fn flush(&self, link: &Link) -> bool {
        let flushed = guarded(|| self.destination.flush());
        if let Err(cause) = &flushed {
            link.export_failed(&Cause::other(cause));
        }
        flushed.is_ok()
    }

    /// Hands `items` over, and counts them as `request` says.
    fn export(&self, items: Vec<T>, scope: &InstrumentationScope, request: &Request, link: &Link) {
        if link.is_abandoned() {
            return;
        }
        link.count(|counts| counts.in_flight += request.events);
        let sent = guarded(|| self.destination.send(items, scope));
        link.count(|counts| counts.in_flight -= request.events);
        settle(
            link,
            request,
            &sent.map_err(Cause::other).map_or_else(Verdict::Refused, |()| Verdict::Accepted),
        );
    }
}

impl OwnSpans {
    pub(crate) fn send(&self, records: &[u8], scope: &InstrumentationScope, request: &Request, link: &Link) {
        match self.destination.decode(records, scope) {
            Ok(spans) => self.export(spans, scope, request, link),
            Err(error) => settle(link, request, &Verdict::Refused(Cause::of_error(&error))),
        }
    }
}

impl OwnLogs {
    pub(crate) fn send(
        &self,
        logs: Vec<SdkLogRecord>,
        scope: &InstrumentationScope,
        events: u64,
        link: &Link,
    ) {
        let records = logs.len() as u64;
        self.export(
            logs,
            scope,
            &Request { kind: Records::Logs, body: Vec::new(), records, events, is_urgent: false },
            link,
        );
    }
}

impl<T> Drop for Own<T> {
    fn drop(&mut self) {
        // All was flushed and counted before, so a failure here loses nothing.
        let _ = guarded(|| self.destination.shutdown());
    }
}

fn guarded(call: impl FnOnce() -> OTelSdkResult) -> Result<(), String> {
    // Other OpenTelemetry instrumentation, as of an HTTP client, must not report this work.
    let _quiet = opentelemetry::Context::enter_telemetry_suppressed_scope();
    let called = isolate("a sink", || call().map_err(|error| error.to_string()));
    called.unwrap_or_else(|| Err("the exporter panicked".into()))
}
