//! Guarantee 5, for error messages.

use spanbus::ErrorInfo;

use crate::test;

fn scrubbed(message: &str) -> String {
    ErrorInfo::new("E", message).message().to_owned()
}

#[test]
fn credentials_are_scrubbed_from_error_messages() {
    let cases = [
        ("Incorrect API key provided: sk-proj-abc123XYZ.", "Incorrect API key provided: [masked]."),
        ("sent Bearer abc.DEF-123, got 401", "sent Bearer [masked], got 401"),
        ("Authorization: Basic dXNlcg==\nnext", "Authorization: [masked]\nnext"),
        ("postgres://app:p@ss@db/main refused", "postgres://[masked]@db/main refused"),
        (
            "GET https://h/v1?key=abc&n=1&access_token=t",
            "GET https://h/v1?key=[masked]&n=1&access_token=[masked]",
        ),
        (r#"{"apiKey": "a \" b", "n": 1}"#, r#"{"apiKey": "[masked]", "n": 1}"#),
        (r#"body "{\"password\":\"p w\"}""#, r#"body "{\"password\":\"[masked]\"}""#),
        (r#"Db { dbPassword: Some("p w") }"#, r#"Db { dbPassword: Some("[masked]") }"#),
        ("OPENAI_API_KEY=漢字 is wrong", "OPENAI_API_KEY=[masked] is wrong"),
        ("bad api key: abc", "bad api key: [masked]"),
        (
            r#"{"password": String("p")}, api_key: Key(b"k")"#,
            r#"{"password": String("[masked]")}, api_key: Key(b"[masked]")"#,
        ),
        (
            "secret: Some(\n    \"s\",\n), cookie: Jar { a: 1 }.",
            "secret: Some(\n    \"[masked]\",\n), cookie: Jar [masked].",
        ),
        ("postgres://app:p/w@db/x and http://h:80/a@b", "postgres://[masked]@db/x and http://h:80/a@b"),
        ("PGPASSWORD=p psql --password w -v", "PGPASSWORD=[masked] psql --password [masked] -v"),
        (r#"[("x-api-key", "k")] "a\nsk-abcdefghijkl""#, r#"[("x-api-key", "[masked]")] "a\n[masked]""#),
        (r#"headers: {"a": {"b": 1}} then"#, "headers: [masked] then"),
        (
            "-----BEGIN RSA PRIVATE KEY-----\nMII\n-----END RSA PRIVATE KEY----- is bad",
            "-----BEGIN RSA PRIVATE KEY-----[masked] is bad",
        ),
    ];
    for (message, expected) in cases {
        assert_eq!(scrubbed(message), expected);
    }
}

#[test]
fn ordinary_messages_stay_whole() {
    let messages = [
        "unexpected token: `}` at 3:4",
        "basic authentication failed",
        "no such key: user in task-list",
        "see https://example.com/a@b and secret::Error",
        "error reading response headers: connection reset by peer",
        "failed to load credentials: No such file or directory",
        "failed to refresh token: permission denied",
        "max_tokens=5, input_tokens: 12",
    ];
    for message in messages {
        assert_eq!(scrubbed(message), message);
    }
}

#[test]
fn a_planted_credential_never_survives_its_surroundings() {
    let noise = ["漢", "🦀", " ", "\n", "error", "=", ":", "/", "a.b", "(", ")", "12"];
    let plants = [
        "password=S3CR3T",
        "\"api_key\": \"S3CR3T\"",
        "Bearer S3CR3T",
        "https://u:S3CR3T@h",
        "sk-aaaaS3CR3T",
    ];
    let mut random = fastrand::Rng::with_seed(5);
    for round in 0..3000 {
        let mut around =
            || (0..random.usize(0..8)).map(|_| noise[random.usize(..noise.len())]).collect::<String>();
        let message = format!("{} {} {}", around(), plants[round % plants.len()], around());
        assert!(!scrubbed(&message).contains("S3CR3T"), "{message}");
    }
}

#[test]
fn debug_output_loses_its_content_too() {
    let shown = r#"Request { prompt: "a \" b", messages: [M { a: 1 }], input: 3 } output: done"#;
    assert_eq!(
        spanbus::internal::privacy::scrub_debug(shown),
        r#"Request { prompt: "[masked]", messages: [masked], input: 3 } output: done"#
    );
}

#[test]
fn a_connection_string_loses_its_secret_and_keeps_its_server() {
    let cases = [
        (
            "Driver={ODBC 18};Server=db;UID=app;PWD={hun;ter}}2};x=1",
            "Driver={ODBC 18};Server=db;UID=app;PWD=[masked];x=1",
        ),
        ("Server=db;User Id=app;Password=hun ter2;x=1", "Server=db;User Id=app;Password=[masked];x=1"),
        ("AccountName=a;AccountKey=aHVu/dG+y==;x=1", "AccountName=a;AccountKey=[masked];x=1"),
        (
            "Endpoint=sb://a/;SharedAccessKeyName=n;SharedAccessKey=aHVu=",
            "Endpoint=sb://a/;SharedAccessKeyName=n;SharedAccessKey=[masked]",
        ),
        ("dial app:hunter2@tcp(db:3306)/shop failed", "dial app:[masked]@tcp(db:3306)/shop failed"),
        (
            "jdbc:sqlserver://db;user=app;password=hunter2;x=1",
            "jdbc:sqlserver://db;user=app;password=[masked];x=1",
        ),
        ("jdbc:oracle:thin:app/hunter2@db:1521", "jdbc:[masked]@db:1521"),
    ];
    for (message, expected) in cases {
        assert_eq!(scrubbed(message), expected);
    }
}
