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

#[test]
fn a_credential_key_goes_by_its_last_words() {
    let masked = "admin_password NPM_TOKEN dbPassword DEPLOY-TOKEN PGPASSWORD stripe.secret_key AWS_SECRET_ACCESS_KEY \
        x-goog-api-key clientSecret ssh_private_key smtp_passwd githubtoken.api_key DB_PWD refreshToken \
        REDIS_PASS SECRET_KEY_BASE OPENAI_KEY password_confirmation FB_PAGE_TOKEN";
    for key in masked.split(' ') {
        assert_eq!(
            seen(|| payload! { key => "v", "in" => json!({ key: "v" }) }),
            json!({ key: "[masked]", "in": { key: "[masked]" } })
        );
    }
    let kept = "max_tokens sort_key cache_key key password_length token_count time_to_first_token secretary tokenizer \
        primaryKey idempotency_key";
    for key in kept.split(' ') {
        assert_eq!(seen(|| payload! { key => "v" }), json!({ key: "v" }));
    }
}

#[test]
fn an_address_loses_its_secret_under_any_key_and_keeps_the_rest() {
    let cases = [
        ("postgres://app:hunter2@db/shop", "postgres://[masked]@db/shop"),
        ("redis://:hunter2@cache:6379/0", "redis://[masked]@cache:6379/0"),
        ("https://h/v1?key=hunter2&page=2", "https://h/v1?key=[masked]&page=2"),
        ("https://b.s3/x?X-Amz-Signature=hunter2&a=1", "https://b.s3/x?X-Amz-Signature=[masked]&a=1"),
        ("https://a.blob/c?sv=1&sig=hunter2", "https://a.blob/c?sv=1&sig=[masked]"),
        ("https://app/cb#access_token=hunter2", "https://app/cb#access_token=[masked]"),
        ("Server=db;Uid=app;Pwd=hunter2;Database=shop", "Server=db;Uid=app;Pwd=[masked];Database=shop"),
        ("host=db password=hunter2 dbname=shop", "host=db password=[masked] dbname=shop"),
        ("redis:6379,password=hunter2", "redis:6379,password=[masked]"),
        ("DataSource=app.db;Password=hunter2", "DataSource=app.db;Password=[masked]"),
        ("[app@srv:hunter2@tcp(srv:3306)/shop]", "[app@srv:[masked]@tcp(srv:3306)/shop]"),
        (r"https://a/c?sv=1\u0026sig=hunter2\u0026b=2", r"https://a/c?sv=1\u0026sig=[masked]\u0026b=2"),
        ("https://f/run?code=aHVudGVyMmh1bnRlcjI3Nw==", "https://f/run?code=[masked]"),
        (r#"{"cmd":"curl \"https://h/?key=abc\" -v"}"#, r#"{"cmd":"curl \"https://h/?key=[masked]\" -v"}"#),
        (r#"{"url":"https://h/?token=","n":1}"#, r#"{"url":"https://h/?token=","n":1}"#),
        ("https://h/countries?code=NO", "https://h/countries?code=NO"),
        (
            "UPDATE users SET token=$1, seen=now() WHERE id=$2;",
            "UPDATE users SET token=$1, seen=now() WHERE id=$2;",
        ),
        ("https://example.com/a@b?page=2", "https://example.com/a@b?page=2"),
    ];
    for (given, expected) in cases {
        let fields = seen(
            || payload! { "db" => given, "in" => json!([{ "a": given }]), "shown" => format_args!("{given}") },
        );
        assert_eq!(fields, json!({ "db": expected, "in": [{ "a": expected }], "shown": expected }));
    }
}

#[test]
fn content_is_withheld_through_each_of_serdes_attributes() {
    use serde::Serialize;

    #[derive(Serialize, Clone)]
    struct Inner {
        note: Content<&'static str>,
    }
    #[derive(Serialize)]
    #[serde(transparent)]
    struct Transparent(Content<&'static str>);
    #[derive(Serialize)]
    #[serde(tag = "kind")]
    enum Tagged {
        Inner(Inner),
        Whole(Content<Plain>),
    }
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Untagged {
        Text(Content<&'static str>),
    }
    #[derive(Serialize, Clone)]
    struct Plain {
        note: &'static str,
    }
    #[derive(Serialize)]
    struct Flat<T> {
        id: u8,
        #[serde(flatten)]
        rest: T,
    }
    #[derive(Serialize)]
    struct With {
        #[serde(serialize_with = "through_json")]
        note: Content<&'static str>,
    }
    fn through_json<S: serde::Serializer>(note: &Content<&str>, out: S) -> Result<S::Ok, S::Error> {
        json!(note).serialize(out)
    }

    let text = || Content::new("PRIVATE");
    let whole = || Content::new(Plain { note: "PRIVATE" });
    let fields = seen(|| {
        payload! {
            "a" => Serde(Flat { id: 1, rest: Inner { note: text() } }),
            "b" => Serde(Flat { id: 1, rest: whole() }),
            "c" => Serde(Flat { id: 1, rest: Some(Flat { id: 2, rest: whole() }) }),
            "d" => Serde([Tagged::Inner(Inner { note: text() }), Tagged::Whole(whole())]),
            "e" => Serde((Transparent(text()), Untagged::Text(text()), With { note: text() })),
        }
    });
    assert!(!fields.to_string().contains("PRIVATE") && fields.as_object().unwrap().len() == 5, "{fields}");
    assert_eq!(fields["a"], json!({ "id": 1, "note": { "type": "string", "length": 7 } }));
    assert_eq!(fields["b"]["id"], 1);
}

#[test]
fn a_key_that_begins_like_a_count_keeps_only_a_number_or_a_boolean() {
    let masked =
        [json!("abc"), json!("7"), json!(["abc"]), json!({ "a": 1 })].map(|value| (value, json!("[masked]")));
    let kept = [json!(3), json!(0.5), json!(true)].map(|value| (value.clone(), value));
    for key in
        ["maxMindLicenseKey", "minIoSecretKey", "MAX_MIND_LICENSE_KEY", "has_password", "app.num_cookies"]
    {
        for (value, expected) in masked.iter().chain(&kept) {
            let fields = seen(|| payload! { key => value, "in" => json!({ key: value }) });
            assert_eq!(fields, json!({ key: expected, "in": { key: expected } }));
        }
    }
    let literal = seen(|| payload! { "minIoSecretKey" => "abc", "has_password" => true });
    assert_eq!(literal, json!({ "minIoSecretKey": "[masked]", "has_password": true }));
}

#[test]
fn a_content_key_goes_by_its_words() {
    let withheld = "llm_prompt promptText user_input user_message chat_messages rawOutput LLM-COMPLETION prompt_2 \
        input.value messages_json assistantMessage message_content chat_history model_response email[body]";
    for key in withheld.split(' ') {
        let length = json!({ "type": "string", "length": 1 });
        let fields = seen(|| payload! { key => "v", "in" => json!({ key: "v" }) });
        assert_eq!(fields, json!({ key: length, "in": { key: length } }));
    }
    let kept = "prompt_tokens prompt_id content_type error_message error_messages message status_text text \
        output_format throughput antibody db.query.text time_to_completion promptVersion metadata value";
    for key in kept.split(' ') {
        assert_eq!(seen(|| payload! { key => "v" }), json!({ key: "v" }));
    }
}
