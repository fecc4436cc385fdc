//! Each cause of a miss. `e2e/models` has those that a real server shows.

use serde_json::{Value, json};

use crate::events::*;
use crate::folder::Folder;

/// A call to gpt-4o in the session `s`, whose parts have four bytes to a token. Each letter of `history` is a message of
/// 100 tokens, after 1,000 of tools and 1,000 of system prompt.
fn call(second: u64, history: &str, cached: u64, changes: Value) -> Value {
    let messages: Vec<String> = history.bytes().map(|letter| format!("{letter:08x}.400")).collect();
    let input = 2000 + 100 * history.len() as u64;
    let payload = json!({
        "gen_ai.operation.name": "chat", "gen_ai.provider.name": "openai", "gen_ai.request.model": "gpt-4o", "session.id": "s",
        "gen_ai.usage.input_tokens": input, "gen_ai.usage.cache_read.input_tokens": cached,
        "gen_ai.usage.cost": (input - cached) as f64 * 2.5e-6 + cached as f64 * 1.25e-6,
        "gen_ai.fingerprint.key_id": "k", "gen_ai.fingerprint.tools": "1.4000", "gen_ai.fingerprint.system": "2.4000",
        "gen_ai.fingerprint.history": messages.join(" "),
    });
    span(second, 1, json!({ "timestamp": second * 1000, "payload": changed(payload, changes) }))
}

fn causes(events: &[Value]) -> Vec<String> {
    let report = Folder::with_log(events).run("cache --json events.jsonl").exits_with(0).json();
    let causes = report["causes"].as_array().unwrap().iter();
    causes.map(|group| format!("{} {}", group["cause"].as_str().unwrap(), group["lostTokens"])).collect()
}

#[test]
fn a_later_turn_that_misses_has_its_cause() {
    for (second, history, cached, changes, expected) in [
        (2, "abc", 0, json!({ "gen_ai.fingerprint.tools": "9.4000" }), "tools_changed 2100"),
        (2, "abc", 1024, json!({ "gen_ai.fingerprint.system": "9.4000" }), "system_changed 1076"),
        (2, "abc", 0, json!({ "gen_ai.request.model": "gpt-4.1" }), "model_changed 2100"),
        (900, "abc", 0, json!({}), "expired 2100"),
        (2, "abc", 0, json!({}), "unknown 2100"),
        (
            2,
            "abc",
            0,
            json!({ "gen_ai.fingerprint.key_id": "j", "gen_ai.fingerprint.tools": "9.4000" }),
            "unknown 2100",
        ),
    ] {
        assert_eq!(causes(&[call(1, "a", 0, json!({})), call(second, history, cached, changes)]), [expected]);
    }
    // A reply that the model gave before does not make an older call the turn before.
    let reordered = json!({ "gen_ai.fingerprint.tools": "9.4000" });
    let back_again =
        [call(1, "axb", 0, json!({})), call(2, "axbxc", 0, reordered), call(3, "axbxcxd", 0, json!({}))];
    assert_eq!(causes(&back_again), ["tools_changed 4800"]);
    let trimmed = [call(1, "abcdefg", 0, json!({})), call(2, "cdefghi", 1920, json!({}))];
    assert_eq!(causes(&trimmed), ["history_changed 580"]);
}

#[test]
fn each_providers_own_rules_apply() {
    let both = |changes: Value| causes(&[call(1, "a", 0, changes.clone()), call(900, "abc", 0, changes)]);
    let claude = |model: &str, more: Value| {
        both(changed(json!({ "gen_ai.provider.name": "anthropic", "gen_ai.request.model": model }), more))
    };
    let written = json!({ "gen_ai.usage.cache_creation.input_tokens": 2000 });
    assert_eq!(claude("claude-sonnet-4-5", json!({})), ["not_requested 2100"]);
    assert_eq!(claude("claude-haiku-4-5", json!({})), ["too_short 2100"]);
    assert_eq!(claude("claude-sonnet-4-5", written.clone()), ["expired 2100"]);
    let for_an_hour = changed(written, json!({ "gen_ai.usage.cache_creation.1h.input_tokens": 2000 }));
    assert_eq!(claude("claude-sonnet-4-5", for_an_hour), ["unknown 2100"]);
    assert_eq!(both(json!({ "gen_ai.usage.input_tokens": 900 })), ["too_short 900"]);
    assert_eq!(both(json!({ "gen_ai.request.model": "gpt-5.1" })), ["unknown 2100"]);
    let long = |provider, model, cached: u64| {
        let usage =
            json!({ "gen_ai.usage.input_tokens": 30_000, "gen_ai.usage.cache_read.input_tokens": cached });
        both(changed(usage, json!({ "gen_ai.provider.name": provider, "gen_ai.request.model": model })))
    };
    assert_eq!(long("openai", "gpt-5.1", 28_672), ["unknown 1328"]);
    assert!(long("openai", "gpt-5.5", 28_672).is_empty());
    assert!(long("aws.bedrock", "amazon.nova-pro-v1:0", 20_000).is_empty());
    assert!(
        both(json!({ "gen_ai.provider.name": "ollama", "gen_ai.usage.cache_read.input_tokens": null }))
            .is_empty()
    );
}

