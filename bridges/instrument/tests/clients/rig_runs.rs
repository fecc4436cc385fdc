//! A rig agent's run as one tree.

use futures::StreamExt;
use rig_agent::AgentBuilder;
use rig_core::message::ToolName;
use rig_core::tool::{DynamicTool, ToolErrorKind, ToolExecutionError, ToolOutput};
use spanbus::Operation;
use spanbus_loopback::Server;

use crate::callers::{Caller, Library};
use crate::*;

pub fn tool(name: &str, works: bool) -> DynamicTool {
    DynamicTool::new(ToolName::new(name).unwrap(), "a tool", json!({ "type": "object" }), move |_| {
        Box::pin(async move {
            Operation::new("inside").run(|| ());
            if works {
                Ok(ToolOutput::text("PRIVATE result"))
            } else {
                Err(ToolExecutionError::new(ToolErrorKind::Other, "it broke"))
            }
        })
    })
}

fn asks_for_two_tools(is_streamed: bool) -> Answer {
    let call = |index: u32, name: &str| json!({ "index": index, "id": name, "type": "function", "function": { "name": name, "arguments": r#"{"q":"PRIVATE"}"# } });
    let message =
        json!({ "role": "assistant", "content": null, "tool_calls": [call(0, "works"), call(1, "breaks")] });
    if !is_streamed {
        return completion(message, "tool_calls");
    }
    let chunk = json!({ "id": "c0", "model": "gpt-4o", "usage": usage(), "choices": [{ "index": 0, "delta": message, "finish_reason": "tool_calls" }] });
    Answer::Reply(200, EVENTS, format!("data: {chunk}\n\ndata: [DONE]\n\n").into())
}

#[test]
fn a_run_has_its_model_calls_and_tools_and_a_failed_tool_fails_only_itself() {
    for (is_streamed, capture) in [(false, false), (true, false), (false, true), (true, true)] {
        let server = Server::new(move |_, earlier| match (earlier, is_streamed) {
            (0, _) => asks_for_two_tools(is_streamed),
            (_, false) => whole_answer(),
            (_, true) => Answer::Reply(200, EVENTS, answer_events().concat().into()),
        });
        let model = Caller::traced(Library::Rig, &server).rig().chat("gpt-4o");
        let tools = vec![tool("works", true), tool("breaks", false)];
        let agent = AgentBuilder::new(model).name("helper").default_max_turns(3).dynamic_tools(tools).build();
        let run = || async {
            if is_streamed {
                agent.prompt(QUESTION).stream().for_each(async |item| drop(item.unwrap())).await;
            } else {
                agent.prompt(QUESTION).await.unwrap();
            }
        };
        let ((), heard) = hear(capture, async { Operation::new("request").run_async(run).await });
        let expected = "\
request Ok
  invoke_agent Ok
    chat Ok
    execute_tool Ok
      inside Ok
    execute_tool Error
      inside Ok
    chat Ok
";
        assert_eq!(outline(&heard), expected, "{}", heard.tree());
        assert!(
            model_calls(&heard)
                .iter()
                .all(|(call, _)| call.agent_name.as_deref() == Some("helper") && call.cost == Some(0.003))
        );
        assert_eq!(heard.tree().contains("PRIVATE"), capture, "{}", heard.tree());
    }
}
