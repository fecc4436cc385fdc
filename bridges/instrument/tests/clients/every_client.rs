//! What holds for every client, whole and streamed.

use futures::StreamExt;
use spanbus::{Operation, Outcome, context, run_with_context};
use spanbus_genai::Tokens;
use spanbus_loopback::{Answer, Server};

use crate::callers::{Caller, LIBRARIES, Library};
use crate::*;

fn cases() -> impl Iterator<Item = (Library, bool)> {
    LIBRARIES.into_iter().flat_map(|library| [(library, false), (library, true)])
}

#[test]
fn a_call_has_its_tokens_reason_and_cost_and_content_only_with_capture_on() {
    for (library, is_streamed) in cases() {
        for capture in [false, true] {
            let server = provider();
            let (reply, heard) = hear(capture, Caller::traced(library, &server).call(is_streamed));
            let ((call, event), case) = (the_call(&heard), format!("{library:?}\n{}", heard.tree()));
            assert!(reply.unwrap().contains("scatter"), "{case}");
            assert_eq!(event.outcome(), Some(Outcome::Ok), "{case}");
            assert_eq!(
                (call.tokens.input, call.tokens.output, call.tokens.cache_read),
                (Some(1000), Some(100), Some(400)),
                "{case}"
            );
            assert_eq!((call.cost, call.finish_reasons), (Some(0.003), Some(vec!["stop".into()])), "{case}");
            assert_eq!(
                (call.provider.as_deref(), call.request_model.as_deref()),
                (Some("openai"), Some("gpt-4o")),
                "{case}"
            );
            assert_eq!(call.time_to_first_token.is_some(), is_streamed, "{case}");
            let all = format!("{:?}", heard.events());
            assert_eq!([all.contains("sky"), all.contains("scatter")], [capture; 2], "{case}");
            if capture {
                assert_eq!(call.content.output_text().as_deref(), Some(ANSWER), "{case}");
            }
        }
    }
}

#[test]
fn a_failing_status_fails_the_call_whatever_its_body() {
    let bodies = [
        r#"{"error":{"message":"no such key","code":"invalid_api_key"}}"#,
        r#"{"detail":"no such key"}"#,
        "<p>no such key",
        "{}",
        "",
    ];
    for (library, is_streamed) in cases() {
        for body in bodies {
            let server = Server::new(move |_, _| Answer::Reply(401, JSON, body.into()));
            let (reply, heard) = hear(false, Caller::traced(library, &server).call(is_streamed));
            let ((call, event), case) = (the_call(&heard), format!("{library:?} {body}\n{}", heard.tree()));
            assert!(reply.is_err() && heard.spans().all(|span| span.error().is_some()), "{case}");
            assert_eq!((call.status_code, call.cost), (Some(401), None), "{case}");
            assert_eq!(
                event.error().unwrap().message().contains("no such key"),
                body.contains("key"),
                "{case}"
            );
        }
    }
}

#[test]
fn an_error_that_quotes_the_prompt_loses_the_quote_in_every_span() {
    for (library, is_streamed) in cases() {
        let body = json!({ "error": { "message": format!("cannot answer '{QUESTION}' here") } }).to_string();
        let server = Server::new(move |_, _| Answer::Reply(400, JSON, body.clone().into()));
        let caller = Caller::traced(library, &server);
        let (_, heard) =
            hear(false, async { Operation::new("job").try_run_async(|| caller.call(is_streamed)).await });
        let all = format!("{:?}", heard.events());
        assert!(all.contains("cannot answer") && !all.contains("sky"), "{library:?}\n{}", heard.tree());
    }
}

