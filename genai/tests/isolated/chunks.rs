//! With capture on, a reply's chunk events show nothing that its whole output masks.

use serde_json::{Value as Json, json};
use spanbus::testing::{Captured, capture};
use spanbus_genai::providers::{Api, ModelCall};
use spanbus_genai::*;

use crate::test;

/// Each chunk event's text, or `None` where it is withheld.
fn shown(captured: &Captured) -> Vec<Option<&str>> {
    let chunks = captured.events().iter().filter(|event| event.name() == keys::CHUNK_EVENT);
    let texts = chunks.enumerate().map(|(index, chunk)| {
        assert_eq!(chunk.payload().get(&keys::CHUNK_INDEX).unwrap().as_u64(), Some(index as u64));
        chunk.payload().get(&keys::CHUNK_CONTENT).unwrap().as_str()
    });
    texts.collect()
}

fn in_call(work: impl FnOnce()) -> Captured {
    capture(|| LlmInvocation::new("m").capture(true).operation().run(work)).1
}

fn split<'a>(mut text: &'a str, random: &mut fastrand::Rng) -> Vec<&'a str> {
    let (mut pieces, longest) = (Vec::new(), random.usize(1..30));
    while !text.is_empty() {
        let (piece, rest) =
            (random.usize(1..=longest)..).find_map(|end| text.split_at_checked(end.min(text.len()))).unwrap();
        pieces.push(piece);
        text = rest;
    }
    pieces
}

#[test]
fn however_a_reply_is_split_its_chunks_show_only_a_start_of_the_output() {
    let (prose, blanks) = ("and so on ".repeat(40), " ".repeat(600));
    let mut pieces = vec![&*prose, &*blanks];
    pieces.extend(
        "sk-proj-Ab3dEf6h|password|token|api key|pwd|--token|:|=| |\n|\"|Some(|/home|Ab3dEf6h|two words|no |Bearer |mysql |-pw\
        |curl -u a:b|https://u|@h/|host=db;|PRIVATE KEY-----|/bot12|/services/T1/B2/|漢|[|]"
            .split('|'),
    );
    let (mut random, mut masked) = (fastrand::Rng::with_seed(8), 0);
    for _ in 0..2000 {
        let reply: String = (0..random.usize(1..9)).map(|_| *random.choice(&pieces).unwrap()).collect();
        let chunks = split(&reply, &mut random);
        let captured = in_call(|| chunks.iter().for_each(emit_chunk));
        let output = Invocation::read(captured.span("chat m")).unwrap().content.output_text().unwrap();
        let shown = shown(&captured);
        // A chunk that shows text is scrubbed once more by itself, so it shows at most what it was given.
        let joined: String =
            chunks.iter().zip(&shown).filter_map(|(given, shown)| shown.and(Some(*given))).collect();
        assert!(
            shown.len() == chunks.len() && output.starts_with(&joined),
            "{chunks:?} show {joined:?} of {output:?}"
        );
        masked += usize::from(output != reply);
    }
    assert!(masked > 300, "{masked}");
}

#[test]
fn an_ordinary_reply_keeps_its_chunks_and_each_goes_out_once_its_word_is_complete() {
    let reply =
        "Note: see https://example.com/a?page=2 for sk-learn-demo, 漢字 and basic JavaScript.\n".repeat(20);
    let chunks = split(&reply, &mut fastrand::Rng::with_seed(1));
    let captured = in_call(|| chunks.iter().for_each(emit_chunk));
    assert_eq!(shown(&captured), chunks.into_iter().map(Some).collect::<Vec<_>>());

    let captured = in_call(|| {
        ["Hel", "lo", " you"].iter().for_each(emit_chunk);
        spanbus::emit("later", spanbus::payload! {});
    });
    let names: Vec<_> = captured.events()[1..5].iter().map(|event| event.name()).collect();
    assert_eq!(names, [keys::CHUNK_EVENT, keys::CHUNK_EVENT, "later", keys::CHUNK_EVENT]);
}

#[test]
fn chunks_that_are_not_text_or_follow_a_withheld_one_show_only_their_length() {
    let captured = in_call(|| {
        emit_chunk("a ");
        emit_chunk(&json!({ "delta": "sk-" }));
        emit_chunk(&Capture(false, "password: "));
        emit_chunk("hunter2 ");
    });
    assert_eq!(shown(&captured), [Some("a "), None, None, None]);
}

#[test]
fn a_secret_does_not_hide_behind_another_part_choice_or_tool_call() {
    let read = |deltas: &[(u64, Json)]| {
        let work = || {
            let mut call =
                ModelCall::start_with(Api::OpenAiChat, &json!({}), |call| call.capture = Some(true));
            for (index, delta) in deltas {
                call.chunk(&json!({ "choices": [{ "index": index, "delta": delta }] }));
            }
        };
        let (_, captured) = capture(work);
        shown(&captured).into_iter().map(|text| text.unwrap_or("-")).collect::<Vec<_>>().join("|")
    };
    let text = |text: &str| json!({ "content": text });
    let call = |piece: &str| json!({ "tool_calls": [{ "index": 0, "function": { "arguments": piece } }] });
    let thought = json!({ "reasoning_content": "hm" });
    assert_eq!(read(&[(0, thought), (0, text("sk-pr")), (0, text("oj-Ab3dEf6h"))]), "hm|-|-");
    assert_eq!(read(&[(0, text("sk-pr")), (1, text("no ")), (0, text("oj-Ab3dEf6h"))]), "-|-|-");
    assert_eq!(read(&[(0, text("Wait.")), (0, call(r#"{"pass"#)), (0, call(r#"word":1}"#))]), "Wait.|-|-");
}

#[test]
fn an_error_loses_its_quote_of_a_streamed_reply_and_keeps_the_replys_words() {
    let work = || {
        ["the", " diagnosis", " is", " private"].iter().for_each(emit_chunk);
        Err::<(), _>("the reply 'the diagnosis is private' is no JSON")
    };
    let (_, captured) = capture(|| LlmInvocation::new("m").operation().try_run(work));
    assert_eq!(captured.span("chat m").error().unwrap().message(), "the reply '[content]' is no JSON");
}
