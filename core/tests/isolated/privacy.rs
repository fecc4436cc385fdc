//! Guarantee 5, under the default policy.

use serde_json::json;
use spanbus::*;

use crate::{seen, test, tree};

fn spellings(words: &str) -> Vec<String> {
    let camel: String = words.split(' ').map(|word| word[..1].to_uppercase() + &word[1..]).collect();
    let styles =
        [camel, words.replace(' ', "_"), words.replace(' ', "-").to_uppercase(), words.replace(' ', ".")];
    styles.into_iter().flat_map(|key| [format!("http.request.{key}"), key]).collect()
}

#[test]
fn credentials_are_masked_in_any_spelling_at_any_depth() {
    for key in ["api key", "authorization", "password", "secret", "cookie", "access token", "headers"]
        .into_iter()
        .flat_map(spellings)
    {
        let fields = seen(|| payload! { &key => 1234, "deep" => json!([{ "a": { &key: { "x": "y" } } }]) });
        assert_eq!(fields, json!({ &key: "[masked]", "deep": [{ "a": { &key: "[masked]" } }] }));
    }
}

#[test]
fn content_is_reduced_to_type_and_length_in_any_spelling() {
    let keys = [
        "prompt",
        "completion",
        "tool arguments",
        "tool result",
        "shell output",
        "file contents",
        "request body",
        "response body",
    ];
    for key in keys.into_iter().flat_map(spellings) {
        let fields = seen(|| payload! { &key => "漢字", "deep" => json!({ &key: [1, 2, 3] }) });
        assert_eq!(
            fields,
            json!({ &key: { "type": "string", "length": 6 }, "deep": { &key: { "type": "array", "length": 3 } } })
        );
    }
}

#[test]
fn keys_match_whole_and_numbers_stay() {
    let fields =
        json!({ "promptLength": "a", "input_tokens": "b", "prompt": 12, "prompt.id": "c", "secretary": "d" });
    assert_eq!(seen(|| fields.clone().into()), fields);
}

#[test]
fn literal_keys_and_user_context_get_the_same_pass() {
    let shown = tree(|| {
        run_with_context(context! { "apiKey" => "k", "prompt" => "p" }, || {
            emit("e", payload! { "Set-Cookie" => "c" })
        })
    });
    assert_eq!(
        shown,
        "· e Set-Cookie=\"[masked]\" @apiKey=\"[masked]\" @prompt={\"type\":\"string\",\"length\":1}\n"
    );
}

#[test]
fn marked_content_is_withheld_under_any_key_and_inside_structs() {
    #[derive(serde::Serialize)]
    struct Note {
        title: &'static str,
        text: Content<&'static str>,
        #[serde(flatten)]
        login: Login,
    }
    #[derive(serde::Serialize)]
    struct Login {
        password: u32,
    }
    let note = Note { title: "t", text: Content::new("abcd"), login: Login { password: 1 } };
    assert_eq!(
        seen(
            || payload! { "note" => Serde(&note), "pin" => Content::new(1234), "whole" => Content::new(&note) }
        ),
        json!({
            "note": { "title": "t", "text": { "type": "string", "length": 4 }, "password": "[masked]" },
            "pin": { "type": "number", "length": 1 },
            "whole": { "type": "object", "length": 3 },
        })
    );
}

#[test]
fn enum_variants_are_keys_too() {
    #[derive(serde::Serialize)]
    enum Auth {
        Password(&'static str),
        ApiKey { id: u8, key: &'static str },
        Prompt(&'static str, &'static str),
    }
    let all = [Auth::Password("p"), Auth::ApiKey { id: 1, key: "k" }, Auth::Prompt("a", "b")];
    let expected = json!([{ "Password": "[masked]" }, { "ApiKey": "[masked]" }, { "Prompt": { "type": "array", "length": 2 } }]);
    assert_eq!(seen(|| payload! { "all" => Serde(&all) })["all"], expected);
}

#[test]
fn content_captured_by_the_call_still_masks_credentials() {
    let fields = seen(
        || payload! { "prompt" => Content::new(json!({ "text": "hi", "password": "p" })).capture(true) },
    );
    assert_eq!(fields, json!({ "prompt": { "text": "hi", "password": "[masked]" } }));
}

#[test]
fn a_key_too_long_to_keep_is_still_known_by_its_end() {
    let key = format!("{}.password", "k".repeat(1 << 20));
    let fields = seen(|| payload! { &key => "hunter2", "nested" => json!({ &key: "hunter2" }) }).to_string();
    assert!(!fields.contains("hunter2") && fields.len() < 4000);
}

#[test]
fn content_fails_closed_in_another_serializer_and_a_namespace_can_complete_a_key() {
    assert_eq!(seen(|| json!({ "note": Content::new("private") }).into()), json!({ "note": "[content]" }));
    assert_eq!(seen(|| payload! { "key" => "k" }.under("api")), json!({ "api.key": "[masked]" }));
}
