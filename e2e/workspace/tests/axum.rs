//! The attributes on axum's handlers, which must keep the signatures that axum asks for.

use axum::extract::{Request, State};
use axum::handler::Handler;
use futures::executor::block_on;
use serde_json::json;
use spanbus::testing::capture;
use spanbus_genai::{agent, set_input};

#[test]
fn an_axum_handler_stays_one() {
    #[agent(name = name)]
    async fn chat(State(name): State<String>, body: String) -> impl axum::response::IntoResponse {
        set_input(&body);
        name
    }
    let (response, captured) = capture(|| block_on(chat.call(Request::new("hi".into()), "bot".to_owned())));
    assert!(response.status().is_success());
    assert_eq!(captured.spans().count(), 1);
    assert_eq!(
        json!(captured.span("invoke_agent bot").payload()),
        json!({
            "gen_ai.operation.name": "invoke_agent",
            "gen_ai.agent.name": "bot",
            "gen_ai.input.messages": { "type": "string", "length": 2 },
        })
    );
}
