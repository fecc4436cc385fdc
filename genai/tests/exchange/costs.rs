//! What a call costs. The figures are worked out from the rates in the price list.

use crate::*;

fn million() -> Value {
    json!({ "prompt_tokens": 1_000_000, "completion_tokens": 100_000 })
}

fn chat(url: &str, model: &str, more: Value) -> String {
    let mut body = completion(model, million());
    for (key, value) in more.as_object().unwrap() {
        match (body[key].as_object_mut(), value.as_object()) {
            (Some(known), Some(more)) => known.extend(more.clone()),
            _ => body[key] = value.clone(),
        }
    }
    Call::whole(url, &question(model), &body).summary().replace(" 1000000→100000", "")
}

fn claude(model: &str, usage: Value) -> String {
    let body = json!({ "model": model, "content": [], "stop_reason": "end_turn", "usage": usage });
    Call::whole(CLAUDE, &question(model), &body).summary()
}

fn gemini(model: &str, usage: Value, queries: &[&str]) -> String {
    let url = format!("https://generativelanguage.googleapis.com/v1beta/models/{model}:generateContent");
    let candidate = json!({ "finishReason": "STOP", "groundingMetadata": { "webSearchQueries": queries } });
    Call::whole(
        &url,
        &json!({ "contents": [] }),
        &json!({ "candidates": [candidate], "usageMetadata": usage }),
    )
    .summary()
}

fn response(more: Value) -> Value {
    let mut body = json!({ "id": "r", "model": "gpt-5", "status": "completed", "usage": { "input_tokens": 1000, "output_tokens": 100 } });
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    body
}

fn asked(body: &Value) -> String {
    Call::whole(RESPONSES, &json!({ "model": "gpt-5", "input": "Hi" }), body).summary()
}

#[test]
fn the_service_tier_sets_the_price_and_one_with_no_price_gives_no_cost() {
    let on = |model, tier| chat(CHAT, model, json!({ "service_tier": tier }));
    assert_eq!(
        [on("o3", "default"), on("o3", "flex"), on("o3", "priority")],
        ["ok openai $2.8", "ok openai $1.4", "ok openai $4.9"]
    );
    assert_eq!(on("gpt-4-turbo", "flex"), "ok openai no_price");
    assert_eq!(
        claude("claude-opus-4-6", json!({ "input_tokens": 9, "speed": "fast" })),
        "ok anthropic 9→0 no_price"
    );
}

#[test]
fn tokens_are_priced_by_modality() {
    let audio = json!({ "usage": { "prompt_tokens_details": { "audio_tokens": 500_000 }, "completion_tokens_details": { "audio_tokens": 100_000 } } });
    assert_eq!(chat(CHAT, "gpt-audio", audio.clone()), "ok openai $23.65");
    assert_eq!(chat(CHAT, "gpt-4o-audio-preview", audio), "ok openai $3.5 partly_priced");

    let heard = json!({ "promptTokenCount": 1000, "cachedContentTokenCount": 100, "promptTokensDetails": [{ "modality": "AUDIO", "tokenCount": 800 }] });
    assert_eq!(gemini("gemini-2.5-flash", heard, &[]), "ok gcp.gemini 1000→0 $0.000833");
    let drawn = json!({ "promptTokenCount": 10, "candidatesTokenCount": 1300, "candidatesTokensDetails": [{ "modality": "IMAGE", "tokenCount": 1290 }] });
    assert_eq!(gemini("gemini-2.5-flash-image", drawn, &[]), "ok gcp.gemini 10→1300 $0.038728");
}

