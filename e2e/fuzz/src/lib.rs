//! What must hold of each parser, for any bytes. `cases/NAME` has a target's seeds and findings,
//! which `cargo test` runs too.

use http::{HeaderMap, HeaderValue};
use spanbus::OwnedEvent;
use spanbus::internal::flat::{Chunk, Events};
use spanbus_genai::providers::{Api, ModelCall};
use spanbus_genai::{Invocation, redact};
use spanbus_tower::Propagator;

/// A target's name, and a function that panics if the bytes break it.
pub type Target = (&'static str, fn(&[u8]));

/// Every target.
pub const TARGETS: [Target; 10] = [
    ("trace-headers", |bytes| headers(bytes, &["traceparent", "tracestate", "tracestate"])),
    ("baggage", |bytes| headers(bytes, &["baggage", "baggage"])),
    ("sentry-headers", |bytes| headers(bytes, &["sentry-trace", "baggage"])),
    ("flat-records", flat_records),
    ("spool", spool),
    ("evaluators", evaluators),
    ("emitters", emitters),
    ("log", log),
    ("providers", providers),
    ("scrubber", scrubber),
];

fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|byte| *byte == b'\n')
}

/// What is passed on is passed on again unchanged, but for a value with a secret in it.
fn headers(bytes: &[u8], names: &[&'static str]) {
    const ENCODED_MASK: &str = "%5Bmasked%5D";
    let propagator = Propagator::with_baggage(["userId", "plan"]);
    let pass_on = |headers: &HeaderMap| {
        let mut out = HeaderMap::new();
        propagator.inject(&propagator.extract(headers), &mut out);
        out
    };
    let given = names
        .iter()
        .zip(lines(bytes))
        .filter_map(|(name, value)| Some((name.parse().ok()?, HeaderValue::from_bytes(value).ok()?)));
    let once = pass_on(&given.collect());
    let twice = pass_on(&once);
    let baggage = |headers: &HeaderMap| String::from_utf8_lossy(headers["baggage"].as_bytes()).into_owned();
    if once.contains_key("baggage") && baggage(&once).contains(ENCODED_MASK) {
        // A mask may cover the `://` at which the search for an earlier URL's password stopped, so the next
        // service may mask more of that value.
        let lasting_part = |headers: &HeaderMap| {
            let mut others = headers.clone();
            others.remove("baggage");
            (others, baggage(headers).split(',').count(), baggage(headers).contains(ENCODED_MASK))
        };
        assert_eq!(lasting_part(&twice), lasting_part(&once));
    } else {
        assert_eq!(twice, once);
    }
}

/// Any bytes read as events, which are the same after another trip through a chunk.
fn flat_records(bytes: &[u8]) {
    for event in Events::from_bytes(bytes) {
        let (once, mut chunk) = (event.to_owned(), Chunk::with_room(Chunk::max_cost(&event.to_owned())));
        push(&mut chunk, &once);
        let twice: Vec<_> = chunk.events().map(|event| format!("{:?}", event.to_owned())).collect();
        assert_eq!(twice, [format!("{once:?}")]);
    }
}

/// No byte is both part of a request and damage.
fn spool(bytes: &[u8]) {
    let contents = spanbus_sink::internal::spool::read_file(bytes);
    let body_bytes: usize = contents.waiting.iter().map(|(_, request)| request.body.len()).sum();
    assert!(body_bytes + contents.damaged_bytes <= bytes.len());
}

fn evaluators(bytes: &[u8]) {
    if let Ok(plan) = String::from_utf8_lossy(bytes).parse::<spanbus_evals::Plan>() {
        assert_eq!(plan.to_string().parse(), Ok(plan));
    }
}

fn emitters(bytes: &[u8]) {
    let names = ["", "_SPAN", "_METRICS", "_EVALUATION"]
        .map(|suffix| format!("OTEL_INSTRUMENTATION_GENAI_EMITTERS{suffix}"));
    match spanbus_otel::emit::Emitters::from_env(
        &names.into_iter().zip(lines(bytes).map(String::from_utf8_lossy)).collect(),
        &[],
    ) {
        Ok(emitters) => assert_eq!(
            emitters.list().iter().collect::<std::collections::BTreeSet<_>>().len(),
            emitters.list().len()
        ),
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
}

/// What reads, reads the same once it is written again.
fn log(bytes: &[u8]) {
    for event in spanbus_json::Reader::new(bytes).into_iter().flatten().flatten() {
        let _typed = (Invocation::read(&event), spanbus_genai::EvaluationResult::read(&event));
        let written = serde_json::to_string(&event).expect("an event serializes");
        let again: OwnedEvent = serde_json::from_str(&written).expect("what we write reads");
        assert_eq!(serde_json::to_string(&again).ok(), Some(written));
    }
}

/// The first line is the request, and each other one is read as a chunk and as a whole reply.
fn providers(bytes: &[u8]) {
    let bodies: Vec<serde_json::Value> =
        lines(bytes).filter_map(|line| serde_json::from_slice(line).ok()).collect();
    let Some((request, replies)) = bodies.split_first() else { return };
    for api in [
        Api::OpenAiChat,
        Api::OpenAiResponses,
        Api::OpenAiEmbeddings,
        Api::AnthropicMessages,
        Api::Gemini,
        Api::BedrockConverse,
        Api::Ollama,
        Api::UsageOnly,
    ] {
        let ((), captured) = spanbus::testing::capture(|| {
            let mut call = ModelCall::start_with(api, request, |call| call.capture = Some(true));
            replies.iter().for_each(|chunk| call.chunk(chunk));
            replies.iter().for_each(|reply| call.response(reply));
        });
        assert_eq!(captured.spans().filter_map(Invocation::read).count(), 1);
    }
    assert_eq!(spanbus::stats().callback_panics, 0);
}

/// No text before a credential, on a line of its own, hides it from the scrubber.
fn scrubber(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _masked =
        (spanbus::internal::privacy::scrub_debug(&text), redact::emails(&text), redact::card_numbers(&text));
    let scrubbed = spanbus::scrub_credentials(&format!("{text}\npassword=q7Zx9"));
    assert!(text.contains("q7Zx9") || !scrubbed.contains("q7Zx9"), "{scrubbed:?}");
    // As content, as a field and as an error, which take the other ways through the scrubber.
    let (_, captured) = spanbus::testing::capture(|| {
        let fields = spanbus::payload! { "prompt" => text, "note" => format!("{text}\n password=q7Zx9") };
        spanbus::Operation::new("op").payload(fields).start().fail(&text);
    });
    let note = captured.span("op").payload().get("note").map(ToString::to_string).unwrap_or_default();
    assert!(text.contains("q7Zx9") || !note.contains("q7Zx9"), "{note:?}");
}

#[test]
fn every_seed_and_finding_holds() {
    for (name, target) in TARGETS {
        let cases = std::fs::read_dir(format!("{}/cases/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert!(cases.map(|case| target(&std::fs::read(case.unwrap().path()).unwrap())).count() > 0);
    }
}

fn push(chunk: &mut Chunk, event: &OwnedEvent) {
    chunk.try_push(event, Chunk::max_cost(event)).expect("the chunk has room");
}

#[cfg(test)]
const ROOM: usize = 4 << 20;

#[test]
fn a_record_that_is_declined_leaves_no_mark() {
    for seed in 0..30 {
        let (events, mut chunk) = (spanbus_loopback::generated::events(seed), Chunk::with_room(ROOM));
        let mut random = fastrand::Rng::with_seed(seed);
        for event in &events {
            push(&mut chunk, event);
            let before = chunk.size();
            push(&mut chunk, event);
            let size = chunk.size() - before;
            assert_eq!(chunk.try_push(event, random.usize(..size)), None, "seed {seed}");
        }
        let twice: Vec<_> = events.iter().flat_map(|event| [event.clone(), event.clone()]).collect();
        assert_eq!(chunk.events().map(|event| event.to_owned()).collect::<Vec<_>>(), twice, "seed {seed}");
    }
}

#[test]
fn generated_events_come_back_from_flat_records_and_damaged_records_read() {
    for seed in spanbus_loopback::generated::seeds(300) {
        let (events, mut chunk) = (spanbus_loopback::generated::events(seed), Chunk::with_room(ROOM));
        events.iter().for_each(|event| push(&mut chunk, event));
        assert_eq!(chunk.events().map(|event| event.to_owned()).collect::<Vec<_>>(), events, "seed {seed}");

        let mut bytes: Vec<u8> = chunk.events().flat_map(|event| event.as_bytes().to_vec()).collect();
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..8 {
            let place = random.usize(..bytes.len().min(600));
            bytes[place] = random.u8(..);
            flat_records(&bytes);
        }
    }
}

#[test]
fn a_reused_chunk_and_its_copy_have_nothing_of_the_earlier_records() {
    let mut reused = Chunk::with_room(ROOM);
    for seed in 0..30 {
        let mut fresh = Chunk::with_room(ROOM);
        reused.clear();
        for event in &spanbus_loopback::generated::events(seed) {
            push(&mut fresh, event);
            push(&mut reused, event);
        }
        let owned = |chunk: &Chunk| chunk.events().map(|event| event.to_owned()).collect::<Vec<_>>();
        let copy = reused.clone();
        assert_eq!(owned(&reused), owned(&fresh), "seed {seed}");
        assert_eq!(owned(&copy), owned(&fresh), "seed {seed}");
        assert_eq!(copy.capacity(), copy.size(), "seed {seed}");
    }
}
