//! Real traffic, from the folder that `SPANBUS_TEST_DATA` names.

use base64::Engine;

use crate::*;

/// By how a file's name begins.
const HOSTS: [(&str, &str); 11] = [
    ("anthropic", "api.anthropic.com"),
    ("bedrock", "bedrock-runtime.us-east-1.amazonaws.com"),
    ("chatgpt", "chatgpt.com"),
    ("cohere", "api.cohere.ai"),
    ("gemini", "generativelanguage.googleapis.com"),
    ("llamacpp", "localhost:8080"),
    ("mistralrs", "localhost:1234"),
    ("ollama", "localhost:11434"),
    ("openai", "api.openai.com"),
    ("openrouter", "openrouter.ai"),
    ("perplexity", "api.perplexity.ai"),
];

/// Each call with its file's name and its record.
fn calls(folder: &str) -> Vec<(String, Call, Value)> {
    let data =
        std::path::PathBuf::from(std::env::var_os("SPANBUS_TEST_DATA").expect("SPANBUS_TEST_DATA is set"));
    let mut files: Vec<_> =
        std::fs::read_dir(data.join(folder)).unwrap().map(|file| file.unwrap().path()).collect();
    files.sort();
    let mut calls = Vec::new();
    for file in files.iter().filter(|file| file.extension().is_some()) {
        let name = file.file_stem().unwrap().to_string_lossy();
        let (_, host) = HOSTS.iter().find(|(start, _)| name.starts_with(start)).unwrap();
        for recorded in serde_json::from_slice::<Vec<Value>>(&std::fs::read(file).unwrap()).unwrap() {
            let text = |key: &str| recorded[key].as_str().unwrap_or_default();
            let binary = base64::engine::general_purpose::STANDARD.decode(text("body_base64")).unwrap();
            let body = [binary, text("body").into()].concat();
            let call = Call::new(
                &format!("https://{host}{}", text("path")),
                &recorded["request"],
                text("content_type"),
                body,
            );
            // A request that was a form is recorded as null.
            let call =
                if recorded["request"].is_null() { Call { request: b"--b--".into(), ..call } } else { call };
            calls.push((
                name.to_string(),
                Call { status: recorded["status"].as_u64().unwrap() as u16, ..call },
                recorded,
            ));
        }
    }
    calls
}

/// The list's price for a whole reply, by the list's own reading of it.
fn listed_cost(call: &Call, recorded: &Value) -> Option<f64> {
    let flavor = match recorded["api"].as_str()? {
        "anthropic-messages" | "gemini" => "default",
        openai => openai.strip_prefix("openai-")?,
    };
    let request = genai_prices::ExtractRequest::new(&call.body)
        .with_provider_api_url(&call.url)
        .with_api_flavor(flavor);
    let extracted = genai_prices::extract_usage(&request).ok()?;
    Some(genai_prices::calculate(&extracted.price_request()?).ok()?.total_price)
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn each_call_has_its_recorded_usage_and_the_lists_price() {
    let mut compared = 0;
    for (name, call, recorded) in calls("recordings").into_iter().chain(calls("recordings-misread")) {
        let (summary, read) = (call.summary(), call.invocation());
        assert_eq!(summary.starts_with("ok"), call.status == 200, "{name}: {summary}");
        if call.status != 200 {
            continue;
        }
        let tokens = read.tokens;
        let [input, output, cache_read, cache_write, reasoning] =
            [tokens.input, tokens.output, tokens.cache_read, tokens.cache_write, tokens.reasoning]
                .map(Option::unwrap_or_default);
        let counted = json!({ "input": input, "output": output, "cache_read": cache_read, "cache_write": cache_write, "reasoning": reasoning });
        assert_eq!(counted, recorded["usage"], "{name}");
        assert_eq!(summary.ends_with(char::is_numeric), !name.starts_with("mistralrs"), "{name}: {summary}");
        let states_its_cost = name.starts_with("openrouter") || name.starts_with("perplexity");
        if let Some(listed) = listed_cost(&call, &recorded).filter(|_| !states_its_cost) {
            assert!((read.cost.unwrap() - listed).abs() < 1e-11, "{name}: {summary}, and not {listed}");
            compared += 1;
        }
    }
    assert!(compared >= 10, "{compared}");
}

#[test]
#[ignore = "needs SPANBUS_TEST_DATA"]
fn calls_of_the_other_apis_have_their_outcome_tokens_and_cost() {
    let line = |(_, call, _): &(String, Call, Value)| {
        format!("{}: {}", call.invocation().conventional_name(), call.summary())
    };
    let expected = "\
chat amazon.nova-lite-v1:0: ok aws.bedrock 514→70 $0.00004764
chat amazon.nova-lite-v1:0: ok aws.bedrock 614→45 $0.00004764
embeddings amazon.titan-embed-text-v2:0: ok aws.bedrock 11→0 $0.00000022
chat us.anthropic.claude-haiku-4-5-20251001-v1:0: ok aws.bedrock 20→5 $0.0000495
chat anthropic.claude-3-5-sonnet-20240620-v1:0: [404: This model version has reached the end of its life. Please refer to the AWS documentation for more details.] aws.bedrock
chat amazon.nova-lite-v1:0: ok aws.bedrock 457→16 $0.00003126
embeddings embed-english-light-v3.0: ok cohere 9→0 no_price
chat command-a-03-2025: ok cohere 68→24 $0.00041
chat command-a-03-2025: ok cohere 135→24 $0.0005775
chat command-a-03-2025: ok cohere 139→12 $0.0004675
embeddings gemini-embedding-001: ok gcp.gemini no_usage
generate_content gemini-3-flash-preview: ok gcp.gemini 8→44 $0.000136
generate_content gemini-3-flash-preview: ok gcp.gemini 65→64 $0.0002245
generate_content gemini-3-flash-preview: ok gcp.gemini 89→14 $0.0000865
reranking bge-reranker-v2-m3-Q4_K_M: ok self_hosted 55→0 no_price
chat qwen3:4b: ok ollama 18→64 no_price
chat qwen3:4b: ok ollama 234→535 no_price
chat qwen3:4b: ok ollama 810→245 no_price
generate_content gpt-image-1: ok openai 14→272 $0.01095
generate_content: ok openai no_price";
    let calls = calls("recordings-more");
    assert_eq!(calls.iter().map(line).collect::<Vec<_>>(), expected.lines().collect::<Vec<_>>());

    assert!(calls[0].1.said().ends_with(r#"subtract({"x":2,"y":5}) tool_call"#));
    assert_eq!(calls[5].1.said(), "lookup_harbor_label({}) tool_call");
    assert!(calls[16].1.said().ends_with(r#") get_weather({"city":"Tokyo"}) tool_call"#));
    for prompt in [1, 17].map(|place| calls[place].1.invocation().content) {
        let parts = || prompt.input_messages.iter().flat_map(|message| &message.parts);
        assert!(
            parts().any(|part| matches!(part, Part::ToolCall { .. }))
                && parts().any(|part| matches!(part, Part::ToolResponse { .. }))
        );
        assert!(prompt.tool_definitions[0].parameters.is_some());
    }
}
