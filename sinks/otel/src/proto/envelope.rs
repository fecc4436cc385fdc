//! An export request around its records. Spans, logs and metrics all have this one shape:
//!
//! ```text
//! request { 1: { 1: resource, 2: { 1: scope, 2: record, 2: record, … } } }
//! ```

use opentelemetry::InstrumentationScope;
use opentelemetry_proto::tonic::common::v1 as common;
use opentelemetry_proto::tonic::resource::v1 as resource;
use opentelemetry_sdk::Resource;
use prost::Message;
use spanbus_sink::internal::delivery::Request;

use super::{all_bytes, framed, get_bytes, put_length};

/// The field that holds a record.
pub(crate) const RECORD: u32 = 2;
/// At each level, what describes the group, and the groups or records in it.
const HEAD: u32 = 1;
const GROUP: u32 = 2;
const RESOURCE_GROUP: u32 = 1;

/// A resource and a scope, encoded.
#[derive(Clone)]
pub(crate) struct Envelope {
    resource: Vec<u8>,
    scope: Vec<u8>,
}

impl Envelope {
    /// One with no scope yet.
    pub(crate) fn new(resource: &Resource) -> Self {
        let attributes = resource.iter().map(Into::into).collect();
        Self {
            resource: resource::Resource { attributes, ..Default::default() }.encode_to_vec(),
            scope: Vec::new(),
        }
    }

    pub(crate) fn under(&self, scope: &InstrumentationScope) -> Self {
        Self { scope: common::InstrumentationScope::from((scope, None)).encode_to_vec(), ..self.clone() }
    }

    /// The request for `records`, which are [`RECORD`] fields.
    pub(crate) fn wrap(&self, records: &[u8]) -> Vec<u8> {
        let scope_group = framed(self.scope.len()) + records.len();
        let resource_group = framed(self.resource.len()) + framed(scope_group);
        let mut body = Vec::with_capacity(framed(resource_group));
        put_length(&mut body, RESOURCE_GROUP, resource_group);
        put_length(&mut body, HEAD, self.resource.len());
        body.extend_from_slice(&self.resource);
        put_length(&mut body, GROUP, scope_group);
        put_length(&mut body, HEAD, self.scope.len());
        body.extend_from_slice(&self.scope);
        body.extend_from_slice(records);
        body
    }
}

/// The request as two, each with half of its records, if it has several under one scope.
pub(crate) fn split(request: &Request) -> Option<[Request; 2]> {
    let resource_group = get_bytes(&request.body, RESOURCE_GROUP);
    let [scope_group] = all_bytes(resource_group, GROUP).collect::<Vec<_>>()[..] else { return None };
    let records: Vec<_> = all_bytes(scope_group, RECORD).collect();
    if records.len() < 2 {
        return None;
    }
    let envelope = Envelope {
        resource: get_bytes(resource_group, HEAD).to_vec(),
        scope: get_bytes(scope_group, HEAD).to_vec(),
    };
    let part = |records: &[&[u8]], events: u64| {
        let mut fields = Vec::new();
        for record in records {
            put_length(&mut fields, RECORD, record.len());
            fields.extend_from_slice(record);
        }
        Request { body: envelope.wrap(&fields), records: records.len() as u64, events, ..*request }
    };
    let (first, second) = records.split_at(records.len() / 2);
    // A request does not say which record stands for how many events, so each counts as average.
    let first_events = request.events.saturating_mul(first.len() as u64) / records.len() as u64;
    Some([part(first, first_events), part(second, request.events - first_events)])
}
