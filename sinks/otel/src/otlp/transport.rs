//! `opentelemetry-otlp`'s exporters, over a client of ours. That client sends only the headers we
//! were given, where the exporters would add the environment's to every receiver, and sees the
//! partial successes and causes that they keep to themselves.

use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry_http::{Bytes, HttpClient, HttpError};
use opentelemetry_otlp::{
    Compression, LogExporter, MetricExporter, SpanExporter, WithExportConfig, WithHttpConfig,
};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceResponse;
use opentelemetry_sdk::error::{OTelSdkError, OTelSdkResult};
use opentelemetry_sdk::metrics::Temporality;
use opentelemetry_sdk::metrics::data::ResourceMetrics;
use opentelemetry_sdk::metrics::exporter::PushMetricExporter;
use prost::Message;
use spanbus::{Diagnostic, diagnose};
use spanbus_sink::http::{Client, url};

use super::{Otlp, Protocol, SIGNALS, Target};
use crate::destination::{Exports, Refusal};
use crate::{ConfigError, lock};

pub(super) const NO_GRPC: &str =
    "gRPC needs the `grpc` feature; without it, http/protobuf and http/json are accepted";

/// Runs one exporter's futures, and hears what its client learnt.
#[derive(Clone, Default)]
pub(crate) struct Channel {
    heard: Arc<Mutex<Option<Refusal>>>,
    #[cfg(feature = "grpc")]
    pub(super) runtime: Option<Arc<super::grpc::Runtime>>,
}

impl Channel {
    pub(crate) fn drive(&self, export: impl Future<Output = OTelSdkResult>) -> Result<(), Refusal> {
        let result = self.block_on(export);
        match (result, lock(&self.heard).take()) {
            (_, Some(refusal)) => Err(refusal),
            (result, None) => result.map_err(Refusal::all),
        }
    }

    fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        #[cfg(feature = "grpc")]
        if let Some(runtime) = &self.runtime {
            return runtime.handle.block_on(future);
        }
        pollster::block_on(future)
    }
}

pub(crate) struct Connected {
    pub(crate) spans: Option<Exports<SpanExporter>>,
    pub(crate) logs: Option<Exports<LogExporter>>,
    pub(crate) metrics: Option<Metrics>,
}

impl Otlp {
    pub(crate) fn connect(self, temporality: Temporality) -> Result<Connected, ConfigError> {
        let [traces, logs, metrics] = self.or_default_endpoint().0;
        #[cfg(feature = "grpc")]
        let mut runtime = None;
        // The three exporters' builders have the same methods, but no trait in common.
        macro_rules! connect {
            ($target:expr, $signal:literal, $builder:expr) => {
                match (&$target, $target.endpoint.as_ref().filter(|_| !$target.off)) {
                    (_, None) => None,
                    (target, Some(endpoint)) => {
                        let (url, channel) = (url(endpoint)?, Channel::default());
                        let (built, channel) = match target.protocol {
                            #[cfg(feature = "grpc")]
                            Protocol::Grpc => {
                                let runtime = super::grpc::Runtime::shared(&mut runtime)
                                    .map_err(|error| endpoint.error(error))?;
                                let _entered = runtime.handle.enter();
                                (
                                    super::grpc::configure($builder.with_tonic(), target, url)?.build(),
                                    Channel { runtime: Some(runtime.clone()), ..channel },
                                )
                            }
                            #[cfg(not(feature = "grpc"))]
                            Protocol::Grpc => {
                                return Err(crate::Setting::in_code("protocol", "").error(NO_GRPC));
                            }
                            _ => (
                                configure(
                                    $builder.with_http(),
                                    target,
                                    &target.url(url, SIGNALS[$signal].1),
                                    &channel,
                                )?
                                .build(),
                                channel,
                            ),
                        };
                        Some(Exports(
                            built.map_err(|error| {
                                endpoint.error(spanbus::scrub_credentials(&error.to_string()))
                            })?,
                            channel,
                        ))
                    }
                }
            };
        }
        Ok(Connected {
            spans: connect!(traces, 0, SpanExporter::builder()),
            logs: connect!(logs, 1, LogExporter::builder()),
            metrics: connect!(metrics, 2, MetricExporter::builder().with_temporality(temporality))
                .map(|exports| Metrics(exports, std::sync::Once::new())),
        })
    }
}

impl Target {
    /// A base URL that already ends in the path for traces is taken as meant.
    fn url(&self, endpoint: &str, path: &str) -> String {
        let (base, query) = endpoint.split_at(endpoint.find('?').unwrap_or(endpoint.len()));
        if self.is_base {
            [base.trim_end_matches('/').trim_end_matches(SIGNALS[0].1), path, query].concat()
        } else {
            endpoint.to_owned()
        }
    }

