//! The examples, as programs. `cargo test` builds them, or `cargo build --examples` before `--test`.

use std::process::{Command, Output};

use spanbus_loopback::Server;

use crate::*;

const ASKING: [&str; 6] = ["async-openai", "genai", "reqwest", "reqwest-0_12", "rig", "tower"];

fn example(name: &str, server: &Server) -> Command {
    let program = std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples").join(name);
    let mut command = Command::new(program);
    command
        .env_clear()
        .env("OPENAI_BASE_URL", format!("{}/v1", server.url()))
        .env("OPENAI_API_KEY", "key")
        .arg(QUESTION);
    command
}

fn run_with_log(mut command: Command) -> (Output, Captured) {
    let log = tempfile::NamedTempFile::new().unwrap();
    let output = command.env("SPANBUS_JSON_PATH", log.path()).output().expect("the examples are built");
    let events: Vec<_> = spanbus_json::Reader::open(&log).unwrap().map(Result::unwrap).collect();
    (output, events.into())
}

#[test]
fn each_asks_its_question_and_prints_the_answer_and_a_priced_trace() {
    for name in ASKING {
        let server = provider();
        let output = example(name, &server).output().expect("the examples are built");
        let printed = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            output.status.success() && printed.contains(ANSWER) && printed.contains("gpt-4o"),
            "{name}: {printed}"
        );
        assert!(printed.contains("$0.003") && !printed.contains("[spanbus]"), "{name}: {printed}");
        assert!(server.requests()[0].path == "/v1/chat/completions" && server.text().contains(QUESTION));
    }
}

#[test]
fn each_flushes_after_a_failure() {
    for name in ASKING {
        let server = Server::new(|_, _| Answer::Reply(401, JSON, br#"{"error":{"message":"no"}}"#.into()));
        let (output, log) = run_with_log(example(name, &server));
        let (call, event) = the_call(&log);
        assert!(
            !output.status.success() && call.status_code == Some(401) && event.error().is_some(),
            "{name}"
        );
    }
}

#[test]
fn the_bedrock_example_asks_through_the_aws_sdk() {
    let server = Server::new(|_, _| crate::bedrock::conversed());
    let mut command = example("bedrock", &server);
    command
        .env("AWS_ENDPOINT_URL", server.url())
        .env("AWS_REGION", "us-east-1")
        .env("AWS_EC2_METADATA_DISABLED", "true");
    command.env("AWS_ACCESS_KEY_ID", "id").env("AWS_SECRET_ACCESS_KEY", "secret");
    let (output, log) = run_with_log(command);
    assert!(
        String::from_utf8_lossy(&output.stdout).contains(ANSWER) && server.text().contains(QUESTION),
        "{output:?}"
    );
    assert_eq!(the_call(&log).0.cost, Some(0.000084));
}

#[test]
fn the_mcp_example_makes_one_trace_of_two_processes() {
    let mut command = example("mcp", &provider());
    // A build with the SDK's `tracing` feature would also hear the spans that `rmcp` makes itself.
    command.env("RUST_LOG", "off");
    let (output, log) = run_with_log(command);
    assert!(String::from_utf8_lossy(&output.stdout).contains("8 words"));
    let one_trace = "ask Ok\n  initialize Ok\n    initialize Ok\n  execute_tool Ok\n    execute_tool Ok\n";
    assert_eq!(outline(&log), one_trace);
}
