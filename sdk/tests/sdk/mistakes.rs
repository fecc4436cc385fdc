//! Guarantee 8: configuration fails at start-up.

use spanbus_sdk::Backend;

use crate::Case;

fn error(case: &Case, file: impl AsRef<[u8]>, variables: &[(&str, &str)]) -> String {
    let error = case.builder(file, variables).init().unwrap_err().to_string();
    assert!(!spanbus::has_subscribers());
    error.replace(&case.path("").display().to_string(), "")
}

#[test]
fn each_mistake_names_the_setting_its_origin_and_what_is_accepted() {
    let case = Case::new();
    let cases = [
        (
            "privacy: { capture_contnet: true }",
            "`privacy.capture_contnet` (c.yaml, line 2): unknown key; did you mean `capture_content`?",
        ),
        ("backend: []", "`backend` (c.yaml, line 2): unknown key; did you mean `backends`?"),
        (
            "backends: [{ type: jsno }]",
            "`backends[0].type` (c.yaml, line 2): unknown type of backend; did you mean `json`?",
        ),
        (
            "backends: [{ type: json, pth: a }]",
            "`backends[0].pth` (c.yaml, line 2): unknown key for json; did you mean `path`?",
        ),
        ("backends: [{ path: a }]", "`backends[0]` (c.yaml, line 2): a backend needs a `type`"),
        (
            "backends: [{ type: json, path: '${GONE}' }]",
            "`backends[0].path` (c.yaml, line 2): the variable GONE is unset or empty",
        ),
        (
            "backends: [{ type: json, path: '${DIR}' }]",
            "`backends[0].path` (c.yaml, line 2): cannot append to",
        ),
        (
            "backends: [{ type: json, rotate: { max_bytes: 1MiB } }]",
            "`backends[0].rotate.max_bytes` (c.yaml, line 2): only a file can be rotated",
        ),
        ("prices: { m: { output: 1 } }", "`prices.m` (c.yaml, line 2): a price needs `input`"),
        ("prices: { m: { input: -1 } }", "`prices.m.input` (c.yaml, line 2): expected dollars for a million"),
        (
            "prices: { m: { inptu: 1 } }",
            "`prices.m.inptu` (c.yaml, line 2): unknown rate; did you mean `input`?",
        ),
        ("filter: a, -\nbackends: [console]", "`filter` (c.yaml, line 2): pattern 2 (`-`): it has no name"),
        (
            "backends: [{ type: console, filter: 'hyper=off' }]",
            "`backends[0].filter` (c.yaml, line 2): pattern 1 (`hyper=off`): '=' has no meaning",
        ),
        ("prices: { m: 3 }", "`prices.m` (c.yaml, line 2): expected keys with values"),
        ("backends: console", "`backends` (c.yaml, line 2): expected a list"),
        (
            "sampling:\n  ratio: 1.5",
            "`sampling.ratio` (c.yaml, line 3): expected a number from 0 to 1, not `1.5`",
        ),
        ("sampling: 0.5", "`sampling` (c.yaml, line 2): expected keys with values"),
        (
            "validation: { mode: \"\\e[2J\" }",
            "`validation.mode` (c.yaml, line 2): expected one of permissive, strict, not `\\u{1b}[2J`",
        ),
        ("Service: {}", "`config file` (c.yaml, line 2): this key is given twice"),
        ("a: [", "`config file` (c.yaml, line 3): invalid YAML"),
        ("", "`backends` (not set): at least one is required"),
    ];
    for (rest, expected) in cases {
        let error = error(&case, format!("service: {{ name: app }}\n{rest}\n"), &[("GONE", "")]);
        assert!(error.starts_with(expected), "{error}");
    }
    assert!(error(&case, "backends: [console]", &[]).starts_with("`service.name` (not set): it is required"));
    assert!(
        error(&case, "", &[("SPANBUS_SAMPLING_RATIO", "half")])
            .starts_with("`SPANBUS_SAMPLING_RATIO` (environment variable): expected a number")
    );
    assert!(
        error(&case, "", &[("SPANBUS_CONFIG", "gone.yaml")])
            .starts_with("`SPANBUS_CONFIG` (environment variable): cannot read gone.yaml")
    );
    assert!(
        error(&case, b"a: caf\xe9", &[]).ends_with("nor UTF-16 with a byte-order mark; save it as UTF-8")
    );
}

