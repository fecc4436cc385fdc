//! Guarantee 5, for a credential that shows by its form, in any string.

use serde_json::json;
use spanbus::*;

use crate::{seen, test, tree};

/// Each text, with its secrets between `«` and `»`.
const WITH_SECRETS: &[&str] = &[
    "«sk-proj-Ab3dEf6hIj9lMn0p»",
    "use «sk-4f9a8b7c6d5e4f3a2b1c» or «ghp_abcdefghijklmnopqrstuvwxyz».",
    "«AKIAIOSFODNN7EXAMPLE» «hf_AbCdEfGhIjKlMnOpQrStUvWx» «eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln»",
    "«SG.Ab3dEf6hIj9lMn0pQr5tUv.Ab3dEf6hIj9lMn0pQr5tUv»",
    "Bearer «abc.DEF-123»",
    "sent Basic «dXNlcjpwYXNz», then a bearer token: «abc»",
    "-----BEGIN PRIVATE KEY-----«\nMIIE\n-----END PRIVATE KEY-----»\nnext",
    "-----BEGIN PGP PRIVATE KEY BLOCK-----«\nlQ\n-----END PGP PRIVATE KEY BLOCK-----»",
    r#"curl -H "Authorization: «Token abc»" -H 'X-Api-Key: «def»' https://h/v1"#,
    "curl -u ada:«hunter2» https://h && mysql -u root -p«hunter2» shop",
    "deploy --token «abc» --dry-run",
    r#"{"user":"ada","password":"«p w»","pin_token":«1234»,"id_token":null}"#,
    "PORT=80\nDB_PASSWORD=«p&ss»\nexport MAPS_KEY=\"«8fk2Lq0z»\"\nSORT_KEY=created_at\nURL=redis://«:pw»@h\n",
    r#"password := "«abc»""#,
    "password:«hunter2»",
    "maxMindLicenseKey=«abc» minIoSecretKey: «def» has_password=true num_cookies: 3",
    "https://hooks.slack.com/services/T0000/B0000/«XXXXXXXX»",
    r"https:\/\/hooks.slack.com\/triggers\/E01\/123\/«abc»",
    "/services/T0AB1/B0CD2/«abcdef»",
    "https://api.telegram.org/bot123:«ABC-DEF1234ghIkl»/sendMessage",
    "123456789:«AAHdqTcvCH1vGWJxfSeofSAs0K5PALDsaw»",
    "https://discord.com/api/webhooks/1234567890/«aB3d-eF6hIj9lMn0pQr5t_Uv»/github",
    "https://a.webhook.office.com/webhookb2/x@y/IncomingWebhook/«0123456789abcdef0123456789abcdef»/z",
    "https://hooks.zapier.com/hooks/catch/123/«b7x»/ https://mainnet.infura.io/v3/«0123456789abcdef»",
    "open https://shop/reset-password/«Ab3dEf6hIj9lMn0p».",
];

const ORDINARY: &[&str] = &[
    "sk-learn-demo",
    "sk-learn-classification-v2 task-0123456789abcdef hf_hub_download_timeout_seconds",
    "xai-grok-2-vision-1212 ASIA-PACIFIC-REGION-01 npm_config_registry_fetch_retry_maxtimeout",
    "550e8400-e29b-41d4-a716-446655440000",
    "4ea6a18f8ed8cd7bac4171dcc71f2700e6a01234",
    "2026-12-31T15:40:40Z",
    "Basic JavaScript, a basic set-up and basic read/write access for the bearer of bad news",
    "send Bearer <token> or Bearer $TOKEN",
    "if token == expected, note: it took 3 s",
    "secrets:read",
    "arn:aws:secretsmanager:us-east-1:123456789012:secret:prod/db-AbCdEf",
    "ssh://git@host/repo.git",
    "https://h/services/Billing/Basic/list https://h/webhooks/12/deliveries /oauth/token/introspection-results",
    "https://h/commit/4ea6a18f8ed8cd7bac4171dcc71f2700e6a01234?page=2",
    "-----BEGIN PUBLIC KEY-----\nMIIB\n-----END PUBLIC KEY-----",
    "PWD=/home/ada",
];

fn given_and_masked(marked: &str) -> (String, String) {
    let pieces: Vec<_> = marked.split(['«', '»']).collect();
    let masked = pieces.iter().enumerate().map(|(at, piece)| if at % 2 == 1 { "[masked]" } else { piece });
    (pieces.concat(), masked.collect())
}

#[track_caller]
fn assert_recorded_everywhere_as(text: &str, expected: &str) {
    let fields = seen(|| {
        payload! {
            "note" => text,
            "shown" => format_args!("{text}"),
            "nested" => json!([{ "a": text }]),
            "captured" => Content::new(text).capture(true),
        }
    });
    assert_eq!(
        fields,
        json!({ "note": expected, "shown": expected, "nested": [{ "a": expected }], "captured": expected })
    );
    let keyed = seen(|| payload! { "map" => json!({ text: 1 }) });
    assert_eq!(keyed["map"].as_object().unwrap().keys().collect::<Vec<_>>(), [expected]);
    let context = Context::default().with_user(context! { "note" => text });
    assert_eq!(context.user().get("note").unwrap().as_str(), Some(expected));
}

#[test]
fn what_is_masked_in_an_error_is_masked_in_every_string_and_the_rest_stays() {
    for marked in WITH_SECRETS {
        let (text, masked) = given_and_masked(marked);
        assert_eq!(ErrorInfo::new("E", &text).message(), masked);
        assert_recorded_everywhere_as(&text, &masked);
    }
}

#[test]
fn ordinary_values_stay_whole() {
    for text in ORDINARY {
        assert_recorded_everywhere_as(text, text);
    }
}

#[test]
fn scrubbing_twice_takes_no_more() {
    for marked in WITH_SECRETS {
        let (_, masked) = given_and_masked(marked);
        assert_eq!(scrub_credentials(&masked), masked);
    }
}

#[test]
fn a_secret_is_masked_among_any_other_lines() {
    let mut random = fastrand::Rng::with_seed(22);
    for _ in 0..500 {
        let lines = (0..4).map(|_| *random.choice(WITH_SECRETS).unwrap());
        let (text, masked) = given_and_masked(&lines.collect::<Vec<_>>().join("\n"));
        assert_eq!(seen(|| payload! { "note" => text }), json!({ "note": masked }));
    }
}

#[test]
fn a_name_of_any_length_loses_its_secret() {
    for (name, masked) in [
        ("call sk-proj-Ab3dEf6hIj9lMn0p", "call [masked]"),
        ("sk-proj-Ab3dEf6hIj9l", "[masked]"),
        ("login pwd=x", "login pwd=[masked]"),
        ("load_config", "load_config"),
    ] {
        let made = || String::from(name);
        let shown = tree(|| Operation::new(made()).run(|| emit(made(), payload! { "at" => 1 })));
        assert_eq!(shown, format!("{masked}\n  · {masked} at=1\n"));
        assert_eq!(tree(|| Operation::new(name).run(|| emit(name, payload! { "at" => 1 }))), shown);
        let fields = tree(|| emit("said", payload! { made() => 1 }));
        assert!(fields.contains(&format!("said {masked}=")), "{fields}");
    }
}