#[test]
fn claudes_long_cache_searches_compaction_and_advisor_are_priced() {
    let cached = json!({ "input_tokens": 0, "cache_creation_input_tokens": 3000, "cache_creation": { "ephemeral_1h_input_tokens": 2000 } });
    assert_eq!(claude("claude-sonnet-4-5", cached), "ok anthropic 3000→0 $0.01575");
    let with = |key: &str, value: Value| {
        claude("claude-sonnet-4-5", json!({ "input_tokens": 1000, "output_tokens": 100, key: value }))
    };
    assert_eq!(with("server_tool_use", json!({ "web_search_requests": 2 })), "ok anthropic 1000→100 $0.0245");
    let steps = |kind, model| json!([{ "type": kind, "model": model, "input_tokens": 10_000, "output_tokens": 1000 }, { "type": "message", "input_tokens": 1000, "output_tokens": 100 }]);
    assert_eq!(with("iterations", steps("compaction", "")), "ok anthropic 11000→1100 $0.0495");
    assert_eq!(
        with("iterations", steps("advisor_message", "claude-opus-4-6")),
        "ok anthropic 1000→100 $0.0795"
    );
    assert_eq!(
        with("iterations", steps("advisor_message", "unknown")),
        "ok anthropic 1000→100 $0.0045 partly_priced"
    );
}

#[test]
fn tools_that_the_provider_runs_are_priced_or_said_to_be_missing() {
    let search = |action| json!({ "type": "web_search_call", "action": { "type": action } });
    let output =
        json!([search("search"), search("open_page"), search("search"), { "type": "file_search_call" }]);
    assert_eq!(asked(&response(json!({ "output": output }))), "ok openai 1000→100 $0.02475");
    for kind in ["code_interpreter_call", "image_generation_call"] {
        assert_eq!(
            asked(&response(json!({ "output": [{ "type": kind }] }))),
            "ok openai 1000→100 $0.00225 partly_priced"
        );
    }
    let drawn = json!({ "output": [{ "type": "image_generation_call" }], "tool_usage": { "image_gen": { "input_tokens": 10, "output_tokens": 1000 } } });
    assert_eq!(asked(&response(drawn)), "ok openai 1000→100 $0.0423");

    let grounded = |model| gemini(model, json!({ "promptTokenCount": 1000 }), &["a", "b", "a", ""]);
    assert_eq!(grounded("gemini-2.5-flash"), "ok gcp.gemini 1000→0 $0.0353");
    assert_eq!(grounded("gemini-3-flash-preview"), "ok gcp.gemini 1000→0 $0.0285");
}

#[test]
fn a_stated_cost_is_kept_with_what_the_users_own_key_paid() {
    let routed = |cost: f64, is_byok: bool| {
        let usage =
            json!({ "cost": cost, "is_byok": is_byok, "cost_details": { "upstream_inference_cost": 0.5 } });
        chat("https://openrouter.ai/api/v1/chat/completions", "openai/gpt-4o", json!({ "usage": usage }))
    };
    assert_eq!(
        [routed(0.0, true), routed(0.25, true), routed(0.5, false)],
        ["ok openrouter $0.5", "ok openrouter $0.75", "ok openrouter $0.5"]
    );
    let venice = "https://api.venice.ai/api/v1/chat/completions";
    assert_eq!(
        chat(venice, "llama-3.3-70b", json!({ "cost": { "usd": 0.0001, "diem": 0 } })),
        "ok venice $0.0001"
    );
}

#[test]
fn the_host_and_then_the_model_say_whose_price_applies() {
    let at = |host: &str, model| chat(&format!("http://{host}/v1/chat/completions"), model, json!({}));
    assert!(at("api.novita.ai:8443", "openai/gpt-oss-120b").starts_with("ok novita $"));
    assert_eq!(at("llm.example.com", "gpt-oss-120b"), "ok llm.example.com no_price");
    assert_eq!(at("mistral.example.com", "mistral-nemo"), "ok mistral.example.com no_price");
    for host in ["127.0.0.1:8080", "[::1]", "10.1.2.3", "vllm", "gpu.internal"] {
        for model in [
            "gpt-oss-20b",
            "openai/gpt-oss-120b",
            "deepseek/deepseek-r1-0528-qwen3-8b",
            "mistralai/Mistral-7B-v0.3",
        ] {
            assert_eq!(at(host, model), "ok self_hosted no_price", "{host} {model}");
        }
        assert_eq!(
            [at(host, "azure/gpt-4o"), at(host, "groq/llama-3.3-70b-versatile")],
            ["ok openai $3.5", "ok groq $0.669"]
        );
    }
    let local = "http://localhost/v1/chat/completions";
    assert_eq!(chat(local, "gpt-4o", json!({ "model": "smol.gguf" })), "ok self_hosted no_price");
    assert_eq!(chat(local, "gpt-4o", json!({ "system_fingerprint": "fp_ollama" })), "ok ollama no_price");
}