    pub(super) fn header_map(&self) -> Result<HeaderMap, ConfigError> {
        let header = |(name, setting): &(String, crate::Setting)| {
            let name = HeaderName::try_from(name)
                .map_err(|_| setting.error("a header's name may hold only letters, digits and dashes"))?;
            let value = HeaderValue::try_from(setting.value()).ok().filter(|value| value.to_str().is_ok());
            let mut value = value.ok_or_else(|| {
                setting.error(format_args!("the header {name} may hold only printable ASCII"))
            })?;
            value.set_sensitive(true);
            Ok((name, value))
        };
        self.headers.iter().map(header).collect()
    }
}

fn configure<B: WithExportConfig + WithHttpConfig>(
    builder: B,
    target: &Target,
    url: &str,
    channel: &Channel,
) -> Result<B, ConfigError> {
    let client = Client::new(target.timeout, target.certificate.as_ref())?;
    let protocol = if target.protocol == Protocol::HttpJson {
        opentelemetry_otlp::Protocol::HttpJson
    } else {
        opentelemetry_otlp::Protocol::HttpBinary
    };
    let builder = builder.with_endpoint(url).with_protocol(protocol).with_timeout(target.timeout);
    let builder = builder.with_http_client(Poster {
        client,
        gzip: target.gzip,
        headers: target.header_map()?,
        heard: channel.heard.clone(),
    });
    Ok(if target.gzip { builder.with_compression(Compression::Gzip) } else { builder })
}

struct Poster {
    client: Client,
    gzip: bool,
    headers: HeaderMap,
    heard: Arc<Mutex<Option<Refusal>>>,
}

#[async_trait::async_trait]
impl HttpClient for Poster {
    async fn send_bytes(&self, request: http::Request<Bytes>) -> Result<http::Response<Bytes>, HttpError> {
        // Told nothing, the exporter compresses if the environment says so, which it may not have for us.
        let mut request = request;
        if !self.gzip && request.headers_mut().remove(http::header::CONTENT_ENCODING).is_some() {
            let mut plain = Vec::new();
            flate2::read::GzDecoder::new(&request.body()[..]).read_to_end(&mut plain)?;
            *request.body_mut() = plain.into();
        }
        let framing = request
            .headers()
            .iter()
            .filter(|(name, _)| [http::header::CONTENT_TYPE, http::header::CONTENT_ENCODING].contains(name));
        let headers = framing
            .chain(&self.headers)
            .filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let reply = self.client.post(&request.uri().to_string(), headers, request.body());
        let path = request.uri().path();
        *lock(&self.heard) = match &reply {
            Ok(reply) if (200..300).contains(&reply.status) => partial_success(&reply.body),
            Ok(reply) => Some(Refusal::all(format_args!("{path} answered {}", reply.status))),
            Err(error) => Some(Refusal::all(format_args!("{path}: {error}"))),
        };
        let reply = reply?;
        let response = reply
            .header("retry-after")
            .into_iter()
            .fold(http::Response::builder(), |response, pause| response.header("retry-after", pause));
        Ok(response.status(reply.status).body(Bytes::new())?)
    }
}

/// The three signals' responses have one shape, and differ only in the JSON name of the count.
fn partial_success(body: &[u8]) -> Option<Refusal> {
    let (count, message) = match serde_json::from_slice::<serde_json::Value>(body) {
        Ok(json) => {
            let partial = json["partialSuccess"].as_object()?;
            let (_, count) = partial.iter().find(|(key, _)| key.starts_with("rejected"))?;
            let message =
                partial.get("errorMessage").and_then(|message| message.as_str()).unwrap_or_default();
            (count.as_i64().or_else(|| count.as_str()?.parse().ok())?, message.to_owned())
        }
        Err(_) => ExportTraceServiceResponse::decode(body)
            .ok()?
            .partial_success
            .map(|partial| (partial.rejected_spans, partial.error_message))?,
    };
    (count > 0).then(|| Refusal {
        count: Some(count as u64),
        cause: format!("the receiver rejected part of a batch: {message}"),
    })
}

impl std::fmt::Debug for Poster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Poster").finish_non_exhaustive()
    }
}

/// The metric exporter, made to run on the SDK's reader thread and to report its first failure.
pub(crate) struct Metrics(Exports<MetricExporter>, std::sync::Once);

impl PushMetricExporter for Metrics {
    fn export(&self, metrics: &ResourceMetrics) -> impl Future<Output = OTelSdkResult> + Send {
        let Self(Exports(exporter, channel), complaint) = self;
        let sent = spanbus::isolate("the metric exporter", || channel.drive(exporter.export(metrics)))
            .unwrap_or(Ok(()));
        std::future::ready(sent.map_err(|refusal| {
            let cause = spanbus::scrub_credentials(&refusal.cause);
            complaint.call_once(|| {
                diagnose(Diagnostic::warning("otel", format!("metrics were not exported: {cause}")))
            });
            OTelSdkError::InternalFailure(cause)
        }))
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self) -> Temporality {
        self.0.0.temporality()
    }
}