#[test]
fn calls_that_had_nothing_more_to_reuse_are_no_misses() {
    let title = json!({ "gen_ai.fingerprint.tools": null, "gen_ai.fingerprint.system": "7.90" });
    let at_once = changed(call(1, "z", 0, json!({ "session.id": "u" })), json!({ "traceId": trace_id(77) }));
    let healthy = [
        call(1, "a", 0, json!({})),
        at_once,
        call(2, "a", 0, title),
        call(3, "abc", 2048, json!({})),
        call(4, "x", 1920, json!({ "session.id": "t" })),
        call(5, "abcde", 2176, json!({})),
    ];
    assert_eq!(causes(&healthy), [""; 0]);
}

#[test]
fn a_timestamp_is_found_across_conversations_of_one_turn() {
    let opening = |second: u64, history: &str| {
        call(
            second,
            history,
            0,
            json!({ "session.id": null, "gen_ai.fingerprint.system": format!("{second}.4000") }),
        )
    };
    assert_eq!(causes(&[opening(1, "a"), opening(2, "b"), opening(3, "c")]), ["system_changed 4000"]);
}

#[test]
fn the_loss_is_priced_and_the_first_differing_text_is_shown() {
    let with_system = |second: u64, history: &str, text: String| {
        let message = json!([{ "role": "system", "parts": [{ "type": "text", "content": text }] }]);
        call(
            second,
            history,
            0,
            json!({ "gen_ai.fingerprint.system": format!("{second}.4000"), "gen_ai.input.messages": message }),
        )
    };
    let start = "You are the assistant of a shop. It is now ";
    let folder = Folder::with_log(&[
        with_system(1, "a", format!("{start}09:15.")),
        with_system(2, "abc", format!("{start}{HOSTILE}")),
    ]);
    let run = folder.run("cache --last 1 events.jsonl");
    run.prints("system_changed in work: 1 call missed 2100 tokens, which cost $0.002625");
    run.prints("- …nt of a shop. It is now 09:15.").is_inert();

    let folder = folder.with("spanbus.yaml", "prices: { gpt-4o: { input: 2.5, output: 10, cache_read: 0 } }");
    assert_eq!(folder.run("cache --json events.jsonl").json()["lostCost"], 0.00525);
}

#[test]
fn the_earlier_call_is_found_in_long_histories_busy_servers_and_other_conversations() {
    let with_history = |second: u64, history: String, input: u64, cached: u64| {
        let changes = json!({ "gen_ai.fingerprint.history": history, "gen_ai.usage.input_tokens": input, "session.id": null });
        call(second, "", cached, changes)
    };
    let long = |tail: &str| (1..256).map(|hash| format!("{hash:x}.400 ")).collect::<String>() + tail;
    let appended =
        [with_history(1, long("a00.400"), 27_600, 0), with_history(2, long("a01.1200"), 27_800, 0)];
    assert_eq!(causes(&appended), ["unknown 27600"]);

    let one_document = [
        with_history(1, "d.80000 a.40".into(), 22_010, 0),
        with_history(2, "d.80000 b.40".into(), 22_010, 1920),
    ];
    assert_eq!(causes(&one_document), ["unknown 20080"]);

    let mut busy = vec![with_history(1, "d.80000".into(), 22_000, 0)];
    busy.extend((2..99).map(|second| with_history(second, format!("{second}.40"), 2010, 1920)));
    busy.push(with_history(99, "d.80000 e.40 f.40".into(), 22_020, 1920));
    assert_eq!(causes(&busy), ["unknown 20080"]);

    let rewritten = [call(1, "abcdefg", 0, json!({})), call(2, "hijklmnop", 1920, json!({}))];
    assert_eq!(causes(&rewritten), ["history_changed 780"]);
}
