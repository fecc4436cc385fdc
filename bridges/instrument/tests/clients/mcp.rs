//! An `rmcp` client and server, joined by a pipe.

use rmcp::model::{
    CallToolRequestParams, CallToolResponse, CallToolResult, ContentBlock, GetPromptRequestParams,
    ListToolsResult, PaginatedRequestParams, Tool,
};
use rmcp::service::RequestContext;
use rmcp::{ErrorData, RoleServer, ServerHandler, ServiceExt};
use spanbus::{Operation, SpanKind};
use spanbus_instrument::rmcp_3;

use crate::*;

struct Tools;

impl ServerHandler for Tools {
    async fn list_tools(
        &self,
        page: Option<PaginatedRequestParams>,
        _: RequestContext<RoleServer>,
    ) -> Result<ListToolsResult, ErrorData> {
        let mut listed = ListToolsResult::with_all_items(vec![Tool::new("works", "", Arc::default())]);
        if page.is_none_or(|page| page.cursor.is_none()) {
            listed.next_cursor = Some("second page".into());
        }
        Ok(listed)
    }

    async fn call_tool(
        &self,
        call: CallToolRequestParams,
        _: RequestContext<RoleServer>,
    ) -> Result<CallToolResponse, ErrorData> {
        Operation::new("work").run(|| ());
        let said = vec![ContentBlock::text("PRIVATE result")];
        match &*call.name {
            "works" => Ok(CallToolResult::success(said).into()),
            "breaks" => Ok(CallToolResult::error(said).into()),
            _ => Err(ErrorData::invalid_params("no such tool", None)),
        }
    }
}

async fn client() -> rmcp_3::Client<()> {
    let (near, far) = tokio::io::duplex(4096);
    tokio::spawn(async { rmcp_3::trace(Tools).serve(far).await.unwrap().waiting().await });
    rmcp_3::connect((), near).await.unwrap()
}

fn call(name: &'static str) -> CallToolRequestParams {
    CallToolRequestParams::new(name).with_arguments(json!({ "q": "PRIVATE" }).as_object().unwrap().clone())
}

#[test]
fn both_sides_of_a_tool_call_follow_the_conventions() {
    for (tool, error) in [("works", None), ("breaks", Some("tool_error")), ("unknown", Some("-32602"))] {
        for capture in [false, true] {
            let (_, heard) = hear(capture, async { client().await.call_tool(call(tool)).await });
            let name = format!("tools/call {tool}");
            let [server, client] = heard.spans().filter(|span| span.name() == name).collect::<Vec<_>>()[..]
            else {
                panic!("{}", heard.tree())
            };
            assert_eq!((client.kind(), server.kind()), (Some(SpanKind::Client), Some(SpanKind::Server)));
            assert_eq!((server.trace_id(), server.parent_span_id()), (client.trace_id(), client.span_id()));
            assert_eq!(heard.span("work").parent_span_id(), server.span_id());
            for span in [client, server] {
                let fields = serde_json::to_value(span.payload()).unwrap();
                assert_eq!([&fields["mcp.method.name"], &fields["gen_ai.tool.name"]], ["tools/call", tool]);
                assert!(fields["jsonrpc.request.id"].is_string());
                assert_eq!(span.error().map(|error| error.name()), error);
                assert_eq!(fields.to_string().contains("PRIVATE"), capture, "{fields}");
            }
        }
    }
}

#[test]
fn concurrent_requests_on_one_connection_stay_in_their_callers_traces() {
    let (_, heard) = hear(false, async {
        let client = client().await;
        let request = |_| Operation::new("request").run_async(|| client.call_tool(call("works")));
        futures::future::join_all((0..8).map(request)).await
    });
    let each = "request Ok\n  execute_tool Ok\n    execute_tool Ok\n      work Ok\n";
    assert_eq!(outline(&heard).matches(each).count(), 8, "{}", heard.tree());
}

#[test]
fn lists_and_prompts_are_spans_and_a_refusal_has_its_code() {
    let (_, heard) = hear(false, async {
        let client = client().await;
        assert_eq!(client.list_all_tools().await.unwrap().len(), 2);
        client.get_prompt(GetPromptRequestParams::new("greet")).await.unwrap_err()
    });
    assert!(outline(&heard).starts_with("initialize Ok\n  initialize Ok\n"), "{}", heard.tree());
    assert_eq!(outline(&heard).matches("tools/list Ok\n  tools/list Ok\n").count(), 2, "{}", heard.tree());
    assert!(outline(&heard).ends_with("prompts/get greet Error\n  prompts/get greet Error\n"));
    assert_eq!(heard.span("prompts/get greet").error().unwrap().name(), "-32601");
}
