//! Markers, planted by every way in and looked for in the bytes of every sink.
//!
//! Each way gets a `SECRET` as a credential, `PERSONAL` words as content, and a `PUBLIC` name, which shows
//! that what it made did reach the sinks. Ways are nested at random, and their errors pass up.

use std::sync::Mutex;
use std::time::Duration;

use fastrand::Rng;
use serde_json::json;
use spanbus::{Content, Operation, Payload, Serde, context, emit, payload, record, run_with_context};
use spanbus_genai::providers::{Api, ModelCall};
use spanbus_genai::*;
use spanbus_loopback::{Answer, Server};
use spanbus_sink::conformance::Memory;
use tracing_subscriber::prelude::*;

const CONFIG: &str = "service: { name: app }
shutdown_timeout: 120s
backends:
  - { type: json, path: '${DIR}/log.jsonl' }
  - { type: otlp, endpoint: 'http://${AT}/protobuf' }
  - { type: otlp, endpoint: 'http://${AT}/json', protocol: http/json }
  - { type: phoenix, endpoint: 'http://${AT}/phoenix' }
  - { type: mlflow, endpoint: 'http://${AT}/mlflow' }
  - { type: sentry, dsn: 'http://key@${AT}/sentry/1' }
emitters: { use: span_metric_event }
";

struct Planted {
    name: String,
    key: String,
    secret: String,
    /// A text that has the secret in it.
    address: String,
    content_key: &'static str,
    words: String,
}

impl Planted {
    fn new(random: &mut Rng, way: usize) -> Self {
        let secret = format!("SECRET{}", random.u32(..));
        let keys = [
            "admin_password",
            "NPM_TOKEN",
            "stripeApiKey",
            "x-api-key",
            "db.passwd",
            "Authorization",
            "maxMindLicenseKey",
            "minIoSecretKey",
        ];
        let content_keys = ["llm_prompt", "promptText", "user_input", "user_message", "chat_messages"];
        let addresses = [
            format!("postgres://app:{secret}@db/shop"),
            format!("https://bucket/file?a=1&X-Amz-Signature={secret}"),
            format!("Server=db;Uid=app;Pwd={secret};Database=shop"),
            format!("AccountName=a;AccountKey={secret}=="),
            format!("app:{secret}@tcp(db:3306)/shop"),
            format!("sk-proj-{secret}"),
            format!("Bearer {secret}"),
            format!("-----BEGIN PRIVATE KEY-----\n{secret}\n-----END PRIVATE KEY-----"),
            format!("curl -H 'X-Api-Key: {secret}' https://host"),
            json!({ "user": "app", "password": secret }).to_string(),
            format!("PORT=80\nSTRIPE_KEY={secret}\n"),
            format!("https://hooks.slack.com/services/T01/B02/{secret}"),
            format!("https://api.telegram.org/bot123:{secret}/getMe"),
            format!("https://discord.com/api/webhooks/123/{secret}0123456789"),
        ];
        let noise = ["漢", "\"", "\n", " ", "\\", "word ", "'", "🦀", "%", "<b>"];
        let noise: String = (0..random.usize(..30)).map(|_| random.choice(noise).unwrap()).collect();
        Self {
            name: format!("PUBLIC-{way}-"),
            key: random.choice(keys).unwrap().into(),
            address: random.choice(addresses).unwrap(),
            content_key: random.choice(content_keys).unwrap(),
            words: format!("PERSONAL{} {noise} PERSONAL", random.u32(..)),
            secret,
        }
    }

    fn fields(&self) -> Payload {
        #[derive(serde::Serialize)]
        struct Flat<T> {
            #[serde(flatten)]
            rest: T,
        }
        let Self { key, secret, address, content_key, words, .. } = self;
        payload! {
            key => secret,
            "db" => address,
            *content_key => words,
            "by_text" => json!({ address: 1 }),
            "nested" => json!([{ key: secret, "to": [address], "tool_result": words }]),
            "flat" => Serde(Flat { rest: Content::new(json!({ "note": words })) }),
        }
    }

    /// An error that quotes all, in one of the ways that errors do.
    fn error(&self) -> anyhow::Error {
        let Self { key, secret, address, words, .. } = self;
        let quote = [words.clone(), format!("{words:?}"), json!(words).to_string()];
        anyhow::anyhow!("400: bad input {} here", quote[words.len() % 3])
            .context(format!("cannot reach {address}"))
            .context(format!("error sending request for url (https://host/find?who={secret})"))
            .context(format!("sent {}", json!({ key: secret })))
    }
}