#[test]
fn the_caller_gets_what_a_bare_client_would_give() {
    let cut = answer_events()[..2].concat();
    let answers = [
        whole_answer(),
        Answer::Reply(200, EVENTS, answer_events().concat().into()),
        Answer::Reply(200, EVENTS, cut.into()),
        Answer::Reply(200, JSON, b"not JSON \xff".into()),
        Answer::Reply(404, JSON, br#"{"error":{"message":"no such model"}}"#.into()),
    ];
    for (library, is_streamed) in cases() {
        for answer in answers.clone() {
            let server = Server::new(move |_, _| answer.clone());
            let traced = Caller::traced(library, &server);
            let bare = Caller { is_traced: false, ..traced.clone() };
            let (expected, _) = hear(false, bare.call(is_streamed));
            assert_eq!(hear(true, traced.call(is_streamed)).0, expected, "{library:?}");
        }
    }
}

#[test]
fn a_stream_is_not_held_back_and_dropping_it_cancels_the_call() {
    for library in LIBRARIES {
        // The server never sends the rest, so a layer that waited for it would hang here.
        let server = Server::new(|_, _| Answer::Stall(EVENTS, answer_events()[..2].concat().into()));
        let caller = Caller::traced(library, &server);
        let ((), heard) = hear(false, async {
            let (closed, mut closings) = futures::channel::mpsc::unbounded();
            let _watching = spanbus::subscribe(move |event| {
                if event.outcome().is_some() {
                    let _ = closed.unbounded_send(());
                }
            });
            let mut pieces = caller.stream().await.unwrap();
            while !pieces.next().await.unwrap().unwrap().contains("short") {}
            drop(pieces);
            // Some clients read in a task of their own, which has to notice.
            tokio::time::timeout(std::time::Duration::from_secs(20), closings.next())
                .await
                .expect("the call closes");
        });
        assert!(the_call(&heard).0.time_to_first_token.is_some());
        assert!(
            heard.spans().all(|span| span.outcome() == Some(Outcome::Cancelled)),
            "{library:?}\n{}",
            heard.tree()
        );
    }
}

#[test]
fn a_stream_that_is_cut_or_reports_an_error_fails_the_call() {
    let start = answer_events()[..2].concat();
    for library in LIBRARIES {
        for end in ["", "data: {\"error\":{\"message\":\"overloaded\",\"type\":\"server_error\"}}\n\n"] {
            let body = format!("{start}{end}");
            let server = Server::new(move |_, _| Answer::Reply(200, EVENTS, body.clone().into()));
            let (_, heard) = hear(false, Caller::traced(library, &server).call(true));
            if library == Library::Genai && end.is_empty() {
                // `genai` shows no difference between a cut and a drop.
                assert_eq!(the_call(&heard).1.outcome(), Some(Outcome::Cancelled));
                continue;
            }
            let error = the_call(&heard).1.error().map(|error| error.message().contains("overloaded"));
            assert_eq!(error, Some(!end.is_empty()), "{library:?}\n{}", heard.tree());
        }
    }
}

#[test]
fn a_stream_needs_no_done_after_its_finish_reason() {
    for library in LIBRARIES {
        let server = Server::new(|_, _| {
            Answer::Reply(200, EVENTS, answer_events().concat().replace("data: [DONE]", "").into())
        });
        let (_, heard) = hear(false, Caller::traced(library, &server).call(true));
        let (call, event) = the_call(&heard);
        assert_eq!((event.outcome(), call.cost), (Some(Outcome::Ok), Some(0.003)), "{library:?}");
    }
}

#[test]
fn each_of_many_concurrent_users_is_the_parent_of_their_own_call() {
    for (library, is_streamed) in cases() {
        let server = provider();
        let caller = Caller::traced(library, &server);
        let request = |user: u32| {
            run_with_context(context! { "userId" => user }, || {
                Operation::new("request").run_async(|| caller.call(is_streamed))
            })
        };
        let (_, heard) = hear(false, async { futures::future::join_all((0..8).map(request)).await });
        let calls = model_calls(&heard);
        assert_eq!(calls.len(), 8);
        for request in heard.spans().filter(|span| span.name() == "request") {
            let own: Vec<_> =
                calls.iter().filter(|(_, call)| call.trace_id() == request.trace_id()).collect();
            assert_eq!(own.len(), 1, "{library:?}\n{}", heard.tree());
            assert_eq!(own[0].1.context().get("userId"), request.context().get("userId"));
        }
    }
}

#[test]
fn retries_are_counted_in_one_call() {
    let server = Server::new(|_, earlier| {
        if earlier < 2 { Answer::Reply(503, "retry-after: 0\r\n", Vec::new()) } else { whole_answer() }
    });
    let (reply, heard) = hear(false, Caller::traced(Library::AsyncOpenAi, &server).ask());
    let (call, _) = the_call(&heard);
    assert!(reply.is_ok());
    assert_eq!((call.retry_count, call.status_code), (Some(2), Some(200)));
    assert_eq!(call.tokens, Tokens::new().input(1000).output(100).cache_read(400));
}