#[test]
fn calls_with_no_reader_of_their_own_have_their_usage_and_cost() {
    let summary = |url: &str, model: &str, body: Value| {
        Call::whole(url, &json!({ "model": model, "input": "Hello" }), &body).summary()
    };
    let compacted = json!({ "usage": { "input_tokens": 1000, "output_tokens": 100 } });
    assert_eq!(summary(&format!("{RESPONSES}/compact"), "gpt-5", compacted), "ok openai 1000→100 $0.00225");
    let total = json!({ "usage": { "total_tokens": 1_000_000 } });
    assert_eq!(
        summary("https://api.voyageai.com/v1/contextualizedembeddings", "voyage-context-3", total),
        "ok voyageai 1000000→0 $0.18"
    );
    let pages = json!({ "usage_info": { "pages_processed": 10 } });
    assert_eq!(summary("https://api.mistral.ai/v1/ocr", "mistral-ocr-2512", pages), "ok mistral_ai $0.02");
    assert_eq!(
        summary("http://localhost:11434/api/embed", "m", json!({ "prompt_eval_count": 4 })),
        "ok ollama 4→0 no_price"
    );

    let speech = |model| {
        Call::new(
            "https://api.openai.com/v1/audio/speech",
            &json!({ "model": model, "input": "Héllo" }),
            "audio/mpeg",
            [0xff, 0xfb],
        )
    };
    assert_eq!(
        [speech("tts-1").summary(), speech("gpt-4o-mini-tts").summary()],
        ["ok openai $0.000075", "ok openai no_usage"]
    );
    let invoked = Call::whole(
        "https://bedrock-runtime.us-east-1.amazonaws.com/model/amazon.nova-lite-v1%3A0/invoke",
        &json!({}),
        &json!({}),
    );
    let counted = invoked
        .header("x-amzn-bedrock-input-token-count", "1000")
        .header("x-amzn-bedrock-output-token-count", "100");
    assert_eq!(counted.summary(), "ok aws.bedrock 1000→100 $0.000084");
}

#[test]
fn a_background_call_is_counted_once_when_its_result_is_fetched() {
    let state = |id, status, usage: bool| {
        let mut body = response(json!({ "id": id, "status": status, "background": id != "stored" }));
        body["usage"] = if usage { body["usage"].take() } else { Value::Null };
        body
    };
    let fetched = |body: Value| {
        let call =
            Call { method: Method::GET, ..Call::whole(&format!("{RESPONSES}/x"), &Value::Null, &body) };
        call.run(false, Some(1)).spans().map(summary).collect::<Vec<_>>().join(", ")
    };
    assert_eq!(asked(&state("later", "queued", false)), "ok openai deferred");
    assert_eq!(fetched(state("later", "in_progress", false)), "plain");
    assert_eq!(fetched(state("later", "completed", true)), "ok openai 1000→100 $0.00225, plain");
    assert_eq!(fetched(state("later", "completed", true)), "plain");
    assert_eq!(fetched(state("stored", "completed", true)), "plain");
}

#[test]
fn what_a_model_bills_and_does_not_list_is_counted() {
    let thought = json!({ "usage": { "total_tokens": 1_200_000 } });
    assert_eq!(
        chat(CHAT.replace("api.openai", "proxy.example").as_str(), "gemini-2.5-flash", thought),
        "ok gcp.gemini 1000000→200000 $0.8"
    );
    assert_eq!(chat(CHAT, "gpt-4o-search-preview", json!({})), "ok openai $3.5 partly_priced");
    let copilot = "https://api.individual.githubcopilot.com/chat/completions";
    assert_eq!(
        chat(copilot, "m", json!({ "copilot_usage": { "total_nano_aiu": 25e9 } })),
        "ok github-copilot $0.25"
    );
}
