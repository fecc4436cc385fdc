//! Learning the id of a client's request.
//!
//! `rmcp` numbers a request on its way out, where only the transport sees it. The request has its span's
//! `traceparent` in it, by which the transport finds that span among those that wait. The handshake is
//! the exception: `rmcp` makes that request itself, so the transport gives it its `traceparent`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use rmcp::RoleClient;
use rmcp::model::{GetMeta, JsonRpcMessage};
use rmcp::service::{RxJsonRpcMessage, TxJsonRpcMessage};
use rmcp::transport::Transport;
use spanbus::internal::sync::lock;
use spanbus::{Context, payload};

use super::conventions;

/// The spans of the requests under way, by their `traceparent`.
#[derive(Clone, Debug, Default)]
pub(super) struct PendingRequests(Arc<Mutex<HashMap<String, Context>>>);

/// Keeps a span listed until it drops.
pub(super) struct Listed<'a> {
    waiting: &'a PendingRequests,
    traceparent: String,
}

impl PendingRequests {
    pub(super) fn list(&self, traceparent: String, span: Context) -> Listed<'_> {
        lock(&self.0).insert(traceparent.clone(), span);
        Listed { waiting: self, traceparent }
    }

    /// Each kind of request has a type of its own for its parameters, and only their JSON is alike.
    fn span_of(&self, request: &impl serde::Serialize) -> Option<Context> {
        if lock(&self.0).is_empty() {
            return None;
        }
        let json = serde_json::to_value(request).ok()?;
        lock(&self.0).get(json["params"]["_meta"]["traceparent"].as_str()?).cloned()
    }
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        let _dropped_outside_the_lock = lock(&self.waiting.0).remove(&self.traceparent);
    }
}

pub(super) struct Watched<T> {
    pub(super) inner: T,
    pub(super) waiting: PendingRequests,
    /// The span of the first request, until that is sent.
    pub(super) handshake: Option<Context>,
}

impl<T: Transport<RoleClient>> Transport<RoleClient> for Watched<T> {
    type Error = T::Error;

    fn name() -> std::borrow::Cow<'static, str> {
        T::name()
    }

    fn send(
        &mut self,
        mut message: TxJsonRpcMessage<RoleClient>,
    ) -> impl Future<Output = Result<(), T::Error>> + Send + 'static {
        if let JsonRpcMessage::Request(request) = &mut message {
            let handshake = self.handshake.take();
            if let Some(span) = &handshake {
                conventions::pass_on(span, request.request.get_meta_mut());
            }
            if let Some(span) = handshake.or_else(|| self.waiting.span_of(&request.request)) {
                span.record(payload! { "jsonrpc.request.id" => request.id.to_string() });
            }
        }
        self.inner.send(message)
    }

    fn receive(&mut self) -> impl Future<Output = Option<RxJsonRpcMessage<RoleClient>>> + Send {
        self.inner.receive()
    }

    fn close(&mut self) -> impl Future<Output = Result<(), T::Error>> + Send {
        self.inner.close()
    }
}
