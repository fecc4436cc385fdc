//! OTLP over gRPC, which needs tokio. The sink has a runtime of its own, so the application needs none.
//!
//! All requests share one HTTP/2 connection. One that gets no answer gives the connection up, since a
//! dead one can look open for minutes, and the next request makes another.

mod codec;
mod status;

use std::error::Error;
use std::sync::{Arc, Mutex, mpsc};

use http::uri::PathAndQuery;
use spanbus::DiagnosticKind;
use spanbus_sink::internal::delivery::{Records, Request, Verdict};
use spanbus_sink::internal::process::spawn;
use spanbus_sink::internal::stage::Cause;
use tonic::Status;
use tonic::client::Grpc;
use tonic::codec::CompressionEncoding;
use tonic::metadata::MetadataMap;
use tonic::transport::{self, Certificate, Channel, ClientTlsConfig, Identity};

use self::codec::Encoded;
use super::answer;
use super::endpoint::Endpoint;
use crate::{ConfigError, lock};

/// One thread, on which nothing is traced. It stops when this is dropped, in whatever context that is.
pub(super) struct Runtime {
    handle: tokio::runtime::Handle,
    _stop: tokio::sync::oneshot::Sender<()>,
}

impl Runtime {
    fn start() -> std::io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = tokio::sync::oneshot::channel();
        spawn("grpc", move || drop(runtime.block_on(stopped)))?;
        Ok(Self { handle, _stop: stop })
    }
}

pub(super) struct Sender {
    runtime: Arc<Runtime>,
    endpoint: Endpoint,
    connector: transport::Endpoint,
    connection: Mutex<Option<Arc<Channel>>>,
}

impl Sender {
    /// It uses the runtime in `shared`, and starts one there if there is none.
    pub(super) fn new(endpoint: Endpoint, shared: &mut Option<Arc<Runtime>>) -> Result<Self, ConfigError> {
        let connector = connector(&endpoint).map_err(|error| {
            endpoint.setting.error(spanbus::scrub_credentials(&Cause::of_error(&error).text))
        })?;
        let runtime = match shared {
            Some(runtime) => runtime,
            None => shared.insert(Arc::new(Runtime::start().map_err(|error| endpoint.setting.error(error))?)),
        };
        Ok(Self { runtime: runtime.clone(), endpoint, connector, connection: Mutex::new(None) })
    }

    pub(super) fn send(&self, request: &Request) -> Verdict {
        let connection = self.connection();
        let call = self.call((*connection).clone(), request.body.clone());
        let timeout = self.endpoint.timeout;
        // The caller may be inside a runtime of its own, where it could not block on ours.
        let (answer, answered) = mpsc::channel();
        self.runtime.handle.spawn(async move { answer.send(tokio::time::timeout(timeout, call).await) });
        match answered.recv() {
            Ok(Ok(Ok(body))) => answer::of_success(&body),
            Ok(Ok(Err(status))) => {
                // Only a status that was made on this side has a source.
                if status.source().is_some() {
                    self.give_up(&connection);
                }
                status::verdict(self.endpoint.kind, status)
            }
            _ => {
                self.give_up(&connection);
                let cause =
                    Cause::new(DiagnosticKind::Timeout, format!("no answer over gRPC within {timeout:?}"));
                Verdict::Retry { pause: None, cause: Some(cause) }
            }
        }
    }

    fn connection(&self) -> Arc<Channel> {
        let _in_runtime = self.runtime.handle.enter();
        lock(&self.connection).get_or_insert_with(|| Arc::new(self.connector.connect_lazy())).clone()
    }

    /// Another request may have replaced `dead` already.
    fn give_up(&self, dead: &Arc<Channel>) {
        lock(&self.connection).take_if(|current| Arc::ptr_eq(current, dead));
    }

    fn call(&self, channel: Channel, body: Vec<u8>) -> impl Future<Output = Result<Vec<u8>, Status>> + use<> {
        let mut client = Grpc::new(channel).accept_compressed(CompressionEncoding::Gzip);
        if self.endpoint.recoding.gzip.is_some() {
            client = client.send_compressed(CompressionEncoding::Gzip);
        }
        let mut request = tonic::Request::new(body);
        *request.metadata_mut() = MetadataMap::from_headers(self.endpoint.headers.clone());
        let method = PathAndQuery::from_static(match self.endpoint.kind {
            Records::Spans => "/opentelemetry.proto.collector.trace.v1.TraceService/Export",
            Records::Logs => "/opentelemetry.proto.collector.logs.v1.LogsService/Export",
            _ => "/opentelemetry.proto.collector.metrics.v1.MetricsService/Export",
        });
        async move {
            client.ready().await.map_err(|error| Status::from_error(error.into()))?;
            Ok(client.unary(request, method, Encoded).await?.into_inner())
        }
    }
}

fn connector(endpoint: &Endpoint) -> Result<transport::Endpoint, transport::Error> {
    let connector = transport::Endpoint::from_shared(endpoint.url.clone())?
        .user_agent(concat!("spanbus/", env!("CARGO_PKG_VERSION")))?
        .connect_timeout(endpoint.timeout);
    if connector.uri().scheme_str() != Some("https") {
        return Ok(connector);
    }
    let mut tls = ClientTlsConfig::new().timeout(endpoint.timeout);
    tls = match &endpoint.tls.roots {
        Some(pem) => tls.ca_certificate(Certificate::from_pem(pem)),
        None => tls.with_enabled_roots(),
    };
    if let Some((chain, key)) = &endpoint.tls.identity {
        tls = tls.identity(Identity::from_pem(chain, key));
    }
    connector.tls_config(tls)
}