#[test]
fn a_bad_receiver_or_a_missing_feature_fails_without_showing_a_secret() {
    let case = Case::new();
    let cases = [
        ("{ type: sentry, dsn:https://SECRET@host/2 }", true, "did you mean `dsn`"),
        ("{ type: otlp, headers: a=b,x-key=SECRET }", true, "unknown key"),
        ("{ type: sentry, dsn: 'https://SECRET@' }", cfg!(feature = "sentry"), "expected a DSN"),
        (
            "{ type: otlp, endpoint: 'SECRET', headers: { a: SECRET } }",
            cfg!(feature = "otlp"),
            "expected a URL",
        ),
        (
            "{ type: phoenix, headers: { a: SECRET } }",
            cfg!(feature = "phoenix"),
            "a phoenix backend needs `endpoint`",
        ),
    ];
    for (backend, is_on, expected) in cases {
        let error = error(&case, format!("service: {{ name: app }}\nbackends: [{backend}]"), &[]);
        assert!(
            error.contains(if is_on { expected } else { "feature of spanbus-sdk" })
                && !error.to_uppercase().contains("SECRET"),
            "{error}"
        );
    }
    let builder = spanbus_sdk::builder()
        .backend(Backend::sentry("SECRET").header("a", "SECRET"))
        .judge_api_key("SECRET")
        .defaults("SECRET");
    assert!(!format!("{builder:?}").contains("SECRET"));
}

#[test]
fn huge_deep_and_explosive_files_are_refused() {
    let case = Case::new();
    let bomb: String = (1..30)
        .map(|level| format!("x-{level}: &l{level} [{}]\n", format!("*l{},", level - 1).repeat(9)))
        .collect();
    assert!(
        error(&case, format!("x-0: &l0 lol\n{bomb}"), &[])
            .ends_with("too large once its aliases are expanded")
    );
    assert!(
        error(&case, format!("x-0: &l0 {}\nx-1: [{}]", "x".repeat(500_000), "*l0,".repeat(50_000)), &[])
            .contains("too large")
    );
    assert!(error(&case, "#".repeat((1 << 20) + 1), &[]).ends_with("at most 1 MiB"));
    assert!(error(&case, "- ".repeat(100_000), &[]).contains("deeper than 16"));
}

#[test]
fn a_damaged_file_starts_or_fails_with_its_place_and_never_shows_the_secret() {
    let (case, mut random) = (Case::new(), fastrand::Rng::with_seed(7));
    let file = "service: { name: a }\nx-key: &k SECRET\nbackends:\n  - type: console\n    color: ${C:-no}\nsampling: { ratio: 0.5 }\n";
    for _ in spanbus_loopback::generated::seeds(500) {
        let mut bytes = file.as_bytes().to_vec();
        bytes[random.usize(..file.len())] = random.choice(*b"{}[]:,-&*!|>'\"#$ \n\t\xff").unwrap();
        if let Err(error) = case.builder(&bytes, &[]).test_mode(true).init() {
            assert!(error.to_string().contains("c.yaml") && !error.to_string().contains("SECRET"), "{error}");
        }
    }
}

#[test]
fn a_bad_value_in_a_variable_fails_at_start_up_even_if_nothing_would_use_it() {
    let case = Case::new();
    let cases = [
        (
            cfg!(feature = "otlp"),
            "OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE",
            "a client certificate needs a client key",
        ),
        (
            cfg!(feature = "otlp"),
            "OTEL_EXPORTER_OTLP_TRACES_CLIENT_KEY",
            "a client key needs a client certificate",
        ),
        (cfg!(feature = "otlp"), "OTEL_EXPORTER_OTLP_INSECURE", "expected"),
        (cfg!(feature = "otlp"), "OTEL_LOGRECORD_ATTRIBUTE_VALUE_LENGTH_LIMIT", "expected"),
        (cfg!(feature = "judge"), "SPANBUS_JUDGE_ENDPOINT", "expected a URL"),
        (true, "SPANBUS_EVALUATION_CONCURRENCY", "expected"),
    ];
    let backend = if cfg!(feature = "otlp") { "otlp" } else { "console" };
    for (_, name, expected) in cases.into_iter().filter(|(is_built, ..)| *is_built) {
        let error =
            error(&case, format!("service: {{ name: app }}\nbackends: [{backend}]"), &[(name, "wrong")]);
        assert!(error.starts_with(&format!("`{name}` (environment variable): {expected}")), "{error}");
    }
}
