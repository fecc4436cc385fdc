//! Where the emitters' metrics are recorded.

use std::sync::Arc;

use opentelemetry::metrics::{InstrumentProvider, Meter, MeterProvider};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::{PeriodicReader, SdkMeterProvider};

use spanbus_sink::internal::process::with_signals_blocked;

use crate::otlp::MetricSender;

pub(crate) struct Meters {
    pub(crate) meter: Meter,
    /// Sends what has been recorded, and is told whether this is the last time. A metric exporter counts or
    /// reports its own failures.
    pub(crate) flush: Box<dyn Fn(bool) + Send + Sync>,
    pub(crate) is_the_applications: bool,
}

/// Its instruments do nothing.
struct Nowhere;

impl InstrumentProvider for Nowhere {}

impl Meters {
    pub(crate) fn of_application(provider: SdkMeterProvider) -> Self {
        Self {
            meter: provider.meter_with_scope(crate::scope()),
            flush: Box::new(move |_| drop(provider.force_flush())),
            is_the_applications: true,
        }
    }

    /// For the sink's own receiver, if it takes metrics. The SDK's reader needs a thread, which WebAssembly lacks.
    pub(crate) fn ours(resource: Resource, sender: Option<MetricSender>) -> Self {
        let Some(sender) = sender.filter(|_| cfg!(not(target_family = "wasm"))) else {
            return Self {
                meter: Meter::new(Arc::new(Nowhere)),
                flush: Box::new(|_| ()),
                is_the_applications: false,
            };
        };
        // It starts a thread.
        let reader = with_signals_blocked(|| PeriodicReader::builder(sender).build());
        let provider = SdkMeterProvider::builder().with_resource(resource).with_reader(reader).build();
        Self {
            meter: provider.meter_with_scope(crate::scope()),
            flush: Box::new(move |last| {
                drop(if last { provider.shutdown() } else { provider.force_flush() })
            }),
            is_the_applications: false,
        }
    }

    /// The application's, for a forked child. Its threads are gone, so a flush would hang.
    pub(crate) fn inherited(&self) -> Self {
        Self { meter: self.meter.clone(), flush: Box::new(|_| ()), is_the_applications: true }
    }
}