type Inside<'a> = &'a mut dyn FnMut() -> anyhow::Result<()>;
type Way = fn(&Planted, Inside<'_>) -> anyhow::Result<()>;

const WAYS: [Way; 11] = [
    |it, inside| Operation::new(it.name.clone()).payload(it.fields()).try_run(inside),
    |it, inside| {
        Operation::new(it.name.clone())
            .try_run(|| (record(it.fields()), emit("point", it.fields()), inside()).2)
    },
    |it, inside| {
        let user = context! { &it.key => it.secret, "db" => it.address, "prompt" => it.words };
        run_with_context(user, || Operation::new(it.name.clone()).try_run(inside))
    },
    |it, inside| {
        let call = LlmInvocation::new(&it.name).system_instructions(&*it.words).attributes(it.fields());
        call.operation().try_run(|| (emit_chunk(&it.words), set_output(&it.words), inside()).2)
    },
    |it, inside| {
        ToolCall::new(&it.name)
            .arguments(json!({ "a": it.words, &it.key: it.secret }))
            .operation()
            .try_run(inside)
    },
    |it, inside| AgentInvocation::new(&it.name).operation().try_run(|| (set_input(&it.words), inside()).1),
    |it, _| {
        let request = json!({ "model": it.name, "messages": [{ "role": "user", "content": it.words }] });
        let mut call = ModelCall::start(Api::OpenAiChat, &request);
        call.response(&json!({ "error": { "type": "invalid", "message": format!("bad: {} at {}", it.words, it.address) } }));
        Ok(())
    },
    |it, inside| {
        let tool = ToolCall::new(&it.name).operation();
        tool.try_run(|| (set_input(&it.words), set_output(&it.address), inside()).2)
    },
    |it, inside| {
        let reply = format!("{} {}", it.words, it.address);
        LlmInvocation::new(&it.name).operation().try_run(|| {
            // The marker stays whole, so that a chunk that shows it is seen, but apart from what announces it.
            let (before, after) = reply.split_once(&it.secret).unwrap();
            [before, &it.secret, after].iter().for_each(emit_chunk);
            set_input(&it.words);
            inside()
        })
    },
    |it, inside| {
        use tracing_log::log::{Level, Record};

        let Planted { name, words, .. } = it;
        LlmInvocation::new(name).messages([Message::user(words)]).operation().try_run(|| {
            tracing::info!("asking: {words}");
            let mut record = Record::builder();
            record.target("rig::completions").level(Level::Debug);
            tracing_log::format_trace(&record.args(format_args!("PERSONAL request")).build())?;
            inside()
        })
    },
    |it, inside| {
        let Planted { name, secret, address, words, .. } = it;
        let messages = json!([{ "role": "user", "content": words }]).to_string();
        let span = tracing::info_span!("span", otel.name = name, db_password = secret, db = %address, gen_ai.input.messages = messages, gen_ai.tool.definitions = words);
        span.in_scope(|| {
            tracing::info!(to = ?address, prompt = words, "connecting to {address}");
            inside().inspect_err(|error| tracing::error!(error = format!("{error:#}")))
        })
    },
];

fn nest(random: &mut Rng, way: usize, depth: u32) -> anyhow::Result<()> {
    let planted = Planted::new(random, way);
    WAYS[way](&planted, &mut || match random.u8(..4) {
        0 => {
            // `tracing`'s formatter shows a span only around an event.
            emit("done", payload! {});
            Ok(())
        }
        1 | 2 if depth > 0 => {
            let inner = random.usize(..WAYS.len());
            nest(random, inner, depth - 1)
        }
        _ => Err(planted.error()),
    })
}

/// What each sink wrote, by its name.
fn written(privacy: &str) -> Vec<(&'static str, String)> {
    let (server, folder) = (Server::new(|_, _| Answer::OK), tempfile::tempdir().unwrap());
    let variables = [("AT", server.address()), ("DIR", folder.path().display().to_string())];
    let builder = spanbus_sdk::builder().variables(variables).defaults(format!("{CONFIG}privacy: {privacy}"));
    let guard = builder.init().unwrap();
    let (console, mirrored) = (Memory::default(), Memory::default());
    let printing =
        spanbus::attach(spanbus_console::ConsoleSink::writer(console.clone()).width(100_000).build());
    let _mirror = spanbus::attach(spanbus_tracing::to_tracing());
    let format = tracing_subscriber::fmt::layer().with_writer(Mutex::new(mirrored.clone()));
    // A formatter shows `tracing`'s own spans as the program gave them, so this one hears only ours.
    let ours = tracing_subscriber::filter::filter_fn(|about| about.target() == "spanbus");
    let subscriber =
        tracing_subscriber::registry().with(spanbus_tracing::layer()).with(format.with_filter(ours));
    tracing::subscriber::with_default(subscriber, || {
        for seed in spanbus_loopback::generated::seeds(150) {
            let _failed = Operation::new("root")
                .try_run(|| nest(&mut Rng::with_seed(seed), seed as usize % WAYS.len(), 3));
        }
    });
    assert!(guard.shutdown().is_ok() && printing.shutdown(Duration::from_secs(60)).is_ok());
    let log = std::fs::read_to_string(folder.path().join("log.jsonl")).unwrap();
    let mut written = vec![("log", log), ("console", console.text()), ("tracing", mirrored.text())];
    for path in ["/protobuf", "/json", "/phoenix", "/mlflow", "/sentry"] {
        let requests = server.requests().into_iter().filter(|request| request.path.starts_with(path));
        written.push((
            path,
            requests.map(|request| String::from_utf8_lossy(&request.body).into_owned()).collect(),
        ));
    }
    written
}

#[track_caller]
fn assert_lacks(sink: &str, text: &str, marker: &str) {
    if let Some(at) = text.find(marker) {
        panic!(
            "{sink} has {:?}",
            &text[text.floor_char_boundary(at.saturating_sub(300))..text.ceil_char_boundary(at + 80)]
        );
    }
}

#[test]
fn no_sink_gets_a_credential_and_content_goes_only_where_it_is_wanted() {
    let policies = [
        ("{}", false),
        ("{ capture_content: true, content_place: none }", false),
        ("{ capture_content: true }", true),
    ];
    for (privacy, has_content) in policies {
        for (sink, text) in written(privacy) {
            assert_lacks(sink, &text, "SECRET");
            if has_content {
                assert!(text.contains("PERSONAL"), "{sink}");
            } else {
                assert_lacks(sink, &text, "PERSONAL");
            }
            let ways = if sink == "tracing" { WAYS.len() - 1 } else { WAYS.len() };
            assert!((0..ways).all(|way| text.contains(&format!("PUBLIC-{way}-"))), "{sink}");
        }
    }
}
