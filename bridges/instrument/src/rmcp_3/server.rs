//! A span for each request that a server handles.

use std::borrow::Cow;

use rmcp::model::{ClientNotification, ClientRequest, ProtocolVersion, ServerResult};
use rmcp::service::{NotificationContext, RequestContext, ServiceRole};
use rmcp::{ErrorData, RoleServer, Service};
use spanbus::{Context, SpanKind, payload};

use super::conventions::{self, Subject};

/// `server`, traced. Serve it in the place of `server`.
pub fn trace<S: Service<RoleServer>>(server: S) -> Server<S> {
    Server(server)
}

/// Made by [`trace`].
#[derive(Clone, Debug)]
pub struct Server<S>(S);

fn subject(request: &ClientRequest) -> Subject<'_> {
    match request {
        ClientRequest::CallToolRequest(call) => Subject::Tool(&call.params),
        ClientRequest::GetPromptRequest(get) => Subject::Prompt(&get.params.name),
        ClientRequest::ReadResourceRequest(read) => Subject::Resource(&read.params.uri),
        _ => Subject::Nothing,
    }
}

/// Only the HTTP transport has sessions.
fn session_id(request: &RequestContext<RoleServer>) -> Option<&str> {
    request.extensions.get::<http::request::Parts>()?.headers.get("mcp-session-id")?.to_str().ok()
}

impl<S: Service<RoleServer>> Service<RoleServer> for Server<S> {
    async fn handle_request(
        &self,
        request: ClientRequest,
        about: RequestContext<RoleServer>,
    ) -> Result<ServerResult, ErrorData> {
        // A span that is current here is the transport's or the connection's, and no parent for a request.
        let around = Context::current();
        let outside = around.clone().without_span();
        let callers = about
            .meta
            .get_traceparent()
            .and_then(|parent| outside.with_traceparent(parent, about.meta.get_tracestate()).ok());
        let span = conventions::operation(
            request.method(),
            subject(&request),
            SpanKind::Server,
            callers.unwrap_or(outside),
        )
        .payload(
            payload! { "jsonrpc.request.id" => about.id.to_string(), "mcp.session.id" => session_id(&about) },
        )
        .link(&around)
        .start();
        let inside = span.context().clone();
        spanbus::internal::span::cover(span, async move {
            let result = self.0.handle_request(request, about).await;
            match &result {
                Ok(ServerResult::CallToolResult(result)) => conventions::record_tool_result(&inside, result),
                Ok(_) => {}
                Err(error) => conventions::record_refusal(&inside, error),
            }
            result
        })
        .await
    }

    async fn handle_notification(
        &self,
        notification: ClientNotification,
        about: NotificationContext<RoleServer>,
    ) -> Result<(), ErrorData> {
        self.0.handle_notification(notification, about).await
    }

    fn get_info(&self) -> <RoleServer as ServiceRole>::Info {
        self.0.get_info()
    }

    fn supported_protocol_versions(&self) -> Cow<'static, [ProtocolVersion]> {
        self.0.supported_protocol_versions()
    }
}
