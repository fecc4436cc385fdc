//! The SDK's metrics, put in the same delivery as spans and logs.

use std::time::Duration;

use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use prost::Message;
use spanbus_sink::internal::delivery::{Delivery, Records, Request};

/// Runs on the thread of the SDK's periodic reader.
pub(crate) struct MetricSender {
    pub(crate) delivery: Delivery,
    pub(crate) temporality: Temporality,
}

impl PushMetricExporter for MetricSender {
    fn export(&self, metrics: &ResourceMetrics) -> impl Future<Output = OTelSdkResult> + Send {
        let records = metrics.scope_metrics().map(|scope| scope.metrics().count() as u64).sum();
        if records > 0 {
            let body = ExportMetricsServiceRequest::from(metrics).encode_to_vec();
            let request = Request { kind: Records::Metrics, body, records, events: 0, is_urgent: false };
            spanbus::internal::callback::isolate("the metric exporter", || self.delivery.submit(request));
        }
        std::future::ready(Ok(()))
    }

    /// The sink's own flush waits for the delivery.
    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        Ok(())
    }

    fn temporality(&self) -> Temporality {
        self.temporality
    }
}
