//! gRPC, which needs tokio. The sink has a runtime of its own, so the application needs none.

use std::sync::Arc;

use opentelemetry_otlp::tonic_types::transport::{Certificate, ClientTlsConfig};
use opentelemetry_otlp::{Compression, WithExportConfig, WithTonicConfig};
use tonic::metadata::MetadataMap;

use super::Target;
use crate::ConfigError;

pub(super) struct Runtime {
    pub(super) handle: tokio::runtime::Handle,
    _stop: tokio::sync::oneshot::Sender<()>,
}

impl Runtime {
    /// The runtime in `slot`, started if there is none. It has one thread, on which nothing is
    /// traced, and stops when the last holder drops it, in whatever context that is.
    pub(super) fn shared(slot: &mut Option<Arc<Self>>) -> std::io::Result<Arc<Self>> {
        if let Some(runtime) = slot {
            return Ok(runtime.clone());
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), tokio::sync::oneshot::channel());
        std::thread::Builder::new()
            .name("spanbus-grpc".into())
            .spawn(move || spanbus::isolate("gRPC", || runtime.block_on(stopped)))?;
        Ok(slot.insert(Arc::new(Self { handle, _stop: stop })).clone())
    }
}

pub(super) fn configure<B: WithExportConfig + WithTonicConfig>(
    builder: B,
    target: &Target,
    url: &str,
) -> Result<B, ConfigError> {
    let metadata = MetadataMap::from_headers(target.header_map()?);
    // In the place of the environment's headers, which the exporter would add to every receiver.
    let set_headers = move |mut request: tonic::Request<()>| {
        request.metadata_mut().clone_from(&metadata);
        Ok(request)
    };
    let mut builder = builder
        .with_endpoint(url)
        .with_protocol(opentelemetry_otlp::Protocol::Grpc)
        .with_timeout(target.timeout)
        .with_interceptor(set_headers);
    if url.starts_with("https") {
        let read = |file: &crate::Setting| {
            std::fs::read(file.value())
                .map_err(|error| file.error(format_args!("cannot read the certificate file: {error}")))
        };
        builder = builder.with_tls_config(match target.certificate.as_ref().map(read).transpose()? {
            Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
            None => ClientTlsConfig::new().with_enabled_roots(),
        });
    }
    Ok(if target.gzip { builder.with_compression(Compression::Gzip) } else { builder })
}
