//! Where one signal's requests go, and in what form.

use std::time::Duration;

use ::http::HeaderMap;
use opentelemetry_proto::tonic::collector::logs::v1::ExportLogsServiceRequest;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceRequest;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use spanbus_sink::ExportError;
use spanbus_sink::internal::delivery::{Records, Request};
use spanbus_sink::internal::http::{Tls, gzip};

use super::Protocol;
use crate::Setting;

/// One signal's settings, checked.
pub(super) struct Endpoint {
    pub(super) kind: Records,
    pub(super) url: String,
    pub(super) protocol: Protocol,
    pub(super) headers: HeaderMap,
    pub(super) recoding: Recoding,
    pub(super) timeout: Duration,
    pub(super) tls: Tls,
    /// Where the URL was set, for errors.
    #[cfg_attr(not(feature = "grpc"), expect(dead_code))]
    pub(super) setting: Setting,
}

type ToJson = fn(&Request) -> Result<Vec<u8>, ExportError>;
type Compress = fn(&[u8]) -> Vec<u8>;

/// What is done to a request as it leaves. These are functions and not flags, so that a program which
/// can set neither links neither. That is much of a WebAssembly module.
#[derive(Clone, Copy, Default)]
pub(super) struct Recoding {
    pub(super) json: Option<ToJson>,
    pub(super) gzip: Option<Compress>,
}

impl Recoding {
    pub(super) fn set_json(&mut self, is_on: bool) {
        self.json = is_on.then_some(to_json);
    }

    pub(super) fn set_gzip(&mut self, is_on: bool) {
        self.gzip = is_on.then_some(gzip);
    }
}

fn to_json(request: &Request) -> Result<Vec<u8>, ExportError> {
    let body = &request.body[..];
    Ok(match request.kind {
        Records::Spans => serde_json::to_vec(&ExportTraceServiceRequest::decode(body)?)?,
        Records::Logs => serde_json::to_vec(&ExportLogsServiceRequest::decode(body)?)?,
        _ => serde_json::to_vec(&ExportMetricsServiceRequest::decode(body)?)?,
    })
}
