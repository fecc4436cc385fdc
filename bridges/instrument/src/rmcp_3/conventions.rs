//! The names and attributes that both sides' spans have.

use rmcp::ErrorData;
use rmcp::model::{CallToolRequestParams, CallToolResult, RequestMetaObject};
use spanbus::{Context, ErrorInfo, Operation, Payload, Serde, SpanKind, payload};
use spanbus_genai::{Invocation, ToolCall, set_output};

pub(super) const CALL_TOOL: &str = "tools/call";
pub(super) const GET_PROMPT: &str = "prompts/get";
pub(super) const READ_RESOURCE: &str = "resources/read";

/// What a request is about.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Nothing,
    Tool(&'a CallToolRequestParams),
    Prompt(&'a str),
    Resource(&'a str),
}

pub(super) fn fields(method: &str, subject: Subject<'_>) -> Payload {
    let mut fields = payload! { "mcp.method.name" => method };
    match subject {
        Subject::Prompt(name) => fields.insert("gen_ai.prompt.name", name),
        Subject::Resource(uri) => fields.insert("mcp.resource.uri", uri),
        Subject::Nothing | Subject::Tool(_) => {}
    }
    fields
}

pub(super) fn operation(method: &str, subject: Subject<'_>, kind: SpanKind, parent: Context) -> Operation {
    let operation = match subject {
        Subject::Tool(call) => {
            let mut invocation =
                Invocation::from(ToolCall::new(&call.name).span_name(format!("{method} {}", call.name)));
            invocation.content.arguments = call.arguments.clone().map(Into::into);
            invocation.operation_under(parent)
        }
        Subject::Prompt(name) => Operation::new(format!("{method} {name}")).parent(parent),
        Subject::Nothing | Subject::Resource(_) => Operation::new(method.to_owned()).parent(parent),
    };
    spanbus::internal::span::without_source(operation).kind(kind).payload(fields(method, subject))
}

/// Makes `span` the parent of the server's span for the request that has this `_meta`.
pub(super) fn pass_on(span: &Context, meta: &mut RequestMetaObject) {
    if let Some(traceparent) = span.traceparent() {
        meta.set_traceparent(&traceparent);
    }
    if let Some(state) = span.tracestate() {
        meta.set_tracestate(state);
    }
}

/// Records what a tool gave. Its account of a failure is content, so the error has no message of the tool's.
pub(super) fn record_tool_result(span: &Context, result: &CallToolResult) {
    span.run(|| match &result.structured_content {
        Some(structured) => set_output(structured),
        None => set_output(&Serde(&result.content)),
    });
    if result.is_error == Some(true) {
        span.record_error(ErrorInfo::new("tool_error", "the tool reported an error"));
    }
}

/// Records a JSON-RPC error, which is named by its code.
pub(super) fn record_refusal(span: &Context, error: &ErrorData) {
    let code = error.code.0.to_string();
    span.record(payload! { "rpc.response.status_code" => code });
    span.record_error(ErrorInfo::new(code, &error.message));
}
